"""Fills this machine's slots from the queue, and has long jobs make way for others."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from schemas.problems import Unavailable
from schemas.settings import Settings
from services.jobs import logs
from services.jobs.workers.pool import Pool
from services.jobs.workers.settlement import recover_after_restart
from services.jobs.workers.supervisor import Supervisor
from services.jobs.workers.turns import goes_on_before, must_make_way
from storage import leases, queue
from storage.database import Database, now
from storage.failures import StorageFull
from storage.leases import Lease, LeaseLost

logger = logging.getLogger(__name__)

IDLE_SECONDS = 1.0
FULL_SECONDS = 0.2
OTHER_MACHINES_SECONDS = 0.2  # within which one with a free slot will have taken a new job
PAUSED_FOR_SHORT_JOBS = 3  # in each slot; for other jobs, one
CLOSING_SECONDS = 10.0

Change = tuple[Supervisor | None, Supervisor | Lease]
"""Which job leaves its slot, if any, and which takes it."""


class Scheduler:
    def __init__(
        self, database: Database, settings: Settings, pool: Pool, changed: Callable[[str], None]
    ) -> None:
        self._database = database
        self._settings = settings
        self._pool = pool
        self._changed = changed
        self._wake = threading.Event()
        self._queue_is_empty = False  # as far as we have heard, which spares a small job two looks at it
        self._started: dict[Supervisor, threading.Thread] = {}
        self._thread = threading.Thread(target=self._schedule, name="scheduler", daemon=True)

    def start(self) -> None:
        if self._settings.workers:
            if self._settings.broker_url is None:
                recover_after_restart(self._database)
            self._thread.start()

    def offer(self, job_id: str | None = None) -> None:
        self._queue_is_empty = False
        self._wake.set()

    def held(self) -> list[Lease | None]:
        return [each.lease for each in self._started.copy()]

    def obstacle(self) -> str | None:
        return None if self._settings.workers and self._pool.ready else "no worker is ready"

    def close(self) -> None:
        """A database that does not answer is not waited for: the leases lapse."""
        self._pool.closing.set()
        self._wake.set()
        deadline = time.monotonic() + CLOSING_SECONDS
        if self._thread.is_alive():
            self._thread.join(CLOSING_SECONDS)
        for thread in self._started.copy().values():
            thread.join(max(deadline - time.monotonic(), 0))

    def _schedule(self) -> None:
        while not self._pool.closing.is_set():
            self._wake.clear()
            try:
                if not self._pool.ready:
                    self._pool.give_back(self._pool.take())
                if self._make_a_change():
                    continue
            except Unavailable:
                return
            except (DBAPIError, StorageFull) as error:
                logger.warning("no job could be claimed: %s", getattr(error, "orig", error))
            except Exception:
                logger.exception("the scheduler met an unexpected error")
            is_full = len(self._started) >= self._settings.workers
            if not self._wake.wait(FULL_SECONDS if is_full else IDLE_SECONDS):
                self._queue_is_empty = False

    def _make_a_change(self) -> bool:
        """Whether there may be another to make."""
        started = list(self._started.copy())
        running, aside = (
            [each for each in started if not each.aside],
            [each for each in started if each.aside],
        )
        is_full = len(running) >= self._settings.workers
        if (is_full and not any(each.size_class for each in running)) or (self._queue_is_empty and not aside):
            return False
        self._queue_is_empty = True  # before the look, so that an offer during it is not lost
        with self._database.writing() as connection:
            standings, waiting = queue.survey(connection)
            if is_full:
                change = self._swap(connection, running, aside, waiting, standings)
            else:
                change = self._fill(connection, aside, waiting, standings)
        claimed = change[1].job_id if change and isinstance(change[1], Lease) else None
        if any(each.job_id != claimed or not each.is_last for each in waiting):
            self._queue_is_empty = False
        if change is None:
            return False
        leaving, coming = change
        if leaving:
            leaving.set_aside(True)
        if isinstance(coming, Supervisor):
            coming.set_aside(False)
        else:
            supervisor = Supervisor(self._database, self._settings, self._pool, coming, self._changed)
            self._started[supervisor] = thread = threading.Thread(
                target=self._supervise, args=[supervisor], name="supervisor", daemon=True
            )
            thread.start()
        return True

    def _fill(
        self,
        connection: Connection,
        aside: list[Supervisor],
        waiting: list[queue.Waiting],
        standings: dict[str, queue.Standing],
    ) -> Change | None:
        paused = min(aside, key=lambda each: (standings[each.lease.owner], each.size_class), default=None)
        if paused and (not waiting or goes_on_before(paused, waiting[0], standings)):
            _show(connection, paused, paused.phase)
            return None, paused
        lease = leases.claim(connection, self._settings.lease_seconds, waiting[0].job_id) if waiting else None
        return (None, lease) if lease else None

    def _swap(
        self,
        connection: Connection,
        running: list[Supervisor],
        aside: list[Supervisor],
        waiting: list[queue.Waiting],
        standings: dict[str, queue.Standing],
    ) -> Change | None:
        """The newcomer is claimed before anyone stops for it, so only one job in a cluster does."""
        if self._settings.broker_url and waiting:
            overdue = now(connection) - OTHER_MACHINES_SECONDS
            waiting = [each for each in waiting if each.queued_at < overdue]
        paused = {
            queue.Waiting(each.lease.owner, each.lease.job_id, each.size_class, 0): each for each in aside
        }
        running.sort(key=lambda each: (standings[each.lease.owner].running, each.size_class), reverse=True)
        for newcomer in sorted([*paused, *waiting], key=lambda each: standings[each.owner]):
            room = self._settings.workers * (1 if newcomer.size_class else PAUSED_FOR_SHORT_JOBS)
            can_pause = newcomer in paused or len(aside) < room
            for job in running:
                if (can_pause or job.yields_at_once) and must_make_way(job, newcomer, standings):
                    coming: Supervisor | Lease | None = paused.get(newcomer)
                    if isinstance(coming, Supervisor):
                        _show(connection, coming, coming.phase)
                    elif not (
                        coming := leases.claim(connection, self._settings.lease_seconds, newcomer.job_id)
                    ):
                        break
                    _show(connection, job, "paused")
                    queue.end_turn(connection, job.lease.owner, job.turn_seconds)
                    return job, coming
        return None

    def _supervise(self, supervisor: Supervisor) -> None:
        with logs.about(supervisor.lease.job_id):
            try:
                if not supervisor.run():
                    self._queue_is_empty = False
            except Exception:
                logger.exception("a supervisor met an unexpected error")
            finally:
                self._changed(supervisor.lease.job_id)
                del self._started[supervisor]
                self._wake.set()


def _show(connection: Connection, job: Supervisor, phase: str) -> None:
    """At once, since owners' standings count the jobs that are not paused."""
    with suppress(LeaseLost):
        leases.hold(connection, job.lease, phase=phase)
