"""Simulation-based calibration of every built-in proposal and every BUGS sampler rule.

usage: python -m benchmarks.calibration [--replications N] [--seed S] [WORD ...]

Words choose the cases whose names contain one. The level of 1% is shared among the cases, so the run fails
by chance once in a hundred. Its exit status is 1 if a case fails, or does not use the method that it is for.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np

from benchmarks.calibration_programs import PROGRAMS
from schemas.calibrate import CalibrateResult, CalibrateSpec
from services.inference import calibrate
from services.models.nested import NestedModel
from tests.models.cases import CASES, GENERAL, PARTICULAR
from tests.models.running import Scratch, run_job

LEVEL = 0.01
SETTINGS = {"kind": "calibrate", "chains": 2, "burn_in": 300, "iterations": 500}
SLOW_TO_MIX = ("walk", "independence", "hybrid", "centered")


def run(document: dict[str, Any]) -> CalibrateResult:
    if document["model"]["name"] != "nested_normal":
        return run_job(document)
    # Its mean has a flat prior. The posterior moves with the data, so any one true mean gives uniform ranks.
    spec = CalibrateSpec.model_validate(document)
    group = spec.data["group"]

    def simulate(seed: np.random.SeedSequence) -> Any:
        return NestedModel.simulate(
            spec.model, {"group": group}, {"mu": 3}, len(group), np.random.default_rng(seed)
        )

    return calibrate.calibrate(calibrate.settled(spec, simulate, Scratch()), simulate, Scratch())


def cases() -> dict[str, tuple[dict[str, Any], set[str]]]:
    """Each spec, with the methods that it has to use."""
    found: dict[str, tuple[dict[str, Any], set[str]]] = {}
    for model, case in CASES.items():
        for label, proposal in (GENERAL | PARTICULAR[model]).items():
            length = {"iterations": 4000} if any(word in label for word in SLOW_TO_MIX) else {}
            found[f"{model}, {label}"] = case | {"proposal": proposal} | length, set()
    for name, (methods, code, data, settings) in PROGRAMS.items():
        found[f"BUGS, {name}"] = {"model": {"name": "bugs", "code": code}, "data": data} | settings, methods
    return found


def run_case(name: str, replications: int, seed: int = 1) -> tuple[CalibrateResult, list[str]]:
    """With its faults. The level is shared among all the cases."""
    every = cases()
    (spec, methods), number = every[name], list(every).index(name)
    chosen = {"replications": replications, "seed": 1000 * seed + number, "level": LEVEL / len(every)}
    result = run(SETTINGS | spec | chosen)
    faults = [f"{name} {each.fault}" for name, each in result.quantities.items() if each.fault]
    return result, faults + [f"no {method}" for method in methods - result.methods.keys()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    is_sound = True
    print(
        "| case | methods | quantities | p-value | verdict | CPU s |\n"
        "| --- | --- | ---: | ---: | --- | ---: |"
    )
    for name in cases():
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        started = time.process_time()
        result, faults = run_case(name, arguments.replications, arguments.seed)
        p_value = min(1, len(result.quantities) * min(each.p_value for each in result.quantities.values()))
        is_sound &= result.calibrated and not faults
        remarks = [each.code for each in result.warnings if each.code != "not_calibrated"]
        verdict = ", ".join([*(faults or ["calibrated" if result.calibrated else "fails"]), *remarks])
        used = ", ".join(f"{method} ({count})" for method, count in result.methods.items())
        row = f"| {name} | {used} | {len(result.quantities)} | {p_value:.2g} | {verdict} |"
        print(f"{row} {time.process_time() - started:.1f} |", flush=True)
    sys.exit(not is_sound)


if __name__ == "__main__":
    main()
