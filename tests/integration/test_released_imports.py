"""A program written against the Python interface of 0.1.0."""

import asyncio
import json
from contextlib import closing

import httpx
import numpy as np
import pytest

from app.main import create_app
from schemas.datasets import ReadOptions
from schemas.models import BugsOptions
from schemas.settings import Limits, Settings
from services.inference.catalog import bind
from services.inference.ladder import Ladder
from services.jobs.admission import Submission
from services.jobs.datasets import DatasetShelf
from services.jobs.resources import OwnedResources
from services.jobs.service import Service
from services.jobs.stored import StoredJob
from services.jobs.template import WorkerTemplate
from services.linalg.eigen import Eigenpairs
from services.samplers.step import Clock
from tests.servers import eventually


def test_a_service_inside_a_program(tmp_path):
    settings = Settings(database_url=f"sqlite:///{tmp_path}/jobs.db", workers=1, precompile=False)
    with closing(WorkerTemplate(settings)) as template, closing(Service(settings, template)) as service:
        service.start()
        dataset = DatasetShelf(service.database, settings, "").add(b"counts\n4\n5\n0\n", None, ReadOptions())
        spec = {"model": "poisson_changepoint", "dataset": dataset.id, "iterations": 100}
        job_id = service.submit(Submission("", json.dumps(spec).encode()))
        eventually(lambda: service.job("", job_id).done)
        service.extend(service.job("", job_id), 50)
        eventually(lambda: service.job("", job_id).done)
        job = service.job("", job_id)
        assert isinstance(job, StoredJob) and job.draws().length == 150
        client = httpx.AsyncClient(
            transport=httpx.ASGITransport(create_app(service)), base_url="http://localhost"
        )
        assert asyncio.run(client.get(f"/v1/jobs/{job_id}/result")).json() == job.result


def test_a_ladder_needs_no_modes():
    options = BugsOptions(name="bugs", code="model { m ~ dnorm(0, 1)\n y ~ dnorm(m, 1) }")
    model = bind(options, {"y": 0}, None, OwnedResources(None, Limits(), ""))
    ladder = Ladder([model.start(np.random.SeedSequence(1), Clock(burn_in=100), {})], 4000, lambda _: None)
    ladder.follow([0, 1])
    # Each has a Monte Carlo error of about 0.01.
    expected = [-(np.log(2 * np.pi) + variance) / 2 for variance in (1, 0.5)]
    assert [rung.mean for rung in ladder.rungs] == pytest.approx(expected, abs=0.05)


def test_eigenpairs_need_no_errors():
    assert Eigenpairs(np.ones(2), np.eye(2), 0.0).trusted_digits.tolist() == [0, 0]
