"""From a request's body to a queued job. A refusal stores nothing."""

import hashlib
import json
import logging
import threading
from dataclasses import dataclass
from multiprocessing.connection import Connection as Pipe
from typing import Any

from sqlalchemy import Connection

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import MIB, Settings
from schemas.validation import unknown, validated
from services.inference.kinds import KINDS
from services.jobs import logs, processes
from services.jobs.api.documents import GZIP_MAGIC, read_document
from services.jobs.resources import OwnedResources
from storage import jobs
from storage.database import Database, StorageFull, exclude_others

logger = logging.getLogger(__name__)

LARGE_BODY_BYTES = 4 * MIB
LIKELY_COMPRESSION = 8

_large_bodies = threading.Semaphore(2)


@dataclass(frozen=True)
class Submission:
    owner: str
    body: bytes
    idempotency_key: str | None = None


def admit(database: Database, settings: Settings, submission: Submission) -> str:
    """The id of the job, which is an earlier one if this is a retry."""
    size = len(submission.body) * (LIKELY_COMPRESSION if submission.body.startswith(GZIP_MAGIC) else 1)
    if size < LARGE_BODY_BYTES:
        return _admit_here(database, settings, submission)
    # Parsing holds the GIL, which would stall every other request, and its memory would stay with us.
    with _large_bodies:
        child = processes.Child(__name__, settings)
        try:
            child.connection.send(submission)
            answer = child.connection.recv()
        finally:
            child.kill()
    if isinstance(answer, Exception):
        raise answer
    return str(answer)


def _admit_here(database: Database, settings: Settings, submission: Submission) -> str:
    document = read_document(submission.body, settings)
    digest = None
    if submission.idempotency_key is not None:
        digest = hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
        with database.reading() as connection:
            if earlier := _earlier_job(connection, submission, digest):
                return earlier
    resources = OwnedResources(database, settings, submission.owner)
    spec = prepare(document, resources)
    text = spec.model_dump_json().encode()
    with database.writing(len(text)) as connection:
        exclude_others(connection)
        if earlier := _earlier_job(connection, submission, digest):
            return earlier
        check_queue(connection, settings)
        job_id = jobs.add(
            connection,
            text,
            owner=submission.owner,
            kind=spec.kind,
            model=spec.model.name if hasattr(spec, "model") else None,
            operation=getattr(spec, "operation", None),
            idempotency_key=submission.idempotency_key,
            request_digest=digest,
        )
        if not jobs.hold_datasets(connection, job_id, resources.used):
            raise InvalidInput("the dataset has just been deleted", "/dataset")
    with logs.about(job_id):
        logger.info("queued (%s)", spec.kind)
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


def _earlier_job(connection: Connection, submission: Submission, digest: str | None) -> str | None:
    if submission.idempotency_key is None:
        return None
    job = jobs.find_by_key(connection, submission.owner, submission.idempotency_key)
    if job is not None and job.request_digest != digest:
        raise InvalidInput(f"this Idempotency-Key was used for job {job.id}, which has another spec")
    return None if job is None else job.id


def main(pipe: Pipe, settings: Settings) -> None:
    """Admit one large body, as a child process."""
    try:
        pipe.send(_admit_here(Database(settings.database_url), settings, pipe.recv()))
    except (InvalidInput, StorageFull) as refusal:
        pipe.send(refusal)
