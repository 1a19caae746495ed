"""Lets a request sleep until a job changes, with no polling when the change is made in this process."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress


class Changes:
    def __init__(self, recheck_seconds: float) -> None:
        """`recheck_seconds` bounds the wait for a change that another process makes."""
        self._recheck_seconds = recheck_seconds
        self._lock = threading.Lock()
        self._watchers: defaultdict[str, set[Callable[[], object]]] = defaultdict(set)
        self._closed = False

    def announce(self, job_id: str) -> None:
        """Any thread may call this."""
        with self._lock:
            for wake in self._watchers.get(job_id, ()):
                wake()

    def close(self) -> None:
        """End every watch, so that no request holds up a shutdown."""
        self._closed = True
        for job_id in list(self._watchers):
            self.announce(job_id)

    async def watch(self, job_id: str, seconds: float) -> AsyncGenerator[None, None]:
        """Yields at once, then whenever the job may have changed, until the time is up."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()
        deadline = loop.time() + seconds

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        with self._lock:
            self._watchers[job_id].add(wake)
        try:
            yield
            while (left := deadline - loop.time()) > 0 and not self._closed:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(left, self._recheck_seconds)):
                        await changed.wait()
                changed.clear()
                yield
        finally:
            with self._lock:
                self._watchers[job_id].remove(wake)
                if not self._watchers[job_id]:
                    del self._watchers[job_id]
