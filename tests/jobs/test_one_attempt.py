"""Checking, running and settling a job, all in this process."""

import json
import sqlite3
import weakref

import numpy as np
import pytest
from sqlalchemy import event

from schemas.errors import LimitExceeded
from schemas.settings import Settings
from services.binding.examples import load_examples
from services.binding.reuse import Models, sharing
from services.bugs.model import BugsModel
from services.datasets.dataset import Dataset
from services.jobs.admission import Submission, admit
from services.jobs.api.stored import StoredJob
from services.jobs.resources import store_dataset
from services.jobs.startup import open_database
from services.jobs.workers.execution import execute
from services.jobs.workers.messages import Outcome
from services.jobs.workers.reporting import Reporter
from services.jobs.workers.settlement import settle
from services.jobs.workers.workspace import JobWorkspace
from storage import jobs, leases
from tests.integration.specs import QUICK, program


@pytest.fixture
def settings(tmp_path):
    return Settings(database_url=f"sqlite:///{tmp_path}/test.db", threads=1)


@pytest.fixture
def database(settings):
    database = open_database(settings)
    yield database
    database.close()


def claimed(database, settings, spec):
    admit(database, settings, Submission("", json.dumps(spec).encode()))
    with database.writing() as connection:
        return leases.claim(connection, 60)


def stored(database, settings, lease):
    with database.reading() as connection:
        return StoredJob(database, settings, jobs.find(connection, "", lease.job_id))


@pytest.mark.parametrize("extras", [{}, {"criteria": True}, {"proposal": "random_walk"}, {"init": {"a": 2}}])
def test_the_model_built_for_the_check_gives_the_draws_of_a_fresh_one(
    database, settings, monkeypatch, extras
):
    code = "a ~ dgamma(2, 1); b ~ dnorm(0, 1); for (i in 1:3) { y[i] ~ dt(b, a, 4) }"
    spec = program(code, data={"y": [1, 2, 4]}, iterations=20, burn_in=20, chains=2, **extras)
    builds, build = [], BugsModel.__init__
    monkeypatch.setattr(BugsModel, "__init__", lambda *all, **named: builds.append(build(*all, **named)))
    with sharing(Models()) as models:
        reusing = claimed(database, settings, spec)
        models.checking = False
        assert execute(database, settings, reusing, Reporter(None)).status == "succeeded"
    assert extras or len(builds) == 1
    fresh = claimed(database, settings, spec)
    execute(database, settings, fresh, Reporter(None))
    draws = [stored(database, settings, lease).draws().read([0, 1]) for lease in (reusing, fresh)]
    np.testing.assert_array_equal(*draws)


def test_too_many_draws_are_refused_before_any_is_named(database, settings, monkeypatch):
    monkeypatch.setattr(BugsModel, "quantities", None)
    with pytest.raises(LimitExceeded, match="CHAINYARD_MAX_DRAWS_BYTES"):
        claimed(database, settings, program("for (i in 1:1000) { x[i] ~ dgamma(1, 1) }", iterations=10**6))


def test_a_result_too_large_for_the_database_fails_its_job(database, settings):
    lease = claimed(database, settings, load_examples()["optimize"])
    database.engine.dispose()
    event.listen(
        database.engine, "connect", lambda made, _: made.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 10**5)
    )
    settle(database, lease, Outcome("succeeded", bytes(10**6)), 1.0)
    error = stored(database, settings, lease).row.error
    assert (error["code"], "too large" in error["message"]) == ("storage_full", True)


def test_an_error_of_the_database_that_cannot_pass_fails_the_job(database, settings):
    lease = claimed(database, settings, QUICK)
    with database.writing() as connection:
        connection.exec_driver_sql("DROP TABLE checkpoints")
    assert execute(database, settings, lease, Reporter(None)).error.code == "internal"


@pytest.mark.parametrize("begin", [lambda job: job.report(0), lambda job: job.draw_log(0, [], 1, 0, 1)])
def test_a_job_lets_go_of_its_datasets_once_under_way_and_can_read_them_again(database, settings, begin):
    name = store_dataset(database, "", None, Dataset({"y": np.arange(3.0)}))
    spec = program("m ~ dnorm(0, 1); for (i in 1:3) { y[i] ~ dnorm(m, 1) }", dataset=name)
    workspace = JobWorkspace(database, settings, claimed(database, settings, spec), Reporter(None))
    first = weakref.ref(workspace.dataset(name))
    workspace.warming_up(0)
    assert workspace.dataset(name) is first()
    begin(workspace)
    assert first() is None
    assert workspace.dataset(name).columns["y"].tolist() == [0, 1, 2]
