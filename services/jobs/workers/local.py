"""Workers on this machine, woken the moment that a job is queued."""

import logging
import threading
from collections.abc import Callable

from schemas.settings import Settings
from services.jobs.template import WorkerTemplate
from services.jobs.workers.settlement import recover_after_restart
from services.jobs.workers.supervisor import RETRY_SECONDS, Supervisor
from storage import leases
from storage.database import Database
from storage.leases import Lease

logger = logging.getLogger(__name__)


class LocalWorkers:
    def __init__(
        self, database: Database, settings: Settings, template: WorkerTemplate, changed: Callable[[str], None]
    ) -> None:
        self._database = database
        self._template = template
        self._lock = threading.Lock()
        self._offers = 0
        self._idle: list[threading.Event] = []  # a stack: the worker that ran last is the warmest
        self._supervisors = [
            Supervisor(database, settings, self._template, changed) for _ in range(settings.workers)
        ]
        self._threads = [
            threading.Thread(target=self._serve, args=[each], name="supervisor", daemon=True)
            for each in self._supervisors
        ]

    def start(self) -> None:
        if self._threads:
            recover_after_restart(self._database)
        for thread in self._threads:
            thread.start()

    def offer(self, job_id: str | None = None) -> None:
        with self._lock:
            self._offers += 1
            if self._idle:
                self._idle.pop().set()

    def held(self) -> list[Lease | None]:
        return [supervisor.lease for supervisor in self._supervisors]

    def tend(self) -> None:
        """Pick up jobs that no offer announced, such as those left by another process."""
        with self._database.reading() as connection:
            for job_id in leases.queued(connection, len(self._idle)):
                self.offer(job_id)

    def obstacle(self) -> str | None:
        return None if any(each.ready for each in self._supervisors) else "no worker is ready"

    def close(self) -> None:
        self._template.closing.set()
        for _ in self._threads:
            self.offer()
        for thread in self._threads:
            thread.join()

    def _serve(self, supervisor: Supervisor) -> None:
        while supervisor.ensure_worker():
            offers = self._offers
            try:
                if not supervisor.run_next():
                    self._rest(supervisor, offers)
            except Exception:
                logger.exception("a supervisor met an unexpected error")
                supervisor.kill_worker()
        supervisor.kill_worker()

    def _rest(self, supervisor: Supervisor, offers_seen: int) -> None:
        alarm = threading.Event()
        with self._lock:
            if self._offers != offers_seen or self._template.closing.is_set():
                return
            self._idle.append(alarm)
        while not alarm.wait(RETRY_SECONDS) and supervisor.ready:
            pass
        with self._lock:
            if not alarm.is_set():
                self._idle.remove(alarm)
