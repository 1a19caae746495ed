"""From a request's body to a queued job: checked in a worker, then stored. A refusal stores nothing."""

import hashlib
import json
import logging
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Settings
from schemas.validation import unknown, validated
from schemas.version import VERSION
from services.binding.reuse import most_observations
from services.inference.kinds import KINDS
from services.jobs import logs
from services.jobs.api.documents import read_document
from services.jobs.resources import OwnedResources
from services.jobs.sizes import expected_seconds, size_class
from storage import jobs
from storage.database import Database, exclude_others, new_id

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    owner: str
    body: bytes
    idempotency_key: str | None = None


@dataclass(frozen=True)
class Checked:
    """A job that is ready to be stored."""

    spec: bytes
    columns: dict[str, Any]
    datasets: list[str]


def admit(database: Database, settings: Settings, submission: Submission) -> str:
    """Both steps in this process, and so without limits on time and memory."""
    return enqueue(database, settings, check(database, settings, submission), new_id())


def check(database: Database, settings: Settings, submission: Submission) -> Checked | str:
    """Or the id of an earlier job, if this is a retry."""
    document = read_document(submission.body, settings)
    columns: dict[str, Any] = {"owner": submission.owner, "idempotency_key": submission.idempotency_key}
    if submission.idempotency_key is not None:
        columns["request_digest"] = hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
        with database.reading() as connection:
            if earlier := _earlier_job(connection, columns):
                return earlier
    resources = OwnedResources(database, settings, submission.owner)
    spec = prepare(document, resources)
    columns |= {
        "kind": spec.kind,
        "model": spec.model.name if hasattr(spec, "model") else None,
        "operation": getattr(spec, "operation", None),
        "label": getattr(spec, "label", None),
        "version": VERSION,
        "size_class": size_class(expected_seconds(spec, most_observations())),
    }
    return Checked(spec.model_dump_json().encode(), columns, list(resources.used))


def enqueue(database: Database, settings: Settings, job: Checked | str, job_id: str) -> str:
    """The id of the job, which is an earlier one if this is a retry."""
    if isinstance(job, str):
        return job
    with database.writing(len(job.spec)) as connection:
        exclude_others(connection)
        if earlier := _earlier_job(connection, job.columns):
            return earlier
        check_queue(connection, settings)
        jobs.add(connection, job.spec, job_id, **job.columns)
        if not jobs.hold_datasets(connection, job_id, job.datasets):
            raise InvalidInput("the dataset has just been deleted", "/dataset")
    with logs.about(job_id):
        logger.info("queued (%s)", job.columns["kind"])
    return job_id


def prepare(document: dict[str, Any], resources: OwnedResources) -> Any:
    """The spec, checked and with its defaults filled in."""
    name = document.get("kind", "sample")
    if not isinstance(name, str) or name not in KINDS:
        raise InvalidInput(unknown("kind", str(name), list(KINDS)), "/kind")
    kind = KINDS[name]
    return kind.prepare(validated(kind.spec, document), resources)


def check_queue(connection: Connection, settings: Settings) -> None:
    if jobs.count(connection, "queued") >= settings.max_queued_jobs:
        limit = settings.max_queued_jobs
        raise LimitExceeded(
            f"this would make {limit + 1:,} queued jobs", "max_queued_jobs", limit, "", "Try later."
        )


def _earlier_job(connection: Connection, columns: dict[str, Any]) -> str | None:
    if columns["idempotency_key"] is None:
        return None
    job = jobs.find_by_key(connection, columns["owner"], columns["idempotency_key"])
    if job is not None and job.request_digest != columns["request_digest"]:
        raise InvalidInput(f"this Idempotency-Key was used for job {job.id}, which has another spec")
    return None if job is None else job.id
