"""How long a small job takes behind a full pool of hour-long ones, with as many again in the queue.

    python -m benchmarks.turns

Fails if any takes over 2 s.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tests.integration.cluster_servers import Redis, postgres
from tests.integration.specs import ENDLESS, QUICK, UNCHECKPOINTED
from tests.servers import Program, Server, eventually

KEYS = ("first", "second")
WORKERS = 2
REPEATS = 5
LONGEST_SECONDS = 2.0
LONG = {"sampling": ENDLESS | {"iterations": 10**10, "thin": 9973}, "evidence": UNCHECKPOINTED}


@contextmanager
def one_machine(folder: Path) -> Iterator[Server]:
    with Server(folder, api_keys=",".join(KEYS), workers=WORKERS) as server:
        yield server


@contextmanager
def celery(folder: Path) -> Iterator[Server]:
    with ExitStack() as stack:
        broker = Redis().start()
        stack.callback(broker.kill)
        settings = {"database_url": stack.enter_context(postgres()), "broker_url": broker.url}
        for index in range(WORKERS):
            command = ["-c", "from app.cli import main; main()", "worker"]
            stack.enter_context(Program(command, folder / f"{index}.log", settings)).process.stdout.readline()
        yield stack.enter_context(Server(folder, api_keys=",".join(KEYS), **settings))


def small_jobs(server: Server, key: str) -> list[float]:
    server.client.headers["Authorization"] = f"Bearer {key}"
    seconds = []
    for _ in range(REPEATS):
        time.sleep(0.3)
        started = time.perf_counter()
        server.run(QUICK)
        seconds.append(time.perf_counter() - started)
    server.client.headers["Authorization"] = f"Bearer {KEYS[0]}"
    return seconds


def behind(server: Server, long_spec: dict[str, Any], count: int) -> dict[str, list[float]]:
    jobs = [server.submit(long_spec) for _ in range(count)]
    eventually(lambda: all(server.get(job)["status"] == "running" for job in jobs[: count // 2]))
    found = {"its own key": small_jobs(server, KEYS[0]), "another key": small_jobs(server, KEYS[1])}
    for job in reversed(jobs):
        assert not server.get(job)["done"]
        server.client.delete(job["links"]["self"])
    return found


def main() -> None:
    print("| service | long jobs | of | median, s | slowest, s |\n| --- | --- | --- | ---: | ---: |")
    slowest = 0.0
    for name, start in {"one machine": one_machine, "Celery": celery}.items():
        with tempfile.TemporaryDirectory() as folder, start(Path(folder)) as server:
            small_jobs(server, KEYS[0])  # loads the kernels
            rows = {("none", ""): small_jobs(server, KEYS[0])}
            for kind, spec in LONG.items():
                rows |= {(kind, whose): each for whose, each in behind(server, spec, 2 * WORKERS).items()}
        for (kind, whose), seconds in rows.items():
            print(f"| {name} | {kind} | {whose} | {statistics.median(seconds):.2f} | {max(seconds):.2f} |")
            slowest = max(slowest, *seconds)
    sys.exit(slowest > LONGEST_SECONDS)


if __name__ == "__main__":
    main()
