"""A running job's line to its supervisor: progress goes out, and orders to pause or stop come in."""

import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from schemas.jobs import Phase
from services.inference.kind import Cancelled, Interrupted
from services.inference.running_time import paused, running_time
from services.jobs.workers.messages import Progress, Stop, Turn

REPORT_SECONDS = 0.05
ESTIMATE_AFTER_SECONDS = 0.2
RECENT_SECONDS = 3.0


class Reporter:
    def __init__(self, connection: Connection | None) -> None:
        """`connection` is None for a job that nobody supervises."""
        self.stop: Stop | None = None
        self._connection = connection
        self._lock = threading.Lock()
        self._started = running_time()
        self._due = self._started + REPORT_SECONDS
        self._progress = 0.0
        self._phase: Phase = "running"
        self._origin: tuple[float, float] | None = None
        self._checkpoints: tuple[float, float] | None = None  # when the first and the last were made

    def report(self, progress: float, phase: Phase) -> None:
        """A paused job waits here, where it holds no lock that another process could need."""
        with self._lock:
            now, earlier, self._phase = running_time(), self._phase, phase
            if progress > self._progress:
                self._progress = min(float(progress), 1.0)
                if phase != "warming_up":  # the pace is measured from when the setting up is over
                    self._origin = self._origin or (now, self._progress)
            if now >= self._due and self.stop is None:
                self._due = now + REPORT_SECONDS
                self._send(
                    Progress(self._progress, phase, self._seconds_left(now), self._resuming_seconds(now))
                )
                self._take_orders()
            elif phase == "warming_up" != earlier:  # building a model may be long, and reports nothing
                self._send(Progress(self._progress, phase))
        if self.stop is not None:
            raise Cancelled if self.stop is Stop.CANCEL else Interrupted

    def begin(self) -> None:
        """From here on, a death is the job's."""
        self._send(Progress(0.0, "running"))

    def checkpointed(self) -> None:
        now = running_time()
        self._checkpoints = (self._checkpoints[0] if self._checkpoints else now, now)

    def compiling(self, _name: str) -> None:
        with self._lock:
            self._send(Progress(self._progress, "compiling"))
            self._compiling_since = running_time()

    def compiled(self) -> None:
        """The wait says nothing of the job's pace, or of what resuming it would cost."""
        with self._lock:
            self._send(Progress(self._progress, self._phase))
            self._started += running_time() - self._compiling_since
            self._origin = None

    def _send(self, progress: Progress) -> None:
        if self._connection is not None:
            with suppress(OSError):  # `_take_orders` will find it closed
                self._connection.send(progress)

    def _take_orders(self) -> None:
        order = None
        try:
            while self._connection and not self.stop and (order is Turn.PAUSE or self._connection.poll()):
                with paused():
                    order = self._connection.recv()
                self.stop = order if isinstance(order, Stop) else None
        except (EOFError, OSError):
            self.stop = Stop.SHUTDOWN

    def _resuming_seconds(self, now: float) -> float | None:
        if self._checkpoints is None or now - self._checkpoints[1] > RECENT_SECONDS:
            return None
        return max(self._checkpoints[0] - self._started, 0)

    def _seconds_left(self, now: float) -> float | None:
        since, progress = self._origin or (now, self._progress)
        if self._phase != "running" or now - since < ESTIMATE_AFTER_SECONDS or self._progress <= progress:
            return None
        return round((1 - self._progress) * (now - since) / (self._progress - progress), 1)
