"""The smallest bulk ESS per CPU second, from request to stored summary, beside JAGS and stanli.

usage: python -m benchmarks.shapes PEERS_PYTHON [PROGRAM ...] [--keep FOLDER] [--data FILE ...]

--keep  holds the peers' draws and times from one run to the next
--data  takes data and JAGS's init from JSON lists of {name, data, init}, instead of simulating them
"""

import argparse
import json
import pickle
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import psutil

from benchmarks.__main__ import check_agreement, least_ess
from benchmarks.runs import Run, run_gradient_sampler, run_jags
from benchmarks.shapes.workloads import HIDDEN_STATES, PROGRAMS, SLOW_SHAPES, Simulator, spec_of
from tests.servers import Server

SEEDS = range(1, 6)


def cpu_seconds(server: Server) -> float:
    """Of the API and all its children, those that have ended too."""
    root = psutil.Process(server.process.pid)
    return sum(sum(each.cpu_times()[:4]) for each in (root, *root.children(recursive=True)))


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


def peers_of(name: str, spec: dict[str, Any], python: str) -> dict[str, Callable[[], Run]]:
    peers: dict[str, Callable[[], Run]] = {"JAGS": partial(with_jags, spec, False)}
    if not (twin := PROGRAMS / f"{name}.stan").exists():
        return peers | {"JAGS glm": partial(with_jags, spec, True)}
    job = spec | {"stan": twin.read_text(), "repeats": 1}
    return peers | {
        f"stanli {metric}": partial(run_gradient_sampler, python, "stanli", job | {"metric": metric})
        for metric in ("diag_e", "dense_e")
    }


def kept(file: Path, measure: Callable[[], Run]) -> Run:
    if not file.exists():
        file.write_bytes(pickle.dumps(measure()))
    return pickle.loads(file.read_bytes())


def table(
    programs: list[Simulator], rival: str, targets: tuple[float, float], server: Server, options: Any
) -> None:
    given = {each["name"]: each for file in options.data for each in json.loads(file.read_text())}
    print(f"\n| program | JAGS | {rival}, the better | Chainyard | ratio | divergences |")
    print(f"| --- {'| ---: ' * 5}|")
    ratios = []
    for simulate in programs:
        name, (spec, init) = simulate.__name__, spec_of(simulate)
        if name in given:
            spec, init = spec | {"data": given[name]["data"]}, given[name]["init"]
        peers = peers_of(name, spec | {"init": init}, options.python)
        runs = {peer: kept(options.keep / f"{name} {peer}", measure) for peer, measure in peers.items()}
        rates, ours = {peer: least_ess(run) / run.seconds for peer, run in runs.items()}, served(server, spec)
        check_agreement(runs | {"BUGS": ours[0]})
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
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        options.keep = options.keep or Path(folder)
        options.keep.mkdir(exist_ok=True)
        for programs, rival, targets in ((HIDDEN_STATES, "stanli", (1, 3)), (SLOW_SHAPES, "JAGS", (3, 10))):
            if chosen := [each for each in programs if each.__name__ in options.only or not options.only]:
                table(chosen, rival, targets, server, options)


if __name__ == "__main__":
    main()
