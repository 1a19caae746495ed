"""The classic BUGS examples, unchanged and without their starting values, against their benchmarks.

usage: python -m benchmarks.classic_bugs FOLDER [EXAMPLE ...]

FOLDER holds vol1 and vol2 of the examples. A program without a benchmark, or that differs from it, is
held against JAGS, run here.
"""

import json
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import Run, run_chainyard, run_jags
from schemas.settings import Limits
from services.datasets.dataset import plain_values
from services.datasets.reading import read_dataset
from services.diagnostics.mixing import ess_bulk, rhat

TOLERANCE = 0.15  # of a posterior sd: the examples' own test
LENGTHS = {"seed": 1, "chains": 4, "burn_in": 1000, "iterations": 5000}
JAGS_LENGTHS = {"chains": 2, "burn_in": 2000, "iterations": 10_000}
READ_BENCHMARK = """
source(commandArgs(TRUE)[1])
if (!is.matrix(benchstats)) benchstats <- t(benchstats)
table <- list(names = as.character(rownames(benchstats)), rows = unname(benchstats))
cat(jsonlite::toJSON(table, digits = NA))
"""

Reference = dict[str, tuple[float, float]]
"""The mean and the sd, by name."""


@dataclass(frozen=True)
class Variant:
    script: Path

    def named(self, command: str) -> list[str]:
        return re.findall(rf'^\s*{command}\s+"?([\w.\[\]:,-]*[\w\]])', self.script.read_text(), re.MULTILINE)

    def read(self, command: str) -> dict[str, Any]:
        files = [self.script.with_name(name) for name in self.named(command)[:1]]
        columns = read_dataset(files[0].read_bytes(), Limits()).columns if files else {}
        return {name: plain_values(column) for name, column in columns.items()}

    @property
    def program(self) -> Path:
        return self.script.with_name(self.named("model in")[0])

    @property
    def benchmark(self) -> Path:
        return self.script.with_name(f"bench-{self.script.stem.removeprefix('no')}.R")

    def spec(self) -> dict[str, Any]:
        model = {"name": "bugs", "code": self.program.read_text()}
        monitor = self.named(r"monitor(?:\s+set)?")
        return LENGTHS | {"model": model, "data": self.read("data in"), "monitor": monitor}

    def from_jags(self) -> Reference:
        """JAGS gets the starting values that come with the example, and ten times as long if it is quick."""
        stochastic = set(re.findall(r"([\w.]+)\s*(?:\[[^~\n]*\])?\s*~", self.program.read_text()))
        init = {
            name: value for name, value in self.read("(?:parameters|inits) in").items() if name in stochastic
        }
        spec = self.spec() | JAGS_LENGTHS | {"init": init}
        run = run_jags(spec, glm=False)
        draws = (run_jags(spec | {"iterations": 100_000}, glm=False) if run.seconds < 15 else run).draws
        return {name: (each.mean(), each.std()) for name, each in draws.items()}

    def from_benchmark(self) -> Reference:
        command = ["Rscript", "-e", READ_BENCHMARK, self.benchmark]
        table = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        names = table["names"] or self.spec()["monitor"]
        return {name: (row[0], row[1]) for name, row in zip(names, table["rows"], strict=True)}


def largest_gap(run: Run, reference: Reference) -> float:
    return max(abs(run.draws[name].mean() - mean) / sd for name, (mean, sd) in reference.items() if sd > 0)


def row(variants: list[Variant]) -> list[str]:
    """The worst figures over an example's programs."""
    runs, gaps, against = [run_chainyard(variant.spec()) for variant in variants], [], "benchmark"
    for variant, run in zip(variants, runs, strict=True):
        gaps.append(largest_gap(run, variant.from_benchmark()) if variant.benchmark.exists() else np.inf)
        if gaps[-1] >= TOLERANCE:
            against = f"JAGS (benchmark: {gaps[-1]:.2f})" if variant.benchmark.exists() else "JAGS"
            gaps[-1] = largest_gap(run, variant.from_jags())
    draws = [each for run in runs for each in run.draws.values() if np.ptp(each) > 0]
    return [
        str(len(variants)),
        against,
        f"{max(gaps):.2f}" + (" (differs)" if max(gaps) >= TOLERANCE else ""),
        f"{min(map(ess_bulk, draws)):,.0f}",
        f"{max(map(rhat, draws)):.3f}",
        str(sum(run.divergences for run in runs)),
    ]


def main(folder: Path, only: list[str]) -> None:
    print("| example | programs | against | largest gap | least ESS | R-hat | divergences |")
    print("| --- | ---: | --- " + "| ---: " * 4 + "|")
    for example in sorted(folder.glob("vol[12]/*")):
        if example.name in (only or [example.name]):
            scripts = sorted(example.glob("test*.cmd")) or sorted(example.glob("notest*.cmd"))
            print(f"| {example.name} | {' | '.join(row([Variant(each) for each in scripts]))} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
