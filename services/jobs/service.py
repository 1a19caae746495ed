"""The one object through which the API reaches jobs."""

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from sqlalchemy.exc import DBAPIError

from schemas.settings import Settings
from services.jobs import logs
from services.jobs.admission import Submission, admit
from services.jobs.api.changes import Changes
from services.jobs.api.extension import extend
from services.jobs.api.stored import StoredJob, no_such_job
from services.jobs.precompiling.precompiler import Precompiler
from services.jobs.startup import open_database, require_cluster_extra
from services.jobs.template import WorkerTemplate
from services.jobs.workers.local import LocalWorkers
from services.jobs.workers.settlement import recover_lapsed
from storage import jobs, leases
from storage.database import StorageFull, now
from storage.leases import Lease

logger = logging.getLogger(__name__)

HOUSEKEEPING_SECONDS = 1.0
LOCAL_RECHECK_SECONDS = 2.0
CLUSTER_RECHECK_SECONDS = 0.1
EXPIRED_AT_ONCE = 200
DAY_SECONDS = 86_400


class Dispatch(Protocol):
    """How queued jobs reach workers. The database is the record; an offer is only a hint."""

    def start(self) -> None: ...

    def offer(self, job_id: str) -> None: ...

    def held(self) -> Sequence[Lease | None]:
        """Leases that this process knows to be in use, whatever the clock says."""

    def tend(self) -> None:
        """Make up for offers that were lost."""

    def obstacle(self) -> str | None:
        """Why jobs cannot run, if they cannot."""

    def close(self) -> None: ...


class Service:
    def __init__(self, settings: Settings, template: WorkerTemplate) -> None:
        self.settings = settings
        self.database = open_database(settings)
        self.changes = Changes(CLUSTER_RECHECK_SECONDS if settings.broker_url else LOCAL_RECHECK_SECONDS)
        self._dispatch = self._choose_dispatch(template)
        self._precompiler = Precompiler(settings)
        self._closing = threading.Event()
        self._housekeeper = threading.Thread(target=self._keep_house, name="housekeeper", daemon=True)

    def _choose_dispatch(self, template: WorkerTemplate) -> Dispatch:
        if self.settings.broker_url is None:
            return LocalWorkers(self.database, self.settings, template, self.changes.announce)
        require_cluster_extra()
        from services.jobs.api.broker import Broker

        return Broker(self.database, self.settings)

    def start(self) -> None:
        self._dispatch.start()
        if self.settings.broker_url is None:
            self._precompiler.start()
        self._housekeeper.start()

    def close(self) -> None:
        """Running jobs commit what they have and go back to the queue."""
        self._closing.set()
        self._precompiler.close()
        self._dispatch.close()
        self._housekeeper.join()
        self.database.close()

    def obstacle(self) -> str | None:
        """Why jobs cannot run, if they cannot."""
        try:
            with self.database.reading() as connection:
                jobs.count(connection, "running")
        except DBAPIError:
            return "the database cannot be reached"
        return self._dispatch.obstacle()

    def submit(self, submission: Submission) -> str:
        job_id = admit(self.database, self.settings, submission)
        self._dispatch.offer(job_id)
        return job_id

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

    def cancel(self, job: StoredJob) -> None:
        with self.database.writing() as connection:
            leases.request_cancel(connection, job.id)
        self.changes.announce(job.id)

    def extend(self, job: StoredJob, iterations: int) -> None:
        extend(self.database, self.settings, job, iterations)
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
            for chore in (self._recover, self._dispatch.tend, self._expire, self.database.flush):
                try:
                    with suppress(StorageFull):  # the jobs that meet it say so
                        chore()
                except Exception as error:
                    logger.warning("housekeeping failed, and will be tried again: %r", error)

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
