"""One attempt at one job, inside a worker process."""

import logging

from sqlalchemy.exc import InterfaceError, OperationalError

from schemas.errors import InvalidInput
from schemas.jobs import ErrorCode, JobError
from schemas.settings import Settings
from services.compiled.cache import announcing
from services.inference.kind import Cancelled
from services.inference.kinds import KINDS
from services.jobs.workers.messages import Outcome, Stop
from services.jobs.workers.reporting import Reporter
from services.jobs.workers.workspace import JobWorkspace
from storage import jobs
from storage.database import Database, StorageFull
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)


def execute(database: Database, settings: Settings, lease: Lease, reporter: Reporter) -> Outcome:
    try:
        with announcing(reporter.compiling):
            result = _run(lease, JobWorkspace(database, settings, lease, reporter))
    except (Cancelled, LeaseLost):
        return Outcome("queued")
    except (OperationalError, InterfaceError) as error:
        logger.warning("the database could not be reached: %s", error.orig)
        return Outcome("queued")
    except InvalidInput as fault:
        return _failure("invalid_input", f"{fault.pointer}: {fault.detail}".removeprefix(": "))
    except StorageFull as error:
        return _failure("storage_full", str(error))
    except MemoryError:
        return _failure("out_of_memory", "the worker ran out of memory; try fewer chains or less data")
    except Exception:
        logger.exception("the job met an unexpected error")
        return _failure("internal", "an unexpected error; the service's log has it under this job's id")
    if reporter.stop is None:
        return Outcome("succeeded", result)
    return Outcome("cancelled", result) if reporter.stop is Stop.CANCEL else Outcome("queued")


def _run(lease: Lease, workspace: JobWorkspace) -> bytes:
    with workspace.database.reading() as connection:
        text = jobs.document(connection, lease.job_id, "spec")
    if text is None:
        raise LeaseLost
    kind = KINDS[lease.kind]
    return kind.run(kind.spec.model_validate_json(text), workspace).model_dump_json().encode()


def _failure(code: ErrorCode, message: str) -> Outcome:
    return Outcome("failed", error=JobError(code=code, message=message))
