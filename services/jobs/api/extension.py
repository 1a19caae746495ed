"""Continuing a finished sampling job, by making its spec that of one longer run."""

from dataclasses import dataclass

from sqlalchemy import Connection

from schemas.errors import InvalidInput
from schemas.jobs import Extension
from schemas.problems import Conflict
from schemas.sampling import SampleSpec
from schemas.settings import Settings
from schemas.validation import validated
from services.binding.reuse import most_observations
from services.inference.kinds import KINDS
from services.jobs.admission import check_queue
from services.jobs.api.documents import read_document
from services.jobs.api.stored import StoredJob
from services.jobs.sizes import expected_seconds, size_class
from storage import draws, jobs, leases
from storage.database import Database, exclude_others


@dataclass(frozen=True)
class Longer:
    iterations: int
    spec: bytes
    size_class: int


def check(
    database: Database, settings: Settings, row: jobs.JobRow, asked: int | bytes, key: str | None
) -> Longer | None:
    """In a worker. `asked` is the iterations, or a body that gives them. None if this is a retry."""
    iterations = (
        asked if isinstance(asked, int) else validated(Extension, read_document(asked, settings)).iterations
    )
    job = StoredJob(database, settings, row)
    if job.kind != "sample":
        raise Conflict(f"only a sampling job can be extended, and this is a {job.kind} job")
    with database.reading() as connection:
        if _is_retry(connection, job.id, key, iterations):
            return None
        sets = draws.sets_of(connection, job.id, 0)
    if not job.done:
        raise Conflict(f"the job is {job.status}; wait for it or cancel it, then extend it")
    spec: SampleSpec = job.spec
    reached = max((each.iteration for each in sets), default=0)
    total = max(reached - spec.burn_in, 0) + iterations
    longer = KINDS[job.kind].prepare(
        spec.model_copy(update={"iterations": total, "until": None}), job.resources
    )
    size = size_class(expected_seconds(longer, most_observations(), reached))
    return Longer(iterations, longer.model_dump_json().encode(), size)


def enqueue(
    database: Database, settings: Settings, row: jobs.JobRow, longer: Longer, key: str | None
) -> None:
    """Queue the job to run beyond where its chains stopped, for whatever reason they did."""
    with database.writing(len(longer.spec)) as connection:
        exclude_others(connection)
        if _is_retry(connection, row.id, key, longer.iterations):
            return
        check_queue(connection, settings)
        if not leases.reopen(connection, row, longer.size_class):
            raise Conflict("the job has just been extended or deleted by another request")
        jobs.replace_spec(connection, row.id, longer.spec)
        if key is not None:
            jobs.add_extension(connection, row.id, key, longer.iterations)


def _is_retry(connection: Connection, job_id: str, key: str | None, iterations: int) -> bool:
    earlier = None if key is None else jobs.extension(connection, job_id, key)
    if earlier not in (None, iterations):
        raise InvalidInput(f"this Idempotency-Key was used to extend the job by {earlier:,} iterations")
    return earlier is not None
