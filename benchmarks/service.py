"""What a second core gives a job, and how soon a cancel takes.

usage: python -m benchmarks.service

Virtual cores may share a physical one, so two separate services, each running half the chains, show
the most that this machine has to give.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tests.integration.specs import ENDLESS, QUICK, until_it_has_draws
from tests.servers import Server

LONG = QUICK | {"chains": 4, "iterations": 6_000_000, "thin": 100}
REPEATS = 9


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = action()
    return time.perf_counter() - started, value


def speed_ups(first: Server, second: Server, threaded: Server) -> tuple[float, float, float]:
    """The seconds on one thread, and its ratios to two threads and to two services."""
    alone, half = timed(lambda: first.run(LONG))[0], LONG | {"chains": 2}
    together = timed(lambda: threaded.run(LONG))[0]
    apart = timed(lambda: list(map(Server.wait, (first, second), [first.submit(half), second.submit(half)])))[
        0
    ]
    return alone, alone / together, alone / apart


def main(folder: Path) -> None:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(Server(Path(tempfile.mkdtemp(dir=folder)), threads=n)) for n in (1, 1, 2)
        ]
        for server in servers:
            server.run(QUICK)  # loads its kernels
        rounds = [speed_ups(*servers) for _ in range(REPEATS)]
        titles = ("seconds on one thread", "two threads against one", "two services against one")
        for title, figures in zip(titles, zip(*rounds, strict=True), strict=True):
            spread = f"from {min(figures):.2f} to {max(figures):.2f}"
            print(f"{title}: median {statistics.median(figures):.2f}, {spread}")
        job = server.submit(ENDLESS)
        until_it_has_draws(server, job)
        seconds, reply = timed(lambda: server.client.post(f"{job['links']['self']}/cancel"))
        print(f"cancel to {reply.json()['status']}: {seconds:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
