"""Requests that wait for a worker. They have threads of their own, and notice when their client leaves."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request

T = TypeVar("T")

_threads = ThreadPoolExecutor(512, "waiting")


async def while_connected(request: Request, work: Callable[[threading.Event], T]) -> T:
    """`work(gone)`, where `gone` is set if the client leaves. The body must have been read."""
    gone = threading.Event()

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        gone.set()

    watcher = asyncio.create_task(watch())
    try:
        return await asyncio.wrap_future(_threads.submit(work, gone))
    finally:
        watcher.cancel()
        gone.set()
