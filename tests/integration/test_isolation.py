"""No request or job can take the service's time or memory."""

import json
import signal
import socket
from contextlib import ExitStack
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest

from benchmarks.runs import cpu_seconds as service_seconds
from schemas.settings import MIB
from tests.integration.specs import ENDLESS, QUICK, SLOW, WIDE, program
from tests.servers import Server, eventually, is_gone


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    limits = {"max_job_bytes": 400 * MIB, "max_preparation_seconds": 4}
    with Server(tmp_path_factory.mktemp("capped"), **limits) as server:
        yield server


def ask_without_reading(server, request, body=b""):
    """The open connection."""
    address = urlsplit(server.url)
    connection = socket.create_connection((address.hostname, address.port))
    connection.sendall(
        b"%b HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b"
        % (request.encode(), len(body), body)
    )
    return connection


def post_without_reading(server, spec):
    return ask_without_reading(server, "POST /v1/jobs", json.dumps(spec).encode())


def cpu_seconds(process):
    try:
        return sum(process.cpu_times()[:2])
    except psutil.NoSuchProcess:
        return 0


def labouring_worker(server):
    """The one that, from now on, uses half a second of CPU."""
    before = {worker: cpu_seconds(worker) for worker in server.workers()}
    return eventually(
        lambda: [each for each in server.workers() if cpu_seconds(each) > before.get(each, 0) + 0.5]
    )[0]


@pytest.mark.parametrize(
    ("spec", "setting"),
    [
        (WIDE, "CHAINYARD_MAX_NODES"),
        (SLOW, "CHAINYARD_MAX_PREPARATION_SECONDS"),
        (program(f"x ~ dnorm(sum(c({', '.join(['1:1e7'] * 12)})), 1)"), "CHAINYARD_MAX_JOB_BYTES"),
    ],
)
def test_a_costly_spec_is_refused_and_costs_the_api_nothing(capped, spec, setting):
    api = psutil.Process(capped.process.pid)
    capped.client.get("/v1/jobs")
    before = api.memory_info().rss
    reply = capped.client.post("/v1/jobs", json=spec)
    assert (reply.status_code, setting in reply.json()["detail"]) == (422, True), reply.text
    assert api.memory_info().rss < before + 30 * MIB
    assert capped.client.get("/v1/jobs?status=queued").json()["jobs"] == []


def test_a_job_past_its_memory_fails_and_the_next_one_runs(capped):
    many_chains = program(
        "for (i in 1:30000) { x[i] ~ dt(m, 1, 3) }\n m ~ dnorm(0, 1)", chains=64, monitor=["x"]
    )
    job = capped.finish(many_chains | {"iterations": 100, "burn_in": 0, "proposal": "nuts"})
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "out_of_memory", 1)
    assert "CHAINYARD_MAX_JOB_BYTES" in job["error"]["message"]
    capped.run(QUICK)


def test_a_worker_that_has_grown_is_replaced(capped):
    """One that has checked a large program holds its graph, for a job that may follow."""
    large = program("for (i in 1:3e5) { x[i] ~ dgamma(1, 1) }")
    capped.run(QUICK)
    before = capped.workers()
    assert "CHAINYARD_MAX_DRAWS_BYTES" in capped.client.post("/v1/jobs", json=large).text
    eventually(lambda: any(map(is_gone, before)) and capped.workers())


def test_slow_submissions_hold_up_nothing_and_end_with_their_clients_or_the_service(start_service):
    server = start_service(max_preparation_seconds=3600)
    with post_without_reading(server, SLOW):
        worker = labouring_worker(server)
    eventually(lambda: is_gone(worker))

    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(post_without_reading(server, SLOW))
        server.run(QUICK)
        connections = [stack.enter_context(post_without_reading(server, SLOW)) for _ in range(45)]
        assert server.client.get("/readyz").status_code == 200
        assert server.client.get("/v1/jobs").status_code == 200
        workers = server.workers()
        assert server.stop(signal.SIGTERM) == 0
        assert connections[0].recv(20).startswith(b"HTTP/1.1 503")
    eventually(lambda: all(map(is_gone, workers)))


def test_views_of_a_slow_model_hold_up_nothing_and_end_with_their_clients(start_service):
    server = start_service(max_preparation_seconds=3600)
    slow, other = server.run(program("x ~ dnorm(0, 1)", iterations=50)), server.run(QUICK)
    spec = json.dumps(slow["spec"] | {"model": SLOW["model"]}).encode()
    server.query("UPDATE documents SET content = ? WHERE job_id = ? AND name = 'spec'", spec, slow["id"])
    views = [
        f"GET {slow['links']['self']}/plots/prior.png",
        f"GET {slow['links']['self']}/draws?format=netcdf",
        f"GET /home/jobs/{slow['id']}/covariates",
    ]
    for view in views:
        with ask_without_reading(server, view):
            worker = labouring_worker(server)
        eventually(partial(is_gone, worker))

    with ExitStack() as stack:
        for view in views * 45:
            stack.enter_context(ask_without_reading(server, view))
        labouring_worker(server)
        for path in ("/plots/trace.svg", "/draws", "/result"):
            assert server.client.get(other["links"]["self"] + path).status_code == 200


def test_a_dead_workers_cpu_time_passes_to_the_service(capped):
    job = capped.submit(ENDLESS)
    worker = capped.worker_of(job)
    eventually(lambda: cpu_seconds(worker) > 1)
    before = service_seconds(capped)
    worker.kill()
    capped.client.delete(job["links"]["self"])
    eventually(lambda: not worker.is_running())
    assert service_seconds(capped) > before - 0.05  # the dead's time is rounded down
