"""This machine's worker processes, lent out for a job or an errand and watched for their memory."""

import logging
import threading
import time
from collections.abc import Callable

from schemas.problems import Unavailable
from schemas.settings import MIB, Settings
from services.jobs.template import Worker, WorkerTemplate

logger = logging.getLogger(__name__)

GAUGE_SECONDS = 0.025
TEND_SECONDS = 1.0
SPARE_SECONDS = 30.0
GROWN_BYTES = 256 * MIB


class Pool:
    def __init__(self, settings: Settings, template: WorkerTemplate, size: int) -> None:
        """At least `size` processes are kept. More are forked when all of those are in use."""
        self.closing = template.closing
        self._template = template
        self._size = size
        self._max_bytes = settings.max_job_bytes
        self._changed = threading.Condition()
        self._idle: list[Worker] = []  # a stack: the worker that ran last is the warmest
        self._lent: set[Worker] = set()

    def start(self) -> None:
        for duty in (self._tend, self._gauge):
            threading.Thread(target=duty, name="pool", daemon=True).start()

    @property
    def ready(self) -> bool:
        return self._template.ready

    def take(self, job_id: str | None = None) -> Worker:
        """The worker that prepared this job if it is free, or else the warmest, or else a new one."""
        while worker := self._pop(job_id):
            if worker.alive and ((job_id and worker.prepared == job_id) or not self._has_grown(worker)):
                break
            worker.kill()
        worker = worker or self._fork()
        with self._changed:
            self._lent.add(worker)
            self._changed.notify()
        return worker

    def give_back(self, worker: Worker, prepared: str | None = None) -> None:
        worker.prepared, worker.idle_since = prepared, time.monotonic()
        with self._changed:
            self._lent.discard(worker)
            self._idle.append(worker)

    def discard(self, worker: Worker) -> None:
        worker.kill()
        with self._changed:
            self._lent.discard(worker)

    def _pop(self, job_id: str | None) -> Worker | None:
        with self._changed:
            if not self._idle:
                return None
            best = max(reversed(self._idle), key=lambda each: (each.prepared == job_id, not each.prepared))
            self._idle.remove(best)
            return best

    def _fork(self) -> Worker:
        while not self.closing.is_set():
            try:
                if worker := self._template.fork():
                    return worker
            except (EOFError, OSError) as error:
                logger.error("a worker ended as it was starting (%r); trying again", error)
                self.closing.wait(TEND_SECONDS)
        raise Unavailable("the service is stopping")

    def _has_grown(self, worker: Worker) -> bool:
        return worker.added_bytes() > min(GROWN_BYTES, self._max_bytes // 4)

    def _retire(self, unwanted: Callable[[Worker], bool], seconds_idle: float) -> None:
        for worker in tuple(self._idle):
            with self._changed:
                if worker not in self._idle or time.monotonic() - worker.idle_since < seconds_idle:
                    continue
                if not unwanted(worker):
                    continue
                self._idle.remove(worker)
            worker.kill()

    def _tend(self) -> None:
        """Replace idle workers that have died, have grown, or lack the template's machine code."""
        while not self.closing.is_set():
            self._retire(lambda worker: not worker.alive, 0)
            self._retire(
                lambda worker: self._has_grown(worker) or worker.warm < self._template.warm, TEND_SECONDS
            )
            self._retire(lambda _: len(self._idle) > self._size, SPARE_SECONDS)
            try:
                while len(self._idle) + len(self._lent) < self._size:
                    worker = self._fork()
                    with self._changed:
                        self._idle.insert(0, worker)
            except Unavailable:
                return
            self.closing.wait(TEND_SECONDS)

    def _gauge(self) -> None:
        """Resident memory: a limit on address space would refuse arrays that are never touched."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lent)
            if self.closing.wait(GAUGE_SECONDS):
                return
            with self._changed:
                for worker in self._lent:
                    if worker.added_bytes() > self._max_bytes:
                        worker.too_large = True
                        worker.send_kill()
