"""The classic BUGS examples, unchanged and without their starting values, against their benchmarks.

usage: python -m benchmarks.classic_bugs FOLDER [EXAMPLE ...]

FOLDER holds vol1 and vol2 of the examples. One without a benchmark is held against JAGS, run here.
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
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import plain_values
from services.datasets.reading import read_dataset
from services.diagnostics.mixing import ess_bulk, mcse_mean, rhat

TOLERANCE = 0.15  # of a posterior sd: the examples' own test
LENGTHS = {"seed": 1, "chains": 4, "burn_in": 1000, "iterations": 5000}
READ_BENCHMARK = """
source(commandArgs(TRUE)[1])
if (!is.matrix(benchstats)) benchstats <- t(benchstats)
cat(jsonlite::toJSON(list(names = as.character(rownames(benchstats)), rows = unname(benchstats)), digits = NA))
"""

Reference = dict[str, tuple[float, float, float]]
"""The mean, the sd and the mean's Monte Carlo error, by name."""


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

    def reference(self) -> Reference:
        if not self.benchmark.exists():
            longer = {"burn_in": 5000, "iterations": 20_000, "init": self.read("parameters in")}
            draws = run_jags(self.spec() | longer, glm=False).draws
            return {name: (each.mean(), each.std(), mcse_mean(each)) for name, each in draws.items()}
        command = ["Rscript", "-e", READ_BENCHMARK, self.benchmark]
        table = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        names = table["names"] or self.spec()["monitor"]
        return {name: (row[0], row[1], row[3]) for name, row in zip(names, table["rows"], strict=True)}


def verdict(run: Run, reference: Reference) -> str:
    varying = {name: figures for name, figures in reference.items() if figures[1] > 0}
    gaps = {name: abs(run.draws[name].mean() - mean) / sd for name, (mean, sd, _) in varying.items()}
    worst = max(gaps, key=lambda name: gaps[name])
    ess, mixing = (np.array([each(run.draws[name]) for name in varying]) for each in (ess_bulk, rhat))
    cells = [
        "agrees" if gaps[worst] < TOLERANCE else f"differs in {worst}",
        f"{gaps[worst]:.3f}",
        f"{np.nanmin(ess):,.0f}",
        f"{np.nanmax(mixing):.3f}",
        f"{run.divergences}",
        f"{run.sampling_seconds:.1f}",
    ]
    return " | ".join(cells)


def main(folder: Path, only: list[str]) -> None:
    print("| example | program | against | result | largest gap, in sds | least ESS | R-hat | divergences | seconds |")
    print("| --- " * 4 + "| ---: " * 5 + "|")
    for example in sorted(folder.glob("vol[12]/*")):
        scripts = sorted(example.glob("test*.cmd")) or sorted(example.glob("notest*.cmd"))
        for variant in map(Variant, scripts if example.name in (only or [example.name]) else []):
            try:
                outcome = verdict(run_chainyard(variant.spec()), variant.reference())
            except InvalidInput as fault:
                outcome = f"refused: {fault.detail}"
            against = "benchmark" if variant.benchmark.exists() else "JAGS"
            print(f"| {example.name} | {variant.program.name} | {against} | {outcome} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
