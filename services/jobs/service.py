"""The one object through which the API reaches jobs."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from schemas.datasets import DatasetInfo, ReadOptions
from schemas.settings import Settings
from services.jobs import admission, logs
from services.jobs.admission import Submission
from services.jobs.api import extension
from services.jobs.api.changes import Changes
from services.jobs.api.datasets import add_dataset
from services.jobs.api.errands import FILE_ALLOWANCE, Caller, Errands
from services.jobs.api.probe import DatabaseProbe
from services.jobs.api.stored import StoredJob, no_such_job, with_stored_job
from services.jobs.precompiling.precompiler import Precompiler
from services.jobs.startup import open_database, require_cluster_extra
from services.jobs.template import WorkerTemplate
from services.jobs.workers.messages import Errand
from services.jobs.workers.pool import Pool
from services.jobs.workers.scheduler import Scheduler
from services.jobs.workers.settlement import recover_lapsed
from storage import jobs, leases, queue
from storage.database import new_id, now
from storage.failures import StorageFull
from storage.leases import Lease

logger = logging.getLogger(__name__)

HOUSEKEEPING_SECONDS = 1.0
LOCAL_RECHECK_SECONDS = 2.0
CLUSTER_RECHECK_SECONDS = 0.1
EXPIRED_AT_ONCE = 200
DAY_SECONDS = 86_400
CLOSING_SECONDS = 3.0

T = TypeVar("T")


class Dispatch(Protocol):
    """How queued jobs reach workers. The database is the record; an offer is only a hint."""

    def start(self) -> None: ...

    def offer(self, job_id: str) -> None: ...

    def held(self) -> Sequence[Lease | None]:
        """Leases that this process knows to be in use, whatever the clock says."""

    def obstacle(self) -> str | None:
        """Why jobs cannot run, if they cannot."""

    def close(self) -> None: ...


def _attempt(chore: Callable[[], None]) -> None:
    try:
        with suppress(StorageFull):  # the jobs that meet it say so
            chore()
    except Exception as error:
        logger.warning("housekeeping failed, and will be tried again: %r", error)


class Service:
    def __init__(self, settings: Settings, template: WorkerTemplate) -> None:
        self.settings = settings
        self.database = open_database(settings)
        self.changes = Changes(CLUSTER_RECHECK_SECONDS if settings.broker_url else LOCAL_RECHECK_SECONDS)
        local_workers = 0 if settings.broker_url else settings.workers
        self._pool = Pool(settings, template, max(local_workers, 1))
        self.errands = Errands(settings, self._pool)
        self._dispatch = self._choose_dispatch()
        self._precompiler = Precompiler(settings)
        self._probe = DatabaseProbe(self.database)
        self._closing = threading.Event()
        self._housekeeper = threading.Thread(target=self._keep_house, name="housekeeper", daemon=True)

    def _choose_dispatch(self) -> Dispatch:
        if self.settings.broker_url is None:
            return Scheduler(self.database, self.settings, self._pool, self.changes.announce)
        require_cluster_extra()
        from services.jobs.api.broker import Broker

        return Broker(self.settings)

    def start(self) -> None:
        self._pool.start()
        self._dispatch.start()
        if self.settings.broker_url is None:
            self._precompiler.start()
        self._housekeeper.start()

    def release_requests(self) -> None:
        """End every wait and errand, so that no request holds up a shutdown."""
        self.changes.close()
        self.errands.close()

    def close(self) -> None:
        """Running jobs commit what they have and go back to the queue."""
        self._closing.set()
        self._pool.closing.set()
        self.errands.close()
        self._precompiler.close()
        self._dispatch.close()
        self._housekeeper.join(CLOSING_SECONDS)
        _attempt(self.database.flush)  # so that the file alone holds everything
        self.database.close()

    def obstacle(self) -> str | None:
        """Why jobs cannot run, if they cannot. It does not wait long for the database."""
        return self._probe.obstacle() or self._dispatch.obstacle()

    def submit(self, submission: Submission, gone: threading.Event | None = None) -> str:
        """Setting `gone` abandons the check."""
        job_id, caller = new_id(), Caller(submission.owner, gone or threading.Event())
        checked = self.errands.run(
            caller, Errand(admission.check, (submission,), job_id), "checking the spec"
        )
        job_id = admission.enqueue(self.database, self.settings, checked, job_id)
        self._dispatch.offer(job_id)
        return job_id

    def add_dataset(
        self, caller: Caller, content: bytes, name: str | None, options: ReadOptions
    ) -> DatasetInfo:
        errand = Errand(add_dataset, (caller.owner, content, name, options))
        return self.errands.run(caller, errand, "reading the file", FILE_ALLOWANCE)

    def evaluate(
        self, job: StoredJob, function: Callable[..., T], *arguments: Any, gone: threading.Event | None = None
    ) -> T:
        """`function(job, *arguments)` in a worker, for whatever has to build the job's model."""
        errand = Errand(with_stored_job, (job.row, function, *arguments))
        caller = Caller(job.row.owner, gone or threading.Event())
        return self.errands.run(caller, errand, "evaluating the model", FILE_ALLOWANCE)

    def row(self, owner: str, job_id: str, *, whole: jobs.Whole = "never") -> jobs.JobRow:
        if job_id.isalnum():  # PostgreSQL raises on a NUL
            with self.database.reading() as connection:
                if row := jobs.find(connection, owner, job_id, whole=whole):
                    return row
        raise no_such_job(job_id)

    def job(self, owner: str, job_id: str) -> StoredJob:
        return StoredJob(self.database, self.settings, self.row(owner, job_id))

    def newest(self, owner: str, status: str | None, before: int | None, limit: int) -> Sequence[jobs.JobRow]:
        with self.database.reading() as connection:
            return jobs.newest(connection, owner, status, before, limit)

    def queue_positions(self, rows: Sequence[jobs.JobRow]) -> dict[str, int]:
        """By id, for those that are queued."""
        if not (queued := [row for row in rows if row.status == "queued"]):
            return {}
        with self.database.reading() as connection:
            return queue.positions(connection, queued)

    def cancel(self, job: StoredJob) -> None:
        with self.database.writing() as connection:
            leases.request_cancel(connection, job.id)
        self.changes.announce(job.id)

    def extend(
        self,
        job: StoredJob,
        iterations: int | bytes,
        idempotency_key: str | None = None,
        gone: threading.Event | None = None,
    ) -> None:
        """`iterations` may be a request's body that gives them."""
        errand = Errand(extension.check, (job.row, iterations, idempotency_key), job.id)
        caller = Caller(job.row.owner, gone or threading.Event())
        if longer := self.errands.run(caller, errand, "checking the spec"):
            extension.enqueue(self.database, self.settings, job.row, longer, idempotency_key)
            self._dispatch.offer(job.id)

    def delete(self, job: StoredJob) -> None:
        """If the job is running, its supervisor finds the lease gone and stops it."""
        with self.database.writing() as connection:
            jobs.remove(connection, job.id)
        with logs.about(job.id):
            logger.info("deleted")
        self.changes.announce(job.id)

    def _keep_house(self) -> None:
        while not self._closing.wait(HOUSEKEEPING_SECONDS):
            for chore in (self._recover, self._expire, self.database.flush):
                _attempt(chore)

    def _recover(self) -> None:
        for job_id in recover_lapsed(self.database, self.settings, self._dispatch.held()):
            self._dispatch.offer(job_id)
            self.changes.announce(job_id)

    def _expire(self) -> None:
        if self.settings.retention_days is None:
            return
        for _ in range(EXPIRED_AT_ONCE):
            with self.database.writing() as connection:
                cutoff = now(connection) - self.settings.retention_days * DAY_SECONDS
                if (job_id := jobs.one_finished_before(connection, cutoff)) is None:
                    return
                jobs.remove(connection, job_id)
            with logs.about(job_id):
                logger.info("removed at the end of its retention period")
