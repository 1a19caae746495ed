"""How a job's time and memory grow at ten times the data and ten times the draws.

usage: python -m benchmarks.growth

Each figure is from HTTP request to stored summary on one thread, with the worker's peak memory (Linux only).
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import peak_memory, watch_memory
from benchmarks.workloads import WORKLOADS, Workload
from tests.servers import Server


def measure(server: Server, spec: dict[str, Any]) -> str:
    worker = server.worker_of(server.run(spec | {"iterations": 10, "burn_in": 10}))  # loads its kernels
    peak, started = watch_memory(worker.pid), time.perf_counter()
    job = server.run(spec)
    seconds = time.perf_counter() - started
    if server.worker_of(job) != worker:  # the first had grown, and was replaced
        peak = partial(peak_memory, server.worker_of(job).pid)
    return f"{seconds:.3g} s, {peak():.0f} MiB"


def row(server: Server, name: str, as_spec: Callable[[Workload], dict[str, Any]]) -> str:
    usual = WORKLOADS[name](np.random.default_rng(1))
    larger = WORKLOADS[name](np.random.default_rng(1), 10 * usual.data["n"])
    specs = as_spec(usual), as_spec(larger), as_spec(usual) | {"iterations": 10 * usual.iterations}
    return " | ".join(measure(server, spec) for spec in specs)


def main() -> None:
    print("| workload | as it is | 10x the data | 10x the draws |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        for name, make in WORKLOADS.items():
            if make(np.random.default_rng(1)).builtin:
                print(f"| {name}, built in | {row(server, name, Workload.builtin_spec)} |", flush=True)
        for name in WORKLOADS:
            print(f"| {name}, BUGS | {row(server, name, Workload.bugs_spec)} |", flush=True)


if __name__ == "__main__":
    main()
