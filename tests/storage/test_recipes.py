"""The recipe that a run's warm-up leaves with its job."""

import math
from contextlib import closing

import numpy as np
import pytest

from schemas.settings import Limits
from services.draws import Quantity
from services.inference.kind import Checkpoint
from services.jobs import draws
from services.jobs.resources import OwnedResources
from storage import jobs, leases
from storage.database import Database
from storage.failures import StorageFull
from storage.space import DiskSpace
from tests.integration.specs import QUICK

LARGE = np.random.default_rng(1).bytes(3 * 2**20)


@pytest.fixture
def lease(database):
    with database.writing() as connection:
        jobs.add(connection, b"{}", owner="", kind="sample")
        return leases.claim(connection, 60)


@pytest.fixture
def cheap(monkeypatch):
    monkeypatch.setattr(draws, "CHEAP_RECIPE_SECONDS", math.inf)


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr(draws, "CHEAP_RECIPE_SECONDS", 0)


def open_log(database, lease, run=0):
    return draws.LeasedDrawLog(database, lease, run, draws.Layout([Quantity("q")], 1))


def commit(log):
    log.commit(np.zeros((1, 1, 5)), Checkpoint(5, [b"state"], 0.1))


def test_a_cheap_recipe_is_written_with_the_first_draws(database, lease, cheap):
    log = open_log(database, lease)
    log.keep_recipe(b"first")
    assert (log.recipe(), open_log(database, lease).recipe()) == (b"first", None)
    commit(log)
    assert open_log(database, lease).recipe() == b"first"


def test_a_costly_recipe_is_written_at_once_for_its_own_run(database, lease, costly):
    open_log(database, lease, 1).keep_recipe(LARGE)
    assert [open_log(database, lease, run).recipe() for run in (0, 1)] == [None, LARGE]


def test_a_recipe_that_waits_does_not_overwrite_a_later_one(database, lease, cheap, monkeypatch):
    log = open_log(database, lease)
    log.keep_recipe(b"first")
    monkeypatch.setattr(draws, "CHEAP_RECIPE_SECONDS", 0)
    log.keep_recipe(b"second")
    commit(log)
    assert log.recipe() == b"second"


def test_a_run_with_draws_keeps_its_recipe_through_a_restart_and_replaces_it_at_once(database, lease, cheap):
    first = open_log(database, lease)
    first.keep_recipe(b"first")
    commit(first)
    second = open_log(database, lease)
    second.resume()
    second.restart()
    assert second.recipe() == b"first"
    second.keep_recipe(b"second")
    assert first.recipe() == b"second"


def test_a_lost_lease_keeps_nothing(database, lease, costly):
    log = open_log(database, lease)
    with database.writing() as connection:
        leases.release(connection, lease, 0)
    with pytest.raises(leases.LeaseLost):
        log.keep_recipe(b"late")
    assert log.recipe() is None


@pytest.mark.parametrize("cost", ["cheap", "costly"])
def test_a_recipe_needs_room_on_the_disk(database, lease, cost, request, monkeypatch):
    request.getfixturevalue(cost)
    monkeypatch.setattr(DiskSpace, "has_room_for", lambda _, size: size < len(LARGE))
    log = open_log(database, lease)
    with pytest.raises(StorageFull):
        log.keep_recipe(LARGE)
        commit(log)


def test_a_recipe_outlives_a_kill_and_an_extension_unseen_and_goes_with_its_job(start_service):
    server = start_service()
    job = server.run(QUICK)
    with closing(Database(server.settings["database_url"])) as database:
        with database.writing() as connection:
            jobs.put_recipe(connection, job["id"], 0, LARGE)
        server.close()
        server.start()
        address = job["links"]["self"]
        longer = server.client.post(f"{address}/extend?wait=300", json={"iterations": 5}).json()
        assert (longer["status"], longer["links"]["arrays"]) == ("succeeded", {})
        assert OwnedResources(database, Limits(), "").fit(job["id"]).recipe() == LARGE
    assert server.client.get(f"{address}/arrays/recipe 0.npy").status_code == 404
    server.client.delete(address)
    assert server.query("SELECT name FROM documents") == []
