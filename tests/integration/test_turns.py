"""Short jobs go before long ones, and keys take turns."""

import numpy as np
import pytest

from tests.integration.specs import (
    ENDLESS,
    EVEN_LONGER,
    QUICK,
    UNCHECKPOINTED,
    assert_undisturbed,
    until_it_has_draws,
)
from tests.servers import Server, eventually

KEYS = ("first-key", "second-key")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("turns"), api_keys=",".join(KEYS)) as server:
        yield server


def use_key(server, index):
    server.client.headers["Authorization"] = f"Bearer {KEYS[index]}"


@pytest.fixture(autouse=True)
def no_jobs_left(server):
    use_key(server, 0)
    yield
    for index in range(len(KEYS)):
        use_key(server, index)
        for job in server.client.get("/v1/jobs").json()["jobs"]:
            server.client.delete(job["links"]["self"])


def row(server, job, column):
    return server.query(f"SELECT {column} FROM jobs WHERE id = ?", job["id"])[0][0]


def test_a_short_job_passes_the_long_ones_whether_they_run_or_wait(server):
    running = server.submit(ENDLESS)
    until_it_has_draws(server, running)
    waiting = [server.submit(EVEN_LONGER) for _ in range(3)]
    assert [job["queue_position"] for job in waiting] == [1, 2, 3]
    short = server.run(QUICK)
    assert short["queue_position"] is None
    assert_undisturbed(server, short)
    until_it_has_draws(server, running, more_than=until_it_has_draws(server, running))
    listed = server.client.get("/v1/jobs?status=queued").json()["jobs"]
    assert [(job["queue_position"], job["attempts"]) for job in listed] == [(3, 0), (2, 0), (1, 0)]


def test_a_long_job_makes_way_for_another_key_and_ends_with_the_same_draws(server):
    job = server.submit(ENDLESS)
    until_it_has_draws(server, job)
    use_key(server, 1)
    other = server.submit(ENDLESS | {"iterations": 10**8, "chains": 1})
    eventually(lambda: f"job={job['id']} yielding" in server.log())
    until_it_has_draws(server, other)
    server.client.delete(other["links"]["self"])
    use_key(server, 0)
    until_it_has_draws(server, job, more_than=until_it_has_draws(server, job))
    assert row(server, job, "crashes") == 0
    server.client.post(f"{job['links']['self']}/cancel")
    server.wait(job)
    job = server.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": 10}).json()
    assert_undisturbed(server, job)


def test_a_job_without_checkpoints_is_paused_and_its_clock_stops(server):
    job = server.submit(UNCHECKPOINTED)
    eventually(lambda: server.get(job)["phase"] == "running" and server.get(job)["progress"])
    use_key(server, 1)
    other = server.submit(ENDLESS | {"iterations": 10**8, "chains": 1})
    eventually(lambda: f"job={job['id']} paused" in server.log())

    def next_heartbeat():
        last = row(server, job, "lease_expires_at")
        eventually(lambda: row(server, job, "lease_expires_at") > last)
        return server.query("SELECT phase, running_seconds FROM jobs WHERE id = ?", job["id"])[0]

    eventually(lambda: (first := next_heartbeat())[0] == "paused" and next_heartbeat() == first)
    server.client.delete(other["links"]["self"])
    use_key(server, 0)
    progress = server.get(job)["progress"]
    eventually(lambda: server.get(job)["progress"] > progress)
    assert server.get(job)["attempts"] == 1
    server.client.post(f"{job['links']['self']}/cancel")
    assert server.wait(job)["status"] == "cancelled"


def test_a_key_with_few_jobs_does_not_wait_for_one_with_many(tmp_path):
    jobs = []
    with Server(tmp_path, api_keys=",".join(KEYS), workers=0) as server:
        for index, count in enumerate((4, 2)):
            use_key(server, index)
            jobs += [(index, server.submit(QUICK)) for _ in range(count)]
        places = []
        for index, job in jobs:
            use_key(server, index)
            places.append(server.get(job)["queue_position"])
    assert sorted(places) == [1, 2, 3, 4, 5, 6]
    assert np.diff(places[4:]) == 2
    assert places[2:4] == [5, 6]
