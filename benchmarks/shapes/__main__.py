"""The smallest bulk ESS per CPU second, from request to stored summary, beside JAGS and stanli.

usage: python -m benchmarks.shapes PEERS_PYTHON [PROGRAM ...] [--keep FOLDER] [--data FILE ...]

--keep  holds the peers' draws and times from one run to the next
--data  takes data and JAGS's init from JSON objects of {name: {data, init}}, instead of simulating them
--cap   the CPU seconds after which a run of stanli is given up
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.__main__ import check_agreement, least_ess
from benchmarks.runs import Run, cpu_seconds, kept, run_jags, run_stanli
from benchmarks.shapes.workloads import HIDDEN_STATES, PROGRAMS, SLOW_SHAPES, Simulator, spec_of
from tests.servers import Server

SEEDS = range(1, 4)
BRIEFLY = {"chains": 2, "burn_in": 250, "iterations": 250}  # for JAGS where stanli is the rival: it is slow


def served(server: Server, spec: dict[str, Any]) -> list[Run]:
    """After one job that may have had to compile."""
    server.run(spec | {"iterations": 10, "chains": 1})
    runs = []
    for seed in SEEDS:
        started = cpu_seconds(server)
        job = server.run(spec | {"seed": seed})
        seconds = cpu_seconds(server) - started
        runs.append(Run(server.draws(job), seconds, divergences=job["result"]["divergences"]))
    return runs


def with_jags(spec: dict[str, Any], glm: bool) -> Run:
    run = run_jags(spec, glm)
    return replace(run, seconds=run.seconds + run.prepare_seconds)


def peers_of(name: str, spec: dict[str, Any], options: Any) -> dict[str, Callable[[], Run | None]]:
    if not (twin := PROGRAMS / f"{name}.stan").exists():
        return {"JAGS": partial(with_jags, spec, False), "JAGS glm": partial(with_jags, spec, True)}
    job = spec | {"stan": twin.read_text()}
    return {"JAGS": partial(with_jags, spec | BRIEFLY, False)} | {
        f"stanli {metric}": partial(run_stanli, options.python, job, metric, options.cap)
        for metric in ("diag_e", "dense_e")
    }


def table(
    programs: list[Simulator], rival: str, targets: tuple[float, float], server: Server, options: Any
) -> None:
    given = {name: each for file in options.data for name, each in json.loads(file.read_text()).items()}
    print(f"\n| program | JAGS | {rival}, the better | Chainyard | ratio | divergences |")
    print(f"| --- {'| ---: ' * 5}|")
    ratios = []
    for simulate in programs:
        name, (spec, init) = simulate.__name__, spec_of(simulate)
        if name in given:
            spec, init = spec | {"data": given[name]["data"]}, given[name]["init"]
        peers = peers_of(name, spec | {"init": init}, options)
        runs = {peer: run for peer in peers if (run := kept(options.keep / f"{name} {peer}", peers[peer]))}
        rates, ours = {peer: least_ess(run) / run.seconds for peer, run in runs.items()}, served(server, spec)
        check_agreement(
            {peer: run for peer, run in runs.items() if peer.startswith(rival)} | {"BUGS": ours[0]}
        )
        rate = sum(map(least_ess, ours)) / sum(run.seconds for run in ours)
        best = max(value for peer, value in rates.items() if peer.startswith(rival))
        ratios.append(rate / best)
        shown = " | ".join(f"{float(f'{value:.3g}'):,g}" for value in (rates["JAGS"], best, rate))
        print(
            f"| {name} | {shown} | {ratios[-1]:,.1f}x | {sum(run.divergences for run in ours)} |", flush=True
        )
    least, mean = min(ratios), geometric_mean(ratios)
    met = "met" if least >= targets[0] and mean >= targets[1] else "MISSED"
    print(f"\nLeast {least:.1f}x, geometric mean {mean:.1f}x; targets {targets[0]}x and {targets[1]}x: {met}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("only", nargs="*")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--data", type=Path, nargs="+", default=[])
    parser.add_argument("--cap", type=int, default=120)
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        options.keep = options.keep or Path(folder)
        options.keep.mkdir(exist_ok=True)
        for programs, rival, targets in ((HIDDEN_STATES, "stanli", (1, 3)), (SLOW_SHAPES, "JAGS", (3, 10))):
            if chosen := [each for each in programs if each.__name__ in options.only or not options.only]:
                table(chosen, rival, targets, server, options)


if __name__ == "__main__":
    main()
