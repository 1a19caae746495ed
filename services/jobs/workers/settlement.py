"""What becomes of a job when an attempt ends, or when its worker is never heard from again."""

import logging
from collections.abc import Collection

from sqlalchemy import Connection
from sqlalchemy.exc import StatementError

from schemas.errors import LimitExceeded
from schemas.jobs import ErrorCode, JobError
from schemas.settings import Settings
from services.jobs import logs
from services.jobs.workers.messages import Outcome
from storage import leases, queue
from storage.database import Database
from storage.failures import StorageFull, is_outage
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)

MOST_CRASHES = 3
KEPT = "Any draws made so far are kept"


def failure(code: ErrorCode, message: str) -> Outcome:
    return Outcome("failed", error=JobError(code=code, message=message))


def out_of_time(settings: Settings) -> Outcome:
    what, advice = "the job ran for too many seconds", f"{KEPT}, and `extend` continues a sampling job."
    fault = LimitExceeded(what, "max_job_seconds", settings.max_job_seconds, "", advice)
    return failure("time_limit", fault.detail)


def out_of_memory(settings: Settings) -> Outcome:
    what, advice = "the job needed too many bytes of memory", f"Try fewer chains or less data. {KEPT}."
    return failure(
        "out_of_memory", LimitExceeded(what, "max_job_bytes", settings.max_job_bytes, "", advice).detail
    )


def settle(
    database: Database, lease: Lease, outcome: Outcome | None, seconds: float, turn_seconds: float = 0
) -> None:
    """`outcome` is None if the worker crashed. A result that cannot be stored fails its job."""
    try:
        with database.writing(len(outcome.result or b"") if outcome else 0) as connection:
            if outcome is None or outcome.status == "queued":
                leases.hold(connection, lease, running_seconds=seconds)
                _give_back(connection, lease, crashed=outcome is None)
            else:
                _finish(connection, lease, outcome, seconds)
            if turn_seconds:
                queue.end_turn(connection, lease.owner, turn_seconds)
    except LeaseLost:
        logger.info("given up: it was deleted, or has passed to another worker")
    except (StorageFull, StatementError) as error:
        if outcome is None or outcome.result is None or is_outage(error):
            raise
        logger.error("the result could not be stored: %s", getattr(error, "orig", error))
        if isinstance(error, StorageFull):
            outcome = failure("storage_full", f"the result could not be stored: {error}")
        else:
            outcome = failure("internal", "the database refused the result; the service's log says why")
        settle(database, lease, outcome, seconds, turn_seconds)


def recover_lapsed(database: Database, settings: Settings, alive: Collection[Lease | None] = ()) -> list[str]:
    """Take back the jobs whose leases have lapsed, other than those known to be `alive`.

    A supervisor outlives its job's crash, so a lapse means that a machine or the database was away.
    """
    with database.reading() as connection:
        leases.end_stalled_writers(connection, settings.lease_seconds)
        if not leases.running(connection, lapsed_only=True):
            return []
    with database.writing() as connection:
        tokens = {lease.token for lease in alive if lease}
        lapsed = [each for each in leases.running(connection, lapsed_only=True) if each.token not in tokens]
        for lease in lapsed:
            with logs.about(lease.job_id):
                _give_back(connection, lease, crashed=False)
    return [lease.job_id for lease in lapsed]


def recover_after_restart(database: Database) -> None:
    """Local workers die with their service, so there is no need to wait for their leases to lapse."""
    with database.writing() as connection:
        for lease in leases.running(connection, lapsed_only=False):
            with logs.about(lease.job_id):
                _give_back(connection, lease, crashed=False)


def _give_back(connection: Connection, lease: Lease, *, crashed: bool) -> None:
    job = leases.hold(connection, lease)
    crashes = (0 if job.checkpointed else job.crashes) + crashed
    if job.cancel_requested:
        _finish(connection, lease, Outcome("cancelled"), job.running_seconds)
    elif crashes >= MOST_CRASHES:
        message = f"its worker died {crashes} times with no progress between; the machine may lack memory"
        _finish(connection, lease, failure("worker_lost", message), job.running_seconds)
    else:
        leases.release(connection, lease, crashes)
        logger.log(logging.WARNING if crashed else logging.INFO, "queued again (workers lost: %d)", crashes)


def _finish(connection: Connection, lease: Lease, outcome: Outcome, seconds: float) -> None:
    error = outcome.error
    columns = {"converged": outcome.converged, "warning_count": outcome.warning_count}
    leases.finish(
        connection,
        lease,
        outcome.status,
        result=outcome.result,
        error=error,
        running_seconds=seconds,
        **columns,
    )
    logger.info("%s after %.3f s%s", outcome.status, seconds, f" ({error.code})" if error else "")
