"""How long a BUGS model takes to prepare, beside JAGS, and how time and memory grow with the data.

usage: python -m benchmarks.bugs_preparation

Ours is everything before the first sweep of four chains: the check at submission, the worker's own
build, the samplers and the starting values. JAGS's is `jags.model` for four chains, unadapted.
"""

import os
from typing import Any

import numpy as np

from benchmarks.runs import run_chainyard, run_jags, watch_memory
from benchmarks.workloads import WORKLOADS

SIZES = (10_000, 100_000)
NAMES = ("regression", "nested", "mixture", "logistic")
REPEATS = 3


def main() -> None:
    print("| program | observations | Chainyard, s | JAGS, s | ratio | Chainyard's peak, MiB |")
    print("| --- " + "| ---: " * 5 + "|")
    for size in SIZES:  # the smaller first, since a process seldom gives memory back
        for name in NAMES:
            workload = WORKLOADS[name](np.random.default_rng(1), size)
            spec: dict[str, Any] = workload.bugs_spec() | {
                "burn_in": 2,
                "iterations": 1,
                "monitor": workload.monitor[:1],
            }
            peak = watch_memory(os.getpid())
            ours = min(run_chainyard(spec).prepare_seconds for _ in range(REPEATS))
            theirs = run_jags(spec | {"iterations": 0}, glm=False).prepare_seconds
            print(
                f"| {name} | {size:,} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f}x | {peak():,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
