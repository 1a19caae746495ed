"""JAGS's side: run once, with and without its glm module, and kept beside the programs."""

import hashlib
import json
import math
import resource
import subprocess
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.public.agreement import reference
from benchmarks.runs import PEERS, jags_draws

BUDGET_SECONDS = 6
YARDSTICKS = 11
LENGTHS = ((4, 1000), (2, 1000), (2, 500), (2, 250))
"""Chains, and draws after as many of burn-in."""


def jags_results(path: Path, kept_drift: float) -> dict[str, dict[str, Any]]:
    """By sampler: a `fault`, or the `seconds`, the lengths and each quantity's `reference`."""
    content, kept = path.read_bytes(), path.parent / "jags" / path.name
    key = hashlib.sha256(content + repr((BUDGET_SECONDS, LENGTHS)).encode()).hexdigest()
    if not kept.exists() or json.loads(kept.read_text())["key"] != key:
        program = json.loads(content)
        results = {"JAGS": _run(program, glm=False), "JAGS glm": _run(program, glm=True)}
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(json.dumps({"key": key, "results": results}))
        return results
    return {
        sampler: run | {"seconds": run["seconds"] * kept_drift} if "seconds" in run else run
        for sampler, run in json.loads(kept.read_text())["results"].items()
    }


def drift(folder: Path) -> float:
    """What JAGS takes now, over what it took when its results were kept, on a few quick programs.

    A core whose twin is busy takes half as much CPU time again, which would otherwise pass for our gain.
    """
    ratios = []
    for kept in sorted(folder.glob("jags/*.json")):
        then, path = json.loads(kept.read_text())["results"]["JAGS"], folder / kept.name
        if 0.2 < then.get("seconds", 0) < 1.5 and path.exists():
            lengths = ((then["chains"], then["iterations"]),)
            now = _run(json.loads(path.read_text()), False, lengths)
            ratios += [now["seconds"] / then["seconds"]] if "seconds" in now else []
        if len(ratios) == YARDSTICKS:
            break
    return median(ratios or [1.0])


def _run(
    program: dict[str, Any], glm: bool, lengths: tuple[tuple[int, int], ...] = LENGTHS
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        job, out = Path(name, "job.json"), Path(name, "out")
        job.write_text(json.dumps(program | {"glm": glm, "budget": BUDGET_SECONDS, "lengths": lengths}))
        ended = subprocess.run(
            ["Rscript", PEERS / "jags_capped.R", job, out],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (3 * BUDGET_SECONDS,) * 2),
        )
        if ended.returncode:
            return {"fault": "over the cap" if ended.returncode < 0 else ended.stderr.decode()[-200:]}
        report = json.loads(out.with_suffix(".json").read_text())
        if "fault" in report:
            return {"fault": " ".join(report["fault"].split())[:200]}
        draws = jags_draws(report["shapes"], out.with_suffix(".bin"))
    chains, iterations = next(iter(draws.values())).shape
    quantities = reference(draws)
    if not any(math.isfinite(each["ess"]) for each in quantities.values()):
        return {"fault": "nothing that is monitored moves"}
    return {
        "seconds": report["seconds"],
        "chains": chains,
        "iterations": iterations,
        "quantities": quantities,
    }
