"""A job outlives its worker and its service, and ends with the draws that it would have had."""

import resource
import signal
import sqlite3
import sys
from contextlib import closing, suppress

import psutil
import pytest

from tests.integration.specs import ENDLESS, QUICK, UNCHECKPOINTED, assert_undisturbed, until_it_has_draws
from tests.servers import Server, eventually, is_gone


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("survival")) as server:
        yield server


def test_a_job_resumes_after_a_killed_worker_a_killed_service_and_a_clean_shutdown(server):
    job = server.submit(ENDLESS)
    length = until_it_has_draws(server, job)
    server.worker_of(job).kill()
    eventually(lambda: server.get(job)["attempts"] == 2)
    for stop in (signal.SIGKILL, signal.SIGTERM):
        length = until_it_has_draws(server, job, more_than=length)
        worker = server.worker_of(job)
        assert server.stop(stop) == (0 if stop == signal.SIGTERM else -stop)
        eventually(lambda worker=worker: is_gone(worker), 10)
        server.start()
        length = until_it_has_draws(server, job, more_than=length - 1)
    until_it_has_draws(server, job, more_than=length)
    assert server.get(job)["attempts"] == 4
    assert server.log().count(f"job={job['id']} resuming at iteration") == 3
    server.client.post(f"{job['links']['self']}/cancel")
    job = server.wait(job)
    job = server.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": 10}).json()
    assert job["status"] == "succeeded"
    assert_undisturbed(server, job)


def test_the_process_that_workers_are_forked_from_is_replaced_too(server):
    job = server.submit(ENDLESS)
    until_it_has_draws(server, job)
    server.workers()[0].parent().kill()
    eventually(lambda: server.get(job)["attempts"] == 2)
    server.client.delete(job["links"]["self"])
    server.run(QUICK)


def kill_attempt(server, job, number):
    eventually(lambda: server.log().count(f"job={job['id']} started on worker") == number)
    renewal = "SELECT lease_expires_at FROM jobs WHERE id = ?"
    for _ in range(2):  # a worker that had not begun would not be the job's to lose
        last = server.query(renewal, job["id"])
        eventually(lambda last=last: server.query(renewal, job["id"]) != last)
    server.worker_of(job).kill()


def test_crashes_with_progress_between_them_are_forgiven(server):
    job, length = server.submit(ENDLESS), 0
    for attempt in (1, 2, 3):
        until_it_has_draws(server, job, more_than=length)
        kill_attempt(server, job, attempt)
        eventually(lambda attempt=attempt: server.get(job)["attempts"] > attempt or server.get(job)["done"])
        length = until_it_has_draws(server, job)
    server.client.delete(job["links"]["self"])


def test_a_stop_of_the_whole_process_group_is_no_crash(server):
    job = server.submit(ENDLESS)
    until_it_has_draws(server, job)
    worker = server.worker_of(job)
    for process in (worker, worker.parent()):  # they may be the first to hear it
        process.terminate()
    until_it_has_draws(server, job, more_than=until_it_has_draws(server, job))
    assert server.get(job)["attempts"] == 1
    server.signal_group(signal.SIGTERM)
    assert server.process.wait(60) == 0
    assert server.query("SELECT status, crashes FROM jobs WHERE id = ?", job["id"]) == [("queued", 0)]
    server.stop()
    server.start()
    server.client.delete(job["links"]["self"])


def test_a_job_that_keeps_killing_its_worker_fails_and_the_next_one_runs(server):
    job = server.submit(UNCHECKPOINTED)
    for attempt in (1, 2, 3):
        kill_attempt(server, job, attempt)
    job, following = server.wait(job), server.submit(QUICK)
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "worker_lost", 3)
    assert server.wait(following)["status"] == "succeeded"
    assert 'chainyard_job_failures_total{code="worker_lost"} 1.0' in server.client.get("/metrics").text


def test_a_worker_that_hears_no_cancel_is_replaced_and_the_draws_stay(server):
    job = server.submit(ENDLESS)
    length = until_it_has_draws(server, job)
    worker = server.worker_of(job)
    with closing(sqlite3.connect(server.database, timeout=60)) as connection:
        connection.execute("BEGIN IMMEDIATE")  # so that the worker is not caught in a commit
        worker.suspend()  # as deaf as one inside LAPACK
    server.client.post(f"{job['links']['self']}/cancel")
    assert server.wait(job)["status"] == "cancelled"
    eventually(lambda: is_gone(worker), 10)
    assert server.draws(job)["theta"].shape[1] >= length


def test_a_checkpoint_of_another_version_means_a_rerun_that_replaces_the_draws(server):
    job = server.run(QUICK)
    own_sets = "SELECT id FROM draw_sets WHERE job_id = ?"
    server.query(f"UPDATE checkpoints SET state = x'00' WHERE draw_set_id IN ({own_sets})", job["id"])
    job = server.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": 100}).json()
    assert f"job={job['id']} the checkpoint is from another version" in server.log()
    assert_undisturbed(server, job)
    assert len(server.query(own_sets, job["id"])) == 1


def limit_file_size(server, size):
    """Of the workers, and of those yet to be forked."""
    for process in psutil.Process(server.process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_fails_the_job_and_leaves_the_database_whole(server):
    earlier = server.run(QUICK)
    limit_file_size(server, 8 * 2**20)
    job = server.finish(QUICK | {"iterations": 2_000_000})
    assert (job["status"], job["error"]["code"]) == ("failed", "storage_full")
    assert "disk is full" in job["error"]["message"]
    assert server.query("PRAGMA integrity_check") == [("ok",)]
    assert_undisturbed(server, earlier)
    limit_file_size(server, resource.RLIM_INFINITY)
    job = server.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": 10}).json()
    assert job["status"] == "succeeded"
