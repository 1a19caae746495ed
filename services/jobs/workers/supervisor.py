"""Watches over one attempt at one job.

The lease is renewed and orders are enforced from outside the worker, which may be deep in LAPACK or
the compiler and hear nothing.
"""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from sqlalchemy.exc import DBAPIError

from schemas.jobs import Phase
from schemas.problems import Unavailable
from schemas.settings import Settings
from services.jobs.sizes import size_class
from services.jobs.template import Worker
from services.jobs.workers.messages import Outcome, Progress, Stop, Turn
from services.jobs.workers.pool import Pool
from services.jobs.workers.settlement import out_of_memory, out_of_time, settle
from storage import leases
from storage.database import Database, now
from storage.failures import StorageFull, is_outage
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.1
GRACE_SECONDS = 0.7
RETRY_SECONDS = 1.0
PACE_KNOWN_SECONDS = 1.0
CHEAP_RESUME_SECONDS = 1.0
WORTH_RESUMING = 10  # a wait of this many times the cost of resuming


class Supervisor:
    def __init__(
        self, database: Database, settings: Settings, pool: Pool, lease: Lease, changed: Callable[[str], None]
    ) -> None:
        self.lease = lease
        self.aside = False
        """Whether another job has its slot. It then goes back to the queue, or waits where it is."""
        self._database = database
        self._settings = settings
        self._pool = pool
        self._changed = changed
        self._since = time.monotonic()  # when `aside` last changed
        self._seconds_before = lease.seconds_used
        self._compiling_seconds = 0.0
        self._progress: Progress | None = None
        self._stop: Stop | None = None
        self._paused = False

    @property
    def turn_seconds(self) -> float:
        return 0.0 if self.aside else time.monotonic() - self._since

    @property
    def seconds(self) -> float:
        """Running time, over all attempts."""
        return self._seconds_before + self.turn_seconds

    @property
    def size_class(self) -> int:
        used = self.seconds - self._compiling_seconds
        left = self._progress.seconds_left if self._progress and used > PACE_KNOWN_SECONDS else None
        measured = size_class(max(used, left or 0))
        return max(measured, self.lease.size_class) if left is None else measured

    @property
    def phase(self) -> Phase:
        """What the job does when it has its slot."""
        return self._progress.phase if self._progress else "running"

    @property
    def resuming_seconds(self) -> float | None:
        return self._progress.resuming_seconds if self._progress else None

    @property
    def yields_at_once(self) -> bool:
        cost = self.resuming_seconds
        return cost is not None and cost <= CHEAP_RESUME_SECONDS

    def set_aside(self, aside: bool) -> None:
        self._seconds_before, self._since, self.aside = self.seconds, time.monotonic(), aside

    def run(self) -> bool:
        """False if the job may be in the queue again."""
        outcome = self._attempt()
        if self._stop is Stop.TIME_LIMIT and outcome is not None and outcome.status == "queued":
            outcome = out_of_time(self._settings)
        seconds, turn_seconds = self.seconds, self.turn_seconds
        while True:
            try:
                settle(self._database, self.lease, outcome, seconds, turn_seconds)
                return outcome is not None and outcome.status != "queued"
            except (DBAPIError, StorageFull) as error:
                if isinstance(error, DBAPIError) and not is_outage(error):
                    raise
                logger.warning("the outcome could not be recorded yet: %s", getattr(error, "orig", error))
                if self._pool.closing.wait(RETRY_SECONDS):
                    return False

    def _attempt(self) -> Outcome | None:
        """None if the job crashed its worker."""
        try:
            worker = self._pool.take(self.lease.job_id)
        except Unavailable:
            return Outcome("queued")
        outcome = None
        try:
            worker.connection.send(self.lease)
            logger.info("started on worker %d", worker.pid)
            outcome = self._watch(worker)
        except (EOFError, OSError):
            pass
        finally:
            (self._pool.give_back if outcome else self._pool.discard)(worker)
        if outcome is None and worker.too_large:
            return out_of_memory(self._settings)
        blameless = (
            self._progress is None or self._stop or self._pool.closing.is_set() or not worker.parent.alive
        )
        return outcome or (Outcome("queued") if blameless else None)

    def _watch(self, worker: Worker) -> Outcome | None:
        """None if the worker has ignored an order to stop."""
        last = time.monotonic()
        heartbeat, deadline = last + HEARTBEAT_SECONDS, math.inf
        while (moment := time.monotonic()) < deadline:
            if self._progress and self._progress.phase == "compiling":
                self._compiling_seconds += moment - last
            last = moment
            if worker.is_heard_within(max(0, min(heartbeat, deadline) - moment)):
                message = worker.connection.recv()
                if isinstance(message, Outcome):
                    return message
                self._progress = message
            elif moment >= heartbeat:
                if stop := self._renew() or self._reason_to_stop():
                    self._stop = stop
                    worker.connection.send(stop)
                    heartbeat, deadline = math.inf, time.monotonic() + GRACE_SECONDS
                else:
                    self._follow_turn(worker)
                    heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        logger.info("the worker did not stop in time, and is replaced")
        return None

    def _follow_turn(self, worker: Worker) -> None:
        """A job that would lose much by stopping is paused instead. Neither order has a deadline."""
        if self._stop is Stop.YIELD:
            return
        aside, cost = self.aside, self.resuming_seconds
        waited_long = cost is not None and time.monotonic() - self._since > WORTH_RESUMING * cost
        if aside and (self.yields_at_once or waited_long):
            logger.info("yielding to another job")
            self._stop = Stop.YIELD
            worker.connection.send(Stop.YIELD)
        elif aside != self._paused:
            logger.info("paused for another job" if aside else "going on")
            self._paused = aside
            worker.connection.send(Turn.PAUSE if aside else Turn.RESUME)

    def _renew(self) -> Stop | None:
        shown: dict[str, Any] = {"phase": "paused" if self.aside else self.phase}
        if progress := self._progress:
            shown |= {"progress": progress.progress, "seconds_left": progress.seconds_left}
        try:
            with self._database.writing() as connection:
                job = leases.hold(
                    connection,
                    self.lease,
                    lease_expires_at=now(connection) + self._settings.lease_seconds,
                    running_seconds=self.seconds,
                    size_class=self.size_class,
                    **shown,
                )
        except LeaseLost:
            return Stop.LEASE_LOST
        except (DBAPIError, StorageFull) as error:
            logger.warning("the lease could not be renewed: %s", getattr(error, "orig", error))
            return None
        self._changed(self.lease.job_id)
        return Stop.CANCEL if job.cancel_requested else None

    def _reason_to_stop(self) -> Stop | None:
        if self.seconds > self._settings.max_job_seconds:
            return Stop.TIME_LIMIT
        return Stop.SHUTDOWN if self._pool.closing.is_set() else None
