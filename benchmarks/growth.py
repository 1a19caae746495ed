"""How a job's time and memory grow at ten times the data and ten times the draws.

usage: python -m benchmarks.growth

Each figure is from HTTP request to stored summary on one thread, with the worker's peak memory (Linux only).
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workloads import WORKLOADS
from tests.servers import Server


def measure(server: Server, spec: dict[str, Any]) -> str:
    server.run(spec | {"iterations": 10, "burn_in": 10})  # loads its kernels
    status = Path(f"/proc/{server.workers()[-1].pid}/status")
    status.with_name("clear_refs").write_text("5")  # resets the peak
    started = time.perf_counter()
    server.run(spec)
    seconds = time.perf_counter() - started
    peak = next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return f"{seconds:.3g} s, {peak / 1024:.0f} MiB"


def main() -> None:
    print("| workload | as it is | 10x the data | 10x the draws |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        for label, form in (("built in", "builtin_spec"), ("BUGS", "bugs_spec")):
            for name, make in WORKLOADS.items():
                usual = make(np.random.default_rng(1))
                if usual.builtin or label == "BUGS":
                    spec, larger = (
                        getattr(each, form)()
                        for each in (usual, make(np.random.default_rng(1), 10 * usual.data["n"]))
                    )
                    longer = spec | {"iterations": 10 * spec["iterations"]}
                    print(
                        f"| {name}, {label} | {' | '.join(measure(server, each) for each in (spec, larger, longer))} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
