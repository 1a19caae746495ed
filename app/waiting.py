"""Requests that wait for a worker. They have threads of their own, and notice when their client leaves."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from fastapi import Request

T = TypeVar("T")

_threads = ThreadPoolExecutor(512, "waiting")


@contextmanager
def watching(request: Request) -> Iterator[threading.Event]:
    """An event that is set if the client leaves. Any body must have been read."""
    gone = threading.Event()

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        gone.set()

    watcher = asyncio.create_task(watch())
    try:
        yield gone
    finally:
        watcher.cancel()
        gone.set()


async def waited_for(work: Callable[[], T]) -> T:
    return await asyncio.wrap_future(_threads.submit(work))


async def while_connected(
    request: Request, work: Callable[[threading.Event], T], threads: ThreadPoolExecutor = _threads
) -> T:
    """`work(gone)`, where `gone` is set if the client leaves."""
    with watching(request) as gone:
        return await asyncio.wrap_future(threads.submit(work, gone))
