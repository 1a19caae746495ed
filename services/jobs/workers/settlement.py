"""What becomes of a job when an attempt ends, or when its worker is never heard from again."""

import logging
from collections.abc import Collection

from sqlalchemy import Connection

from schemas.errors import LimitExceeded
from schemas.jobs import JobError
from schemas.settings import Settings
from services.jobs import logs
from services.jobs.workers.messages import Outcome, Stop
from storage import leases
from storage.database import Database, StorageFull
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)

MOST_CRASHES = 3


def settle(
    database: Database,
    settings: Settings,
    lease: Lease,
    outcome: Outcome | None,
    stop: Stop | None,
    seconds: float,
) -> None:
    """`outcome` is None if the worker died or was killed; `stop` is what it had been told."""
    if stop is Stop.TIME_LIMIT and (outcome is None or outcome.status == "queued"):
        outcome = Outcome("failed", error=_out_of_time(settings))
    try:
        with database.writing(len(outcome.result or b"") if outcome else 0) as connection:
            if outcome is None or outcome.status == "queued":
                _give_back(connection, lease, crashed=stop is None)
            else:
                _finish(connection, lease, outcome, seconds)
    except LeaseLost:
        logger.info("given up: it was deleted, or has passed to another worker")
    except StorageFull as error:
        if outcome is None or outcome.result is None:
            raise
        failure = Outcome("failed", error=JobError(code="storage_full", message=str(error)))
        settle(database, settings, lease, failure, stop, seconds)


def recover_lapsed(database: Database, settings: Settings, alive: Collection[Lease | None] = ()) -> list[str]:
    """Take back the jobs whose leases have lapsed, other than those known to be `alive`."""
    with database.reading() as connection:
        leases.end_stalled_writers(connection, settings.lease_seconds)
        if not leases.running(connection, lapsed_only=True):
            return []
    with database.writing() as connection:
        tokens = {lease.token for lease in alive if lease}
        lapsed = [each for each in leases.running(connection, lapsed_only=True) if each.token not in tokens]
        for lease in lapsed:
            with logs.about(lease.job_id):
                _give_back(connection, lease, crashed=True)
    return [lease.job_id for lease in lapsed]


def recover_after_restart(database: Database) -> None:
    """Local workers die with their service, so there is no need to wait for their leases to lapse.

    A job that was making progress is not blamed for the service's death.
    """
    with database.writing() as connection:
        for lease in leases.running(connection, lapsed_only=False):
            with logs.about(lease.job_id):
                _give_back(connection, lease, crashed=not leases.hold(connection, lease).checkpointed)


def _give_back(connection: Connection, lease: Lease, *, crashed: bool) -> None:
    job = leases.hold(connection, lease)
    crashes = job.crashes + crashed
    if job.cancel_requested:
        _finish(connection, lease, Outcome("cancelled"), job.running_seconds)
    elif crashes >= MOST_CRASHES:
        message = f"its worker was lost in each of {crashes} attempts; it may need more memory than there is"
        failure = Outcome("failed", error=JobError(code="worker_lost", message=message))
        _finish(connection, lease, failure, job.running_seconds)
    else:
        leases.release(connection, lease, crashes)
        logger.log(logging.WARNING if crashed else logging.INFO, "queued again (workers lost: %d)", crashes)


def _finish(connection: Connection, lease: Lease, outcome: Outcome, seconds: float) -> None:
    error = outcome.error
    leases.finish(
        connection, lease, outcome.status, result=outcome.result, error=error, running_seconds=seconds
    )
    logger.info("%s after %.3f s%s", outcome.status, seconds, f" ({error.code})" if error else "")


def _out_of_time(settings: Settings) -> JobError:
    advice = "Any draws made so far are kept, and `extend` continues a sampling job."
    fault = LimitExceeded(
        "the job ran for too many seconds", "max_job_seconds", settings.max_job_seconds, "", advice
    )
    return JobError(code="time_limit", message=fault.detail)
