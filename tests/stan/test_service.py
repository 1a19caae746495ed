"""Stan programs through a real service."""

import platform
import signal

import numpy as np
import pytest
from scipy import stats

from app.cli.request import read_request
from schemas.settings import MIB
from tests.integration.specs import undisturbed, until_it_has_draws
from tests.servers import Server, eventually
from tests.stan.programs import MEAN, NORMAL, Y, mean_given, stan

SHORT = {"seed": 1, "iterations": 200, "burn_in": 200}
GROUPED = """data { int N; int J; array[N] int<lower=1, upper=J> site; vector[N] y; matrix[N, 2] X; }
parameters { vector[J] a; } model { y ~ normal(a[site] + X[, 2], 0.01); }"""
# Matrix functions use the library's autodiff stack, which each thread must have.
ON_THE_STACK = """parameters { real theta; }
model { print(theta); target += -square(theta) + log_determinant(matrix_exp([[theta, 0.1], [0.1, 2]])); }
generated quantities { real z = normal_rng(theta, 1); }"""


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    limits = {"max_job_bytes": 400 * MIB, "max_preparation_seconds": 1, "threads": 2}
    with Server(tmp_path_factory.mktemp("stan"), **limits) as server:
        yield server


def test_criteria_extension_plots_and_exports(service):
    job = service.run(stan(MEAN, N=6, y=Y) | {"seed": 1, "iterations": 1000, "criteria": True})
    others = [mean_given(np.delete(Y, i)) for i in range(6)]
    exact = sum(
        stats.norm.logpdf(y, each.mean(), np.hypot(each.std(), 1)) for y, each in zip(Y, others, strict=True)
    )
    assert job["result"]["criteria"]["loo"]["elpd"] == pytest.approx(exact, abs=0.15)

    wider = stan(MEAN.replace("normal(0, 2)", "normal(9, 0.1)"), N=6, y=Y) | SHORT | {"criteria": True}
    ranking = service.run({"kind": "loo_compare", "jobs": [service.run(wider)["id"], job["id"]]})
    assert ranking["result"]["models"][0]["job"] == job["id"]

    link = job["links"]["self"]
    longer = service.client.post(f"{link}/extend?wait=300", json={"iterations": 37}).json()
    np.testing.assert_equal(service.draws(longer), service.draws(service.run(longer["spec"])))
    for path in ("plots/data.svg", "draws?format=netcdf", "draws?format=csv"):
        assert service.client.get(f"{link}/{path}").status_code == 200, path


def test_compare_and_until(service):
    spec = (
        stan(NORMAL)
        | SHORT
        | {"kind": "compare", "proposals": ["auto", "independence"], "until": {"ess": 2000}}
    )
    for run in service.run(spec)["result"]["runs"]:
        found = run["parameters"]["x"]
        assert run["stop_reason"] == "converged" and abs(found["mean"]) < 4.5 * found["mcse"]


@pytest.mark.parametrize(
    ("content", "data"),
    [
        ('{"N": 3, "J": 2, "site": [2, 1, 2], "y": [6, 5, 8], "X": [[0, 1], [0, 2], [0, 3]]}', {}),
        (
            "N <- 3\nJ <- 2L\nsite <- c(2, 1, 2)\ny <- c(6, 5, 8)\n"
            "X <- structure(c(0, 0, 0, 1, 2, 3), .Dim = c(3, 2))\n",
            {},
        ),
        ("site,y,u,v\nsouth,6,0,1\nnorth,5,0,2\nsouth,8,0,3\n", {"N": 3, "X": ["u", "v"]}),
    ],
    ids=["json", "dump", "csv"],
)
def test_data_files(service, content, data):
    dataset = service.client.post("/v1/datasets", content=content).json()["id"]
    found = service.run(stan(GROUPED, **data) | SHORT | {"dataset": dataset})["result"]["parameters"]
    assert [each["mean"] for each in found.values()] == pytest.approx([3, 5], abs=0.01)
    assert [each.get("label") for each in found.values()] == (["north", "south"] if data else [None, None])


def test_the_command_line_knows_a_stan_file_by_its_name_or_its_text(tmp_path):
    for name, code in (("a.stan", "model { }"), ("b.txt", NORMAL)):
        (tmp_path / name).write_text(code)
        assert read_request(None, tmp_path / name, None, []).spec["model"] == {"name": "stan", "code": code}


def test_a_job_on_threads_outlives_a_crash_prints_nothing_and_can_be_cancelled(capped):
    job = capped.submit(stan(ON_THE_STACK) | SHORT | {"iterations": 10**8, "chains": 2, "thin": 10})
    length = until_it_has_draws(capped, job)
    capped.worker_of(job).send_signal(signal.SIGSEGV)
    eventually(lambda: capped.get(job)["attempts"] == 2)
    until_it_has_draws(capped, job, more_than=until_it_has_draws(capped, job, more_than=length))
    capped.client.post(f"{job['links']['self']}/cancel")
    job = capped.wait(job)
    draws = capped.draws(job)
    np.testing.assert_equal(draws, undisturbed(job["spec"] | {"iterations": 10 * draws["z"].shape[1]}))
    # Nobody reads the service's standard output, so this many lines would have filled it and blocked.
    assert draws["z"].size > 400 and len(capped.log()) < 5000


def assert_refused(server, statements, setting):
    reply = server.client.post("/v1/jobs", json=stan(f"transformed data {{ {statements} }} {NORMAL}"))
    assert reply.status_code == 422 and setting in reply.text


def test_an_endless_program_is_refused(capped):
    assert_refused(capped, "real t = 0; while (t < 1) t *= 2;", "CHAINYARD_MAX_PREPARATION_SECONDS")


def test_a_huge_program_is_refused(tmp_path):
    # On a busy machine, the time limit of `capped` can come first.
    with Server(tmp_path, max_job_bytes=400 * MIB) as server:
        huge = "matrix[20000, 20000] A = rep_matrix(1, 20000, 20000);"
        assert_refused(server, huge, "CHAINYARD_MAX_JOB_BYTES")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only there does the division trap")
def test_a_program_that_crashes_the_library_is_refused_and_the_next_one_runs(capped):
    overflow = "int least = -2147483647 - 1; int m = -1; int q = least %/% m; int r = least % m;"
    reply = capped.client.post("/v1/jobs", json=stan(f"transformed data {{ {overflow} }} {NORMAL}"))
    assert (reply.status_code, "crashed a worker" in reply.json()["detail"]) == (422, True)
    capped.run(stan(NORMAL) | SHORT)


def test_a_loop_that_never_ends_while_sampling_can_be_cancelled(start_service):
    server = start_service()  # the loop also eats memory, so a low cap could end it first
    code = NORMAL + "generated quantities { real t = x; while (t > 2) t = x; }"
    job = server.submit(stan(code) | {"seed": 1})
    eventually(lambda: server.get(job)["status"] == "running")
    server.client.post(f"{job['links']['self']}/cancel")
    assert server.wait(job)["status"] == "cancelled"
    server.run(stan(NORMAL) | SHORT)
