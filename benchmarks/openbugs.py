"""The OpenBUGS examples, unchanged and without their starting values: which run, and why the rest do not.

usage: python -m benchmarks.openbugs FOLDER [EXAMPLE ...]

FOLDER is a copy of the GitHub repository jsta/openbugs. Where the manual prints a table for an example
that JAGS cannot run, the posterior means are held against it.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import run_chainyard
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.language.pasted import decode_program
from services.datasets.dataset import plain_values
from services.datasets.reading import read_dataset
from services.diagnostics.mixing import ess_bulk, rhat

LENGTHS = {"seed": 1, "chains": 2, "burn_in": 500, "iterations": 1000}
PUBLISHED: dict[str, dict[str, list[float]]] = json.loads(
    Path(__file__).with_name("openbugs_published.json").read_text()
)
"""The mean and the sd, by example and name."""


def data_of(folder: Path, example: str) -> dict[str, Any]:
    files = sorted(folder.glob(f"{example}data.txt")) or sorted(folder.glob(f"{example}data[0-9].txt"))
    datasets = [read_dataset(each.read_bytes(), Limits()) for each in files]
    return {name: plain_values(column) for each in datasets for name, column in each.columns.items()}


def row(program: Path, example: str) -> list[str]:
    """Raises `InvalidInput` if the example is refused."""
    published, started = PUBLISHED.get(example, {}), time.process_time()
    model = {"name": "bugs", "code": decode_program(program.read_bytes())}
    spec = {"model": model, "data": data_of(program.parent, example), "monitor": list(published) or None}
    draws = run_chainyard(LENGTHS | spec).draws
    seconds = time.process_time() - started
    gaps = [abs(draws[name].mean() - mean) / sd for name, (mean, sd) in published.items()]
    moving = [each for each in draws.values() if np.ptp(each, axis=1).all()]
    return [
        f"{max(gaps):.2f} over {len(gaps)}" if gaps else "",
        f"{min(map(ess_bulk, moving)):,.0f}",
        f"{max(map(rhat, moving)):.3f}",
        f"{seconds:.1f}",
    ]


def main(folder: Path, only: list[str]) -> None:
    print("| example | largest gap, in sds | least ESS | R-hat | CPU seconds |")
    print("| --- " + "| ---: " * 4 + "|")
    ran, refused = 0, []
    for program in sorted(folder.rglob("*model.txt")):
        example = program.name.removesuffix("model.txt")
        if example in (only or [example]):
            try:
                print(f"| {example} | {' | '.join(row(program, example))} |", flush=True)
                ran += 1
            except InvalidInput as fault:
                refused.append(f"- {example}: {fault.detail}")
    print(f"\n{ran} of {ran + len(refused)} run. Refused:\n", *refused, sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
