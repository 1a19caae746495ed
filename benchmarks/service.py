"""What the service adds to sampling: a restart, a request's latency, a cancel, and a second core.

python -m benchmarks.service
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from services.inference.examples import load_examples
from tests.integration.specs import ENDLESS, QUICK, until_it_has_draws
from tests.servers import Server

SMALL = QUICK | {"chains": 4, "iterations": 10_000, "monitor": ["theta", "lambda1", "lambda2"]}
LONG = QUICK | {"chains": 4, "iterations": 3_000_000, "thin": 100}


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = action()
    return time.perf_counter() - started, value


def request_to_result(server: Server, title: str, spec: dict[str, Any], repeats: int) -> float:
    runs = [timed(lambda: server.client.post("/v1/jobs?wait=300", json=spec)) for _ in range(repeats)]
    seconds = statistics.median(seconds for seconds, _ in runs)
    timings = [reply.json()["result"]["timing"] for _, reply in runs]
    parts = ", ".join(
        f"{name} {statistics.median(each[name] for each in timings):.4f}" for name in timings[0]
    )
    print(f"{title}: {1000 * seconds:,.1f} ms from request to result ({parts})", flush=True)
    return seconds


def main(folder: Path) -> None:
    nested = load_examples()["nested"] | {"monitor": None}
    with Server(folder, threads=1) as server:
        server.run(SMALL)  # compiles, if need be
        request_to_result(server, "change point, 4 x 10,000", SMALL, 31)
        request_to_result(server, "nested normal, 4 x 10,000", nested, 11)
        one = request_to_result(server, "a long run on one thread", LONG, 3)
    server = Server(folder, threads=2)
    try:
        print(f"restart to first result: {timed(lambda: server.start().run(SMALL))[0]:.2f} s")
        two = request_to_result(server, "a long run on two threads", LONG, 3)
        print(f"two threads against one: {one / two:.2f}x")
        job = server.submit(ENDLESS)
        until_it_has_draws(server, job)
        seconds, reply = timed(lambda: server.client.post(f"{job['links']['self']}/cancel"))
        print(f"cancel to {reply.json()['status']}: {seconds:.2f} s")
    finally:
        server.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
