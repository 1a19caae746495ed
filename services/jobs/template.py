"""Workers are forked from one template process that has done the imports.

So a worker that dies, or is killed to enforce a limit, is replaced in milliseconds.
"""

import select
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import send_handle

import psutil

from schemas.settings import Settings
from services.jobs.processes import Child

CLOSING_CHECK_SECONDS = 0.1
DYING_SECONDS = 0.2


class Worker:
    def __init__(self, connection: Connection, parent: Child) -> None:
        self.connection = connection
        self.parent = parent
        self.pid, self.warm = connection.recv()
        self._listener = select.poll()  # `connection.poll` makes a new one at every call
        self._listener.register(connection, select.POLLIN)
        self.prepared: str | None = None
        """The job whose models it holds."""
        self.too_large = False
        self.idle_since = time.monotonic()
        try:
            self._process = psutil.Process(self.pid)
        except psutil.Error:
            raise EOFError from None
        self._bytes_at_birth = self._own_bytes()

    @property
    def alive(self) -> bool:
        """Of an idle worker, from which nothing can be heard but its end."""
        return not self.too_large and not self.is_heard_within(0) and self.parent.alive

    def is_heard_within(self, seconds: float) -> bool:
        return bool(self._listener.poll(1000 * seconds))

    def _own_bytes(self) -> int:
        try:
            memory = self._process.memory_info()
        except psutil.Error:
            return 0
        return memory.rss - getattr(memory, "shared", 0)

    def added_bytes(self) -> int:
        """Resident memory beyond what it inherited."""
        return self._own_bytes() - self._bytes_at_birth

    def cpu_seconds(self) -> float:
        try:
            return sum(self._process.cpu_times()[:2])
        except psutil.Error:
            return 0.0

    def send_kill(self) -> None:
        with suppress(psutil.Error):
            self._process.kill()

    def kill(self) -> None:
        self.send_kill()
        deadline = time.monotonic() + DYING_SECONDS
        while self._process.is_running() and time.monotonic() < deadline:  # until then it holds its locks
            time.sleep(0.002)
        self.connection.close()


class WorkerTemplate:
    def __init__(self, settings: Settings) -> None:
        self.closing = threading.Event()
        """Set to have every supervisor give its job back and stop."""
        self._settings = settings
        self._home = ThreadPoolExecutor(1, "template")  # a `Child` lives only as long as its thread
        self._child: Child | None = None
        self._news: Connection | None = None
        self._proven: Child | None = None

    def start(self) -> None:
        """Begin the imports now, rather than at the first `fork`."""
        self._home.submit(self._living_child).result()

    @property
    def ready(self) -> bool:
        """Whether a fork would be prompt."""
        return self._proven is not None and self._proven.alive

    @property
    def warm(self) -> bool:
        """Whether it has loaded all the machine code."""
        return self.ready and self._news is not None and self._news.poll()

    def fork(self) -> Worker | None:
        """A worker that is ready, or None if the service began to close first."""
        return None if self.closing.is_set() else self._home.submit(self._fork).result()

    def _living_child(self) -> Child:
        if self._child is None or not self._child.alive:
            self._child = Child("services.jobs.workers.worker", self._settings)
            self._news = _new_line_to(self._child)
        return self._child

    def _fork(self) -> Worker | None:
        child = self._living_child()
        connection = _new_line_to(child)
        while not connection.poll(CLOSING_CHECK_SECONDS):
            if self.closing.is_set():
                return None
        worker, self._proven = Worker(connection, child), child
        return worker

    def close(self) -> None:
        self.closing.set()
        if self._child is not None:
            self._child.kill()
        self._home.shutdown()


def _new_line_to(child: Child) -> Connection:
    ours, theirs = Pipe()
    with theirs:
        send_handle(child.connection, theirs.fileno(), child.process.pid)
    return ours
