"""Workers are forked from one template process that has done the imports.

So a worker that dies, or is killed to enforce a cancel, is replaced in milliseconds.
"""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import send_handle

from schemas.settings import Settings
from services.jobs.processes import Child

CLOSING_CHECK_SECONDS = 0.1
DYING_SECONDS = 0.2


@dataclass(frozen=True)
class Worker:
    pid: int
    connection: Connection
    parent: Child

    @property
    def alive(self) -> bool:
        try:
            os.kill(self.pid, 0)
        except OSError:
            return False
        return self.parent.alive

    def kill(self) -> None:
        if self.alive:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        deadline = time.monotonic() + DYING_SECONDS
        while self.alive and time.monotonic() < deadline:  # until then it holds its locks
            time.sleep(0.002)
        self.connection.close()


class WorkerTemplate:
    def __init__(self, settings: Settings) -> None:
        self.closing = threading.Event()
        """Set to have every supervisor give its job back and stop."""
        self._settings = settings
        self._home = ThreadPoolExecutor(1, "template")  # a `Child` lives only as long as its thread
        self._child: Child | None = None

    def start(self) -> None:
        """Begin the imports now, rather than at the first `fork`."""
        self._home.submit(self._living_child).result()

    def fork(self) -> Worker | None:
        """A worker that is ready, or None if the service began to close first."""
        return self._home.submit(self._fork).result()

    def _living_child(self) -> Child:
        if self._child is None or not self._child.alive:
            self._child = Child("services.jobs.workers.worker", self._settings)
        return self._child

    def _fork(self) -> Worker | None:
        child, (ours, theirs) = self._living_child(), Pipe()
        with theirs:
            send_handle(child.connection, theirs.fileno(), child.process.pid)
        while not ours.poll(CLOSING_CHECK_SECONDS):
            if self.closing.is_set():
                return None
        return Worker(ours.recv(), ours, child)

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
        self._home.shutdown()
