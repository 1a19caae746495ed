"""The smallest bulk ESS per second, as ArviZ counts it, beside JAGS, stanli and nutpie on one core.

usage: python -m benchmarks PEERS_PYTHON [WORKLOAD ...]
"""

import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

from benchmarks.runs import Run, run_chainyard, run_gradient_sampler, run_jags
from benchmarks.workloads import WORKLOADS, Workload
from tests.servers import Server

with warnings.catch_warnings(action="ignore"):
    import arviz as az

REPEATS = 7
JAGS = ("JAGS", "JAGS glm")
GRADIENT = ("stanli", "nutpie")
OURS = ("built in", "built in, HTTP", "BUGS")
SAME_POSTERIOR = 6  # Monte Carlo errors


def least_ess(run: Run) -> float:
    return min(float(az.ess(draws)) for draws in run.draws.values())


def arviz_seconds(run: Run) -> float:
    started = time.perf_counter()
    for draws in run.draws.values():
        az.ess(draws), az.ess(draws, method="tail"), az.rhat(draws), az.mcse(draws)
    return time.perf_counter() - started


def check_agreement(runs: dict[str, Run]) -> None:
    """A fast wrong answer counts for nothing, whoever gives it."""
    ours = runs["BUGS"].draws
    for sampler, run in runs.items():
        for name, draws in run.draws.items():
            gap = abs(draws.mean() - ours[name].mean()) / np.hypot(az.mcse(draws), az.mcse(ours[name]))
            if gap > SAME_POSTERIOR:
                print(
                    f"  {sampler} and BUGS differ on {name} by {gap.item():.1f} Monte Carlo errors",
                    file=sys.stderr,
                )


def typical(measure: Callable[[], Run]) -> Run:
    """The median of several runs, after one that may have had to compile."""
    runs = [measure() for _ in range(REPEATS + 1)][1:]
    return sorted(runs, key=lambda run: run.seconds)[REPEATS // 2]


def request_seconds(server: Server, spec: dict[str, Any]) -> float:
    def once() -> float:
        started = time.perf_counter()
        assert server.client.post("/v1/jobs?wait=300", json=spec).json()["status"] == "succeeded"
        return time.perf_counter() - started

    return median([once() for _ in range(REPEATS + 1)][1:])


def measure(name: str, workload: Workload, peers_python: str, server: Server) -> dict[str, float]:
    """ESS per second by sampler; under `... + ArviZ`, with the time of a summary added."""
    runs = {"BUGS": typical(lambda: run_chainyard(workload.bugs_spec()))}
    if workload.builtin:
        runs["built in"] = typical(lambda: run_chainyard(workload.builtin_spec()))
    for peer in JAGS if shutil.which("jags") and shutil.which("Rscript") else ():
        tries = [run_jags(workload.bugs_spec(), glm=peer != "JAGS")]
        tries += [
            run_jags(workload.bugs_spec(), glm=peer != "JAGS") for _ in range(2) if tries[0].seconds < 3
        ]
        runs[peer] = min(tries, key=lambda run: run.seconds)
    for peer in GRADIENT:
        job = workload.lengths() | {"name": name, "data": workload.data, "stan": workload.stan}
        runs[peer] = run_gradient_sampler(peers_python, peer, job)
    check_agreement(runs)
    rates = {}
    for sampler, run in runs.items():
        ess = least_ess(run)
        rates[sampler], rates[f"{sampler} + ArviZ"] = (
            ess / run.seconds,
            ess / (run.seconds + arviz_seconds(run)),
        )
    if workload.builtin:
        rates["built in, HTTP"] = least_ess(runs["built in"]) / request_seconds(
            server, workload.builtin_spec()
        )
    return rates


def report(table: dict[str, dict[str, float]]) -> None:
    def line(
        title: str, ours: str, peers: tuple[str, ...], each: float, mean: float = 0, only: str = ""
    ) -> None:
        ratios = {
            name: rates[ours] / max(rates[peer] for peer in peers if peer in rates)
            for name, rates in table.items()
            if ours in rates and any(peer in rates for peer in peers) and only in ("", name)
        }
        if ratios:
            overall = geometric_mean(ratios.values())
            met = "met" if min(ratios.values()) >= each and overall >= mean else "MISSED"
            target = f"each {each}x" + (f", mean {mean}x" if mean else "")
            shown = ", ".join(f"{name} {ratio:,.1f}x" for name, ratio in ratios.items())
            print(f"| {title} | {shown} | {overall:,.1f}x | {target} | {met} |")

    everyone = (*JAGS, *GRADIENT)
    print("\n| comparison | ratios | geometric mean | target | |\n| --- | --- | ---: | --- | --- |")
    line("built in, against the best peer", "built in", everyone, 15, 40)
    line("built in, against the best peer", "built in", everyone, 30, only="nested")
    line("HTTP request to stored summary", "built in, HTTP", tuple(f"{each} + ArviZ" for each in everyone), 5)
    line("BUGS, against JAGS on the same text", "BUGS", JAGS, 1.5, 15)
    line("BUGS, against stanli and nutpie", "BUGS", GRADIENT, 3, only="logistic")


def main(peers_python: str, names: list[str]) -> None:
    if hasattr(os, "sched_setaffinity"):  # peers and the service inherit it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if not shutil.which("jags"):
        print("JAGS is left out. On Debian: apt install jags r-cran-rjags r-cran-jsonlite\n")
    columns, table = (*JAGS, *GRADIENT, *OURS), {}
    print(f"| workload | {' | '.join(columns)} |\n| --- {'| ---: ' * len(columns)}|")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        for name in names or WORKLOADS:
            rates = table[name] = measure(
                name, WORKLOADS[name](np.random.default_rng(1)), peers_python, server
            )
            cells = (f"{float(f'{rates[each]:.3g}'):,.0f}" if each in rates else "" for each in columns)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    report(table)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
