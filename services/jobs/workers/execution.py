"""One attempt at one job, or one errand, inside a worker process."""

import errno
import logging
from dataclasses import replace

from schemas.errors import InvalidInput
from schemas.problems import Conflict, NotFound, Unavailable
from schemas.settings import Settings
from services.compiled.cache import announcing
from services.inference.kind import Cancelled
from services.inference.kinds import KINDS
from services.jobs.workers.messages import Errand, Outcome, Stop
from services.jobs.workers.reporting import Reporter
from services.jobs.workers.settlement import failure
from services.jobs.workers.workspace import JobWorkspace
from storage import jobs
from storage.database import Database
from storage.failures import StorageFull, is_outage
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)


def execute(database: Database, settings: Settings, lease: Lease, reporter: Reporter) -> Outcome:
    try:
        with announcing(reporter.compiling, reporter.compiled):
            finished = _run(lease, JobWorkspace(database, settings, lease, reporter))
    except (Cancelled, LeaseLost):
        return Outcome("queued")
    except InvalidInput as fault:
        return failure("invalid_input", f"{fault.pointer}: {fault.detail}".removeprefix(": "))
    except StorageFull as error:
        return failure("storage_full", str(error))
    except MemoryError:
        return failure("out_of_memory", "the worker ran out of memory; try fewer chains or less data")
    except Exception as error:
        if is_outage(error):
            logger.warning("the database could not be reached: %s", getattr(error, "orig", error))
            return Outcome("queued")
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return failure("storage_full", "the disk of the temporary folder or of the compile cache is full")
        logger.exception("the job met an unexpected error")
        return failure("internal", "an unexpected error; the service's log has it under this job's id")
    if reporter.stop is None:
        return finished
    return replace(finished, status="cancelled") if reporter.stop is Stop.CANCEL else Outcome("queued")


def _run(lease: Lease, workspace: JobWorkspace) -> Outcome:
    with workspace.database.reading() as connection:
        text = jobs.document(connection, lease.job_id, "spec")
    if text is None:
        raise LeaseLost
    kind = KINDS[lease.kind]
    result = kind.run(kind.spec.model_validate_json(text), workspace)
    answer = getattr(result, "root", result)
    return Outcome(
        "succeeded",
        result.model_dump_json().encode(),
        converged=getattr(answer, "converged", None),
        warning_count=sum(len(getattr(part, "warnings", ())) for part in getattr(answer, "runs", [answer])),
    )


def run_errand(database: Database, settings: Settings, errand: Errand, reporter: Reporter) -> object:
    """Its value, or an exception for the API to raise."""
    try:
        with announcing(reporter.compiling, reporter.compiled):
            return errand.function(database, settings, *errand.arguments)
    except (InvalidInput, NotFound, Conflict, StorageFull) as refusal:
        return refusal
    except MemoryError:
        return MemoryError()
    except Exception as error:
        if is_outage(error):
            return Unavailable("the database cannot be reached")
        logger.exception("a request met an unexpected error")
        return RuntimeError("a worker met an unexpected error, and has logged it")
