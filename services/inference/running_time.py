"""A clock that stands still while this process's job is paused for another."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_paused_seconds = 0.0


def running_time() -> float:
    return time.monotonic() - _paused_seconds


@contextmanager
def paused() -> Iterator[None]:
    global _paused_seconds
    started = time.monotonic()
    try:
        yield
    finally:
        _paused_seconds += time.monotonic() - started
