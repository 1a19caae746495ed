"""Keeps one worker process, and watches over each job that it runs.

The lease is renewed and orders are enforced from outside the worker, which may be deep in LAPACK or
the compiler and hear nothing.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict

from sqlalchemy.exc import DBAPIError

from schemas.settings import Settings
from services.jobs import logs
from services.jobs.template import Worker, WorkerTemplate
from services.jobs.workers.messages import Outcome, Progress, Stop
from services.jobs.workers.settlement import settle
from storage import leases
from storage.database import Database, StorageFull, now
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.1
GRACE_SECONDS = 0.7
RETRY_SECONDS = 1.0


class Supervisor:
    def __init__(
        self, database: Database, settings: Settings, template: WorkerTemplate, changed: Callable[[str], None]
    ) -> None:
        self.lease: Lease | None = None
        self._database = database
        self._settings = settings
        self._template = template
        self._closing = template.closing
        self._changed = changed
        self._worker: Worker | None = None

    @property
    def ready(self) -> bool:
        worker = self._worker  # other threads ask too
        return worker is not None and worker.alive

    def ensure_worker(self) -> bool:
        """Wait until there is a worker, starting one if need be. False if the service is closing."""
        while not self.ready and not self._closing.is_set():
            try:
                self._worker = self._template.fork()
            except (EOFError, OSError) as error:
                logger.error("a worker ended as it was starting (%r); trying again", error)
                self._closing.wait(RETRY_SECONDS)
        return not self._closing.is_set()

    def kill_worker(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.kill()

    def run_next(self, job_id: str | None = None) -> bool:
        """Run this job, or else the oldest, if it is queued. False if none could be claimed."""
        try:
            with self._database.writing() as connection:
                self.lease = lease = leases.claim(connection, self._settings.lease_seconds, job_id)
        except (DBAPIError, StorageFull) as error:
            logger.warning("no job could be claimed: %s", error)
            self.lease = lease = None
        if lease is None:
            return False
        with logs.about(lease.job_id):
            try:
                self._attempt(lease)
            finally:
                self.lease = None
                self._changed(lease.job_id)
        return True

    def _attempt(self, lease: Lease) -> None:
        assert self._worker is not None
        self._started = time.monotonic() - lease.seconds_used
        self._stop: Stop | None = None
        try:
            self._worker.connection.send(lease)
            logger.info("started on worker %d", self._worker.pid)
            outcome = self._watch(self._worker, lease)
        except (EOFError, OSError):
            outcome = None
        if outcome is None:
            self.kill_worker()
        seconds = time.monotonic() - self._started
        while True:
            try:
                return settle(self._database, self._settings, lease, outcome, self._stop, seconds)
            except (DBAPIError, StorageFull) as error:
                logger.warning("the outcome could not be recorded yet: %s", error)
                if self._closing.wait(RETRY_SECONDS):
                    return None

    def _watch(self, worker: Worker, lease: Lease) -> Outcome | None:
        """None if the worker has ignored an order to stop."""
        progress, deadline = None, math.inf
        heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        while (moment := time.monotonic()) < deadline:
            if worker.connection.poll(max(0, min(heartbeat, deadline) - moment)):
                message = worker.connection.recv()
                if isinstance(message, Outcome):
                    return message
                progress = message
            elif moment >= heartbeat:
                self._stop = self._renew(lease, progress) or self._reason_to_stop()
                heartbeat = time.monotonic() + HEARTBEAT_SECONDS
                if self._stop is not None:
                    worker.connection.send(self._stop)
                    heartbeat, deadline = math.inf, time.monotonic() + GRACE_SECONDS
        logger.info("the worker did not stop in time, and is replaced")
        return None

    def _renew(self, lease: Lease, progress: Progress | None) -> Stop | None:
        try:
            with self._database.writing() as connection:
                job = leases.hold(
                    connection,
                    lease,
                    lease_expires_at=now(connection) + self._settings.lease_seconds,
                    running_seconds=time.monotonic() - self._started,
                    **(asdict(progress) if progress else {}),
                )
        except LeaseLost:
            return Stop.LEASE_LOST
        except (DBAPIError, StorageFull) as error:
            logger.warning("the lease could not be renewed: %s", error)
            return None
        self._changed(lease.job_id)
        return Stop.CANCEL if job.cancel_requested else None

    def _reason_to_stop(self) -> Stop | None:
        if time.monotonic() - self._started > self._settings.max_job_seconds:
            return Stop.TIME_LIMIT
        return Stop.SHUTDOWN if self._closing.is_set() else None
