"""10,000 jobs, while workers and the service are killed and stopped 200 times at random.

    python -m benchmarks.chaos

Fails if a job is lost or stored twice, or if its draws differ from those of an undisturbed run.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from schemas.settings import Limits
from services.binding.examples import load_examples
from services.jobs.api.stored import StoredJob
from storage import jobs as job_rows
from storage.database import Database
from tests.integration.specs import ENDLESS, QUICK
from tests.servers import Server, eventually

KEYS = ("first", "second")
CLIENTS = 6
PATIENCE_SECONDS = 300
SMALL = [QUICK | {"seed": seed, "iterations": 200, "burn_in": 100} for seed in range(20)]
PROGRAM = load_examples()["bugs"] | {"iterations": 200, "burn_in": 200, "chains": 2}
CHECKPOINTED = ENDLESS | {"chains": 1, "iterations": 3_000_000}
LONG = ENDLESS | {"chains": 1, "iterations": 12_000_000}  # so it makes way, too
SPECS = [*SMALL, PROGRAM, CHECKPOINTED, LONG]


def spec_of(number: int) -> dict[str, Any]:
    for every, spec in ((2000, LONG), (250, CHECKPOINTED), (100, PROGRAM)):
        if number % every == 0:
            return spec
    return SMALL[number % len(SMALL)]


def run_job(server: Server, client: httpx.Client, number: int) -> str:
    """As a careful client would: it asks again, with the same key, until it hears that the job is done."""
    headers = {"Idempotency-Key": str(number), "Authorization": f"Bearer {KEYS[number % 3 == 0]}"}
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            reply = client.post(f"{server.url}/v1/jobs?wait=30", json=spec_of(number), headers=headers)
            if reply.status_code != 503 and reply.raise_for_status().json()["done"]:
                return reply.json()["id"]
        time.sleep(0.1)
    raise TimeoutError(f"job {number} never ended")


def a_worker(server: Server) -> psutil.Process:
    """One that is at work, if any is."""
    workers = eventually(server.workers)
    return random.choice([each for each in workers if each.status() == psutil.STATUS_RUNNING] or workers)


def freeze_a_worker(server: Server) -> None:
    worker = a_worker(server)
    worker.suspend()
    time.sleep(0.2)
    worker.resume()


def restart(number: int, whole_group: bool) -> Callable[[Server], None]:
    def disturb(server: Server) -> None:
        if whole_group:
            server.signal_group(number)
        server.stop(number)
        server.start()

    return disturb


# How many of each in 200. A restart takes seconds.
DISTURBANCES: dict[str, tuple[int, Callable[[Server], None]]] = {
    "a worker killed": (160, lambda server: a_worker(server).kill()),
    "a worker frozen": (20, freeze_a_worker),
    "the template killed": (4, lambda server: a_worker(server).parent().kill()),
    "the service killed": (5, restart(signal.SIGKILL, whole_group=False)),
    "the service stopped": (3, restart(signal.SIGTERM, whole_group=False)),
    "its group killed": (3, restart(signal.SIGKILL, whole_group=True)),
    "its group stopped": (5, restart(signal.SIGTERM, whole_group=True)),
}


def disturb(server: Server, name: str) -> None:
    while True:
        with suppress(psutil.NoSuchProcess):  # it ended by itself, which does not count
            return DISTURBANCES[name][1](server)


def count_wrong(server: Server, ids: list[str], undisturbed: list[str]) -> int:
    database, owners = (
        Database(server.settings["database_url"]),
        dict(server.query("SELECT id, owner FROM jobs")),
    )

    def draws(job_id: str) -> Any:
        with database.reading() as connection:
            row = job_rows.find(connection, owners[job_id], job_id)
        if row.status != "succeeded":
            print(f"job {job_id} {row.status}: {row.error}")
            return None
        stored = StoredJob(database, limits, row).draws()
        return stored.read(range(len(stored.quantities)), -stored.burn_in_length)

    limits = Limits()
    expected = [draws(job_id) for job_id in undisturbed]
    return sum(
        not np.array_equal(draws(job_id), expected[SPECS.index(spec_of(number))])
        for number, job_id in enumerate(ids)
    )


def main(jobs: int, disturbances: int, seed: int) -> None:
    random.seed(seed)
    counts = [count * -(-disturbances // 200) for count, _ in DISTURBANCES.values()]
    plan = random.sample(list(DISTURBANCES), disturbances, counts=counts)
    # One in each stretch. Three kills of one job before it can checkpoint would fail it, as they should.
    stretch = jobs // disturbances
    moments = [index * stretch + random.randrange(stretch // 2) for index in range(disturbances)]
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), workers=2, api_keys=",".join(KEYS)) as server,
        httpx.Client(timeout=60, trust_env=False) as client,
    ):
        server.client.headers["Authorization"] = f"Bearer {KEYS[0]}"
        undisturbed = [server.run(spec)["id"] for spec in SPECS]
        started, pool = time.perf_counter(), ThreadPoolExecutor(CLIENTS)
        try:
            pending = [pool.submit(run_job, server, client, number) for number in range(jobs)]
            for moment, name in zip(moments, plan, strict=True):
                eventually(lambda moment=moment: pending[moment].running() or pending[moment].done())
                disturb(server, name)
            ids = [each.result() for each in pending]
        finally:
            pool.shutdown(cancel_futures=True)
        seconds = time.perf_counter() - started
        [(stored, again)] = server.query("SELECT count(*), sum(attempts > 1) FROM jobs")
        wrong, log = count_wrong(server, ids, undisturbed), server.log()
        [(integrity,)] = server.query("PRAGMA integrity_check")
    print(
        f"{jobs:,} jobs in {seconds:.0f} s, under",
        ", ".join(f"{n} x {name}" for name, n in Counter(plan).items()),
    )
    print(f"{again} took several attempts; {log.count('resuming at')} resumed from a checkpoint")
    stored -= len(undisturbed)
    print(f"{stored:,} stored; {wrong} failed or differ; {log.count('Traceback')} tracebacks; {integrity=}")
    sys.exit(stored != jobs or len(set(ids)) != jobs or wrong > 0 or "Traceback" in log or integrity != "ok")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--disturbances", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    main(**vars(parser.parse_args()))
