"""1,000 small jobs from 20 clients on loopback, with a worker killed every 200 jobs.

    python -m benchmarks.load

Fails if a job is lost, differs from its twin of the same seed, or meets a locked database.
"""

import argparse
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from tests.integration.specs import QUICK
from tests.servers import Server

SEEDS = 10
JOBS_PER_KILL = 200
PROBE_SECONDS = 0.02


def run_jobs(server: Server, numbers: range) -> list[dict[str, Any]]:
    done = []
    with httpx.Client(base_url=server.url, timeout=130, trust_env=False) as client:
        for number in numbers:
            if number % JOBS_PER_KILL == JOBS_PER_KILL // 2:
                min(server.workers(), key=psutil.Process.create_time).kill()
            spec = QUICK | {"seed": number % SEEDS, "chains": 4, "iterations": 1000}
            done.append(client.post("/v1/jobs?wait=120", json=spec).raise_for_status().json())
    return done


def probe(server: Server, job: dict[str, Any], finished: threading.Event) -> list[float]:
    seconds = []
    while not finished.wait(PROBE_SECONDS):
        started = time.perf_counter()
        server.get(job)
        seconds.append(time.perf_counter() - started)
    return seconds


def main(jobs: int, clients: int) -> None:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), workers=2) as server:
        first, finished = server.run(QUICK), threading.Event()
        with ThreadPoolExecutor(clients + 1) as pool:
            probing = pool.submit(probe, server, first, finished)
            started = time.perf_counter()
            try:
                shares = pool.map(
                    lambda client: run_jobs(server, range(client, jobs, clients)), range(clients)
                )
                done = [job for share in shares for job in share]
            finally:
                finished.set()
            seconds = time.perf_counter() - started
        locked = server.log().count("database is locked")
    succeeded = [job for job in done if job["status"] == "succeeded"]
    answers = {(job["spec"]["seed"], str(job["result"]["parameters"])) for job in succeeded}
    median, p99 = 1000 * np.percentile(probing.result(), [50, 99])
    print(f"{len(succeeded)} of {jobs} jobs succeeded in {seconds:.1f} s: {jobs / seconds:.0f} jobs a second")
    print(f"{round(jobs / JOBS_PER_KILL)} kills; {sum(job['attempts'] > 1 for job in done)} jobs run again")
    print(f"a status request: median {median:.1f} ms, p99 {p99:.1f} ms")
    print(f"'database is locked': {locked}; distinct results: {len(answers)} from {min(SEEDS, jobs)} seeds")
    sys.exit(len(succeeded) < jobs or locked > 0 or len(answers) > SEEDS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--clients", type=int, default=20)
    main(**vars(parser.parse_args()))
