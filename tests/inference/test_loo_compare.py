import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from services.diagnostics.stacking import stacking_weights

GENERATOR = np.random.default_rng(5)
X = np.linspace(-2, 2, 30)
Y = 1 + 0.3 * X + GENERATOR.standard_t(4, 30)
LINE = """model {
  for (i in 1:30) { y[i] ~ dnorm(a + b * x[i], 1) }
  a ~ dnorm(0, 1.0E-6)  b ~ dnorm(0, 1.0E-6)
}"""
# Written back to front, so that its own order of observations is not the other's.
LEVEL = """model {
  for (i in 16:30) { y[i] ~ dnorm(a, 0.5) }
  for (i in 1:15) { y[i] ~ dnorm(a, 0.5) }
  a ~ dnorm(0, 1.0E-6)
}"""


def spec_of(code, y=Y, **more):
    data = {"y": list(y)} | ({"x": list(X)} if "x[" in code else {})
    model = {"name": "bugs", "code": code}
    return {"model": model, "data": data, "criteria": True, "seed": 1, "iterations": 2500} | more


def left_out_exactly(design, variance):
    hat = design @ np.linalg.pinv(design)
    spare = 1 - np.diag(hat)
    return stats.norm.logpdf((Y - hat @ Y) / spare, 0, np.sqrt(variance / spare))


@pytest.fixture(scope="module")
def fits(service):
    return service.run(spec_of(LINE, label="line")), service.run(spec_of(LEVEL, label="level"))


def compare(service, *jobs):
    return service.run({"kind": "loo_compare", "jobs": [job["id"] for job in jobs]})["result"]


def test_agrees_with_really_leaving_each_one_out(service, fits):
    exact = {
        "line": left_out_exactly(np.c_[X**0, X], 1),
        "level": left_out_exactly(np.c_[X**0], 2),
    }
    best, other = compare(service, *fits)["models"]
    assert [best["label"], other["label"]] == sorted(exact, key=lambda label: -exact[label].sum())
    difference = exact[other["label"]] - exact[best["label"]]
    assert (best["elpd_diff"], best["se_diff"]) == (0, 0)
    assert other["elpd_diff"] == pytest.approx(difference.sum(), abs=0.3)
    assert other["se_diff"] == pytest.approx(np.sqrt(30) * difference.std(ddof=1), abs=0.2)
    assert best["weight"] + other["weight"] == pytest.approx(1)
    by_id = {job["id"]: job["result"]["criteria"]["loo"]["elpd"] for job in fits}
    assert [best["elpd"], other["elpd"]] == pytest.approx([by_id[best["job"]], by_id[other["job"]]])


def test_agrees_with_r(service, fits):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(loo)"]).returncode:
        pytest.skip("needs R's loo")
    line, level = (service.draws(job) for job in fits)
    terms = {
        "line": stats.norm.logpdf(Y, line["a"].reshape(-1, 1) + line["b"].reshape(-1, 1) * X),
        "level": stats.norm.logpdf(Y, level["a"].reshape(-1, 1), np.sqrt(2)),
    }
    script = """
      loos <- lapply(jsonlite::fromJSON(file("stdin")), function(terms) loo::loo(terms, r_eff = rep(1, 30)))
      table <- loo::loo_compare(loos)
      cat(table[2, "elpd_diff"], table[2, "se_diff"], loo::loo_model_weights(loos)[["line"]])"""
    given = json.dumps({label: each.tolist() for label, each in terms.items()})
    printed = subprocess.run(
        ["Rscript", "-e", script], input=given, capture_output=True, text=True, check=True
    )
    models = compare(service, *fits)["models"]
    weight = next(model["weight"] for model in models if model["label"] == "line")
    theirs = list(map(float, printed.stdout.split()))
    assert [models[1]["elpd_diff"], models[1]["se_diff"], weight] == pytest.approx(theirs, abs=0.01)


def test_stacking_weights_are_the_best_on_a_grid_and_a_useless_model_gets_none():
    terms = np.random.default_rng(1).normal(size=(2, 200)) + np.array([[0.2], [0]])
    grid = np.linspace(0, 1, 10_001)[:, None]
    best = grid[np.log(grid * np.exp(terms[0]) + (1 - grid) * np.exp(terms[1])).sum(axis=1).argmax(), 0]
    weights = stacking_weights(np.vstack([terms, terms[0] - 5000]) - 1e4)
    assert weights == pytest.approx([best, 1 - best, 0], abs=1e-4)


def test_a_built_in_model_is_compared_with_a_program_and_an_older_job_is_replayed(service, fits):
    data = {"y": list(Y), "x": list(X)}
    builtin = service.run({"model": "linear_regression", "data": data, "criteria": True, "iterations": 1000})
    kept = np.load(io.BytesIO(service.client.get(builtin["links"]["arrays"]["pointwise_loo"]).content))
    assert kept[:, 0].sum() == pytest.approx(builtin["result"]["criteria"]["loo"]["elpd"])
    first = compare(service, builtin, fits[0])
    service.query("delete from arrays where job_id = ?", builtin["id"])
    assert compare(service, builtin, fits[0]) == first


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": np.r_[Y[:-1], 9.5]}, "its y[30] is 9.5"),
        ({"y": [*Y[:-1], None]}, "it has 29 observations, and the other 30"),
        ({"y": Y[::-1]}, "in another order"),
        ({"criteria": False}, 'without "criteria": true'),
    ],
)
def test_other_observations_are_refused(service, fits, change, words):
    other = service.run(spec_of(LEVEL, iterations=50, **change))
    reply = service.client.post(
        "/v1/jobs", json={"kind": "loo_compare", "jobs": [fits[0]["id"], other["id"]]}
    )
    assert reply.status_code == 422 and words in reply.json()["detail"]
    assert reply.json()["errors"][0]["pointer"] == "/jobs/1"


def test_zeros_do_not_pass_for_the_same_observations(service):
    code = "model { for (i in 1:30) { z[i] ~ dpois(100 + abs(y[i] - a)) }  a ~ dnorm(0, 0.01) }"
    specs = [spec_of(code, iterations=50, data={"y": list(y), "z": [0] * 30}) for y in (Y, Y + 1)]
    jobs = [service.run(spec)["id"] for spec in specs]
    reply = service.client.post("/v1/jobs", json={"kind": "loo_compare", "jobs": jobs})
    assert "their y differs" in reply.json()["detail"]


def test_a_job_must_exist_and_be_listed_once(client, fits):
    for other, words in (("nothing\0", "there is no job"), (fits[0]["id"], "listed twice")):
        reply = client.post("/v1/jobs", json={"kind": "loo_compare", "jobs": [fits[0]["id"], other]})
        assert reply.status_code == 422 and words in reply.json()["detail"]
