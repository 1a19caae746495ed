"""Workloads, made from `programs/` or read from a file.

Each is {"bugs": text, "stan": text, "monitor": names, "data": values}, and its texts have the same posterior.
"""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.multilevel.held_out import HELD_OUT
from benchmarks.multilevel.simulation import Simulator
from benchmarks.multilevel.tuning import TUNING
from benchmarks.shapes.workloads import plain
from schemas.settings import Limits
from services.stan.source import Source

PROGRAMS = Path(__file__).with_name("programs")
LISTS = {"tuning": TUNING, "held_out": HELD_OUT}

Workload = dict[str, Any]


def workload_of(simulate: Simulator, scale: float = 1) -> Workload:
    monitor, data = simulate(np.random.default_rng(1), scale)
    return {
        "bugs": (PROGRAMS / f"{simulate.__name__}.bug").read_text(),
        "stan": (PROGRAMS / f"{simulate.__name__}.stan").read_text(),
        "monitor": monitor.split(),
        "data": plain(data),
    }


def workloads(scale: float = 1) -> dict[str, Workload]:
    """Those of both lists. `scale` multiplies their rows."""
    return {each.__name__: workload_of(each, scale) for each in (*TUNING, *HELD_OUT)}


def stan_data(workload: Workload) -> dict[str, Any]:
    """Only what the Stan text declares: stanli refuses a missing value even in a variable that it ignores."""
    declared = {each.name for each in Source(workload["stan"], Limits()).declarations("data")}
    return {name: value for name, value in workload["data"].items() if name in declared}


def chosen(names: Collection[str], file: Path | None, scale: float = 1) -> dict[str, dict[str, Workload]]:
    """By list, and then by name. `names` may have programs and lists; none means all."""
    lists: dict[str, dict[str, Any]] = (
        {file.stem: json.loads(file.read_text())}
        if file
        else {title: {each.__name__: each for each in programs} for title, programs in LISTS.items()}
    )
    known = [*lists, *(name for members in lists.values() for name in members)]
    if unknown := [name for name in names if name not in known]:
        raise SystemExit(f"Unknown: {', '.join(unknown)}. The choices are {', '.join(known)}.")
    found: dict[str, dict[str, Workload]] = {}
    for title, members in lists.items():
        for name, each in members.items():
            if not names or name in names or title in names:
                found.setdefault(title, {})[name] = each if file else workload_of(each, scale)
    return found
