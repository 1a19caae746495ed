"""Stan programs: the smallest bulk ESS per CPU second, from request to stored summary, beside stanli.

usage: python -m benchmarks.stan PEERS_PYTHON [NAME ...] [--posteriordb FOLDER] [--data FILE] [--keep FOLDER]

--posteriordb  a copy of stan-dev/posteriordb; without it, the Stan programs of benchmarks/shapes are run
--data         takes those programs' data from a JSON object of {name: {data}}, instead of simulating them
--keep         holds stanli's draws and times from one run to the next
--cap          the CPU seconds after which a run of stanli is given up
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import arviz as az
import numpy as np

from benchmarks.__main__ import least_ess
from benchmarks.runs import Run, cpu_seconds, kept, run_stanli
from benchmarks.shapes.workloads import HIDDEN_STATES, PROGRAMS, spec_of
from benchmarks.stan.posteriordb import posteriors
from tests.servers import Server

SEEDS = (1, 2, 3)
LENGTHS = {"chains": 4, "burn_in": 1000, "iterations": 1000}  # Stan's defaults
AGREEMENT = 5  # Monte Carlo errors


def stanli_run(name: str, job: dict[str, Any], metric: str, options: argparse.Namespace) -> Run | None:
    measure = partial(run_stanli, options.python, LENGTHS | job, metric, options.cap)
    return kept(options.keep / f"{name} {metric}", measure)


def served(server: Server, job: dict[str, Any]) -> Iterator[tuple[Run, bool]]:
    """Each seed's run, and whether it was called converged."""
    spec = LENGTHS | {"model": {"name": "stan", "code": job["stan"]}, "data": job["data"]}
    for seed in SEEDS:
        started = cpu_seconds(server)
        done = server.run(spec | {"monitor": job["monitor"], "seed": seed})
        seconds, result = cpu_seconds(server) - started, done["result"]
        yield Run(server.draws(done), seconds, divergences=result["divergences"]), result["converged"]


def gap_between(one: Run, other: Run) -> float:
    errors = {name: np.hypot(az.mcse(draws), az.mcse(other.draws[name])) for name, draws in one.draws.items()}
    return max(
        (abs(one.draws[name].mean() - other.draws[name].mean()) / each).item()
        for name, each in errors.items()
    )


class Table:
    def __init__(self) -> None:
        self.ratios: list[float] = []
        self.gaps: list[float] = []
        self.divergences = np.zeros(2)
        print("| program | stanli | Chainyard | ratio | divergences a run | largest gap | converged |")
        print(f"| --- {'| ---: ' * 6}|")

    def add(self, name: str, peers: list[Run | None], ours: list[tuple[Run, bool]], gap: float) -> None:
        runs = [run for run, _ in ours]
        rate = sum(map(least_ess, runs)) / sum(run.seconds for run in runs)
        divergences, cells = np.mean([run.divergences for run in runs]), ["capped", "", "", ""]
        if best := max(filter(None, peers), key=lambda run: least_ess(run) / run.seconds, default=None):
            theirs = least_ess(best) / best.seconds
            self.ratios.append(rate / theirs)
            self.divergences += best.divergences, divergences
            cells = [f"{theirs:,.0f}", "", f"{self.ratios[-1]:,.1f}x", f"{best.divergences} and "]
        cells[1], cells[3] = f"{rate:,.0f}", f"{cells[3]}{divergences:.1f}"
        self.gaps.append(gap)
        converged = f"{sum(verdict for _, verdict in ours)} of {len(ours)}"
        print(f"| {name} | {' | '.join(cells)} | {gap:.1f} | {converged} |", flush=True)

    def close(self, least_wanted: float, mean_wanted: float) -> None:
        least, mean = min(self.ratios), geometric_mean(self.ratios)
        met = "met" if least >= least_wanted and mean >= mean_wanted else "MISSED"
        print(f"\n{len(self.ratios)} ratios: least {least:.1f}x, geometric mean {mean:.1f}x; ", end="")
        print(f"targets {least_wanted}x and {mean_wanted}x: {met}")
        print("Divergences in those: stanli {:.0f}, Chainyard {:.0f}".format(*self.divergences))
        agreeing = sum(gap < AGREEMENT for gap in self.gaps)
        print(f"{agreeing} of {len(self.gaps)} agree within {AGREEMENT} Monte Carlo errors on every seed")


def on_posteriordb(server: Server, options: argparse.Namespace) -> None:
    table = Table()
    for each in posteriors(options.posteriordb, options.only):
        job = {"stan": each.code, "data": each.data, "monitor": each.monitor}
        ours = list(served(server, job))
        gap = max(each.largest_gap(run.draws) for run, _ in ours)
        table.add(each.name, [stanli_run(each.name, job, "diag_e", options)], ours, gap)
    table.close(0, 5)


def on_hidden_states(server: Server, options: argparse.Namespace) -> None:
    table, given = Table(), json.loads(options.data.read_text()) if options.data else {}
    for simulate in HIDDEN_STATES:
        if (name := simulate.__name__) not in options.only and options.only:
            continue
        spec, code = spec_of(simulate)[0], (PROGRAMS / f"{name}.stan").read_text()
        job = {"stan": code, "data": given.get(name, spec)["data"], "monitor": spec["monitor"]}
        peers = [stanli_run(name, job, metric, options) for metric in ("diag_e", "dense_e")]
        ours = list(served(server, job))
        table.add(name, peers, ours, max(gap_between(run, next(filter(None, peers))) for run, _ in ours))
    table.close(0.8, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("only", nargs="*")
    for option in ("--posteriordb", "--data", "--keep"):
        parser.add_argument(option, type=Path)
    parser.add_argument("--cap", type=int, default=600)
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        options.keep = options.keep or Path(folder)
        options.keep.mkdir(exist_ok=True)
        # Two modes, so that this loads, or compiles, all the code that a job can need.
        code = "parameters { real x; } model { target += log_mix(0.3, -square(x - 9), -square(x)); }"
        server.run({"model": {"name": "stan", "code": code}, "iterations": 100, "seed": 1})
        (on_posteriordb if options.posteriordb else on_hidden_states)(server, options)


if __name__ == "__main__":
    main()
