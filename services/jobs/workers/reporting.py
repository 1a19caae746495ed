"""A running job's line to its supervisor: progress goes out, and an order to stop comes in."""

import threading
import time
from multiprocessing.connection import Connection

from schemas.jobs import Phase
from services.inference.kind import Cancelled, Interrupted
from services.jobs.workers.messages import Progress, Stop

REPORT_SECONDS = 0.05
ESTIMATE_AFTER_SECONDS = 0.2


class Reporter:
    def __init__(self, connection: Connection | None) -> None:
        """`connection` is None for a job that nobody supervises."""
        self.stop: Stop | None = None
        self._connection = connection
        self._lock = threading.Lock()
        self._due = time.monotonic() + REPORT_SECONDS
        self._progress = 0.0
        self._origin: tuple[float, float] | None = None

    def report(self, progress: float, phase: Phase) -> None:
        with self._lock:
            self._progress = min(max(self._progress, float(progress)), 1.0)
            now = time.monotonic()
            self._origin = self._origin or (now, self._progress)
            if now >= self._due and self.stop is None:
                self._due = now + REPORT_SECONDS
                self._exchange(Progress(self._progress, phase, self._seconds_left(now, phase)))
        if self.stop is not None:
            raise Cancelled if self.stop is Stop.CANCEL else Interrupted

    def compiling(self, _name: str) -> None:
        with self._lock:
            self._exchange(Progress(self._progress, "compiling"))
            self._origin = None  # the wait says nothing of the pace

    def _exchange(self, progress: Progress) -> None:
        if self._connection is None:
            return
        try:
            self._connection.send(progress)
            if self.stop is None and self._connection.poll():
                self.stop = self._connection.recv()
        except (EOFError, OSError):
            self.stop = Stop.SHUTDOWN

    def _seconds_left(self, now: float, phase: Phase) -> float | None:
        since, progress = self._origin or (now, self._progress)
        if phase != "running" or now - since < ESTIMATE_AFTER_SECONDS or self._progress <= progress:
            return None
        return round((1 - self._progress) * (now - since) / (self._progress - progress), 1)
