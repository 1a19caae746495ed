"""The CPU time and memory that a service spends, even if its worker is replaced meanwhile. Linux only.

A worker that has grown is ended soon after its job, so its peak has to be read while it lives.
"""

import threading
from contextlib import suppress
from typing import Self

import psutil

from benchmarks.runs import cpu_seconds, peak_memory, watch_memory
from tests.servers import Server

READING_SECONDS = 0.02
READINGS_PER_LISTING = 10  # listing the processes costs far more than reading them
ENDED = (psutil.Error, OSError, IndexError)  # a zombie's status has no line for its memory


class Meter:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self.seconds = 0.0
        """Of the API and all its children; set on leaving."""
        self.peak = 0.0
        """The most resident memory of any one worker, in MiB."""

    def __enter__(self) -> Self:
        self._list()
        for worker in self._workers:
            with suppress(*ENDED):
                watch_memory(worker.pid)
        self._before = cpu_seconds(self._server)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        self._read()
        self._list()
        self._read()
        self.seconds = cpu_seconds(self._server) - self._before

    def _list(self) -> None:
        self._workers = self._server.workers()

    def _read(self) -> None:
        for worker in self._workers:
            with suppress(*ENDED):
                self.peak = max(self.peak, peak_memory(worker.pid))

    def _watch(self) -> None:
        readings = 0
        while not self._stopped.wait(READING_SECONDS):
            if (readings := readings + 1) % READINGS_PER_LISTING == 0:
                self._list()
            self._read()
