"""The smallest bulk ESS per CPU second, preparation included, against the better of JAGS and JAGS with glm.

usage: python -m benchmarks.public FOLDER [--start-only] [PREFIX ...]

FOLDER holds a JSON file for each program, with its `code`, `data`, `monitor`, `origin` and a list of `inits`,
which only JAGS is timed with. JAGS's results are kept in FOLDER/jags, and each row in FOLDER/results.
`--start-only` runs a few sweeps of each program, with its `inits` and without, and lists the faults.
"""

import argparse
import json
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.public.agreement import agreement, least_ess
from benchmarks.public.jags import drift, jags_results
from benchmarks.public.ours import our_result
from services.jobs.precompiling.compilation import compile_everything

SAME_POSTERIOR = 5  # Monte Carlo errors; the largest of some thousands of gaps is about 4
FEW_PROGRAMS = 20  # too few to be worth timing JAGS again

Row = dict[str, Any]


def spec_of(program: dict[str, Any], chains: int, iterations: int) -> dict[str, Any]:
    """R2jags and jagsUI add the deviance themselves, and JAGS alone does not know it."""
    return {
        "model": {"name": "bugs", "code": program["code"]},
        "data": program["data"],
        "monitor": [name for name in program["monitor"] if name != "deviance"],
        "seed": 1,
        "chains": chains,
        "burn_in": iterations,
        "iterations": iterations,
    }


def measure(path: Path, kept_drift: float) -> Row:
    results = jags_results(path, kept_drift)
    runs = {name: run for name, run in results.items() if "fault" not in run}
    if not runs:
        return {"untimed": results["JAGS"]["fault"]}

    def rate(run: Row, names: list[str]) -> float:
        return least_ess(run["quantities"], names)[0] / run["seconds"]

    def moving(*sides: Row) -> list[str]:
        found = [side["quantities"] for side in sides]
        return [name for name in found[0] if all(each.get(name, {}).get("ess", 0) > 0 for each in found)]

    peer = max(runs, key=lambda name: rate(runs[name], moving(runs[name])))
    theirs = runs[peer]
    program = json.loads(path.read_text())
    spec = spec_of(program, theirs["chains"], theirs["iterations"])
    ours = our_result(spec, theirs["quantities"])
    if "fault" in ours:
        return ours
    if not (names := moving(theirs, ours)):
        return {"fault": "nothing moves that does in JAGS"}
    agreed = agreement(ours["quantities"], theirs["quantities"])
    if agreed["gap"] > SAME_POSTERIOR and program["inits"]:
        # We visit every mode unless told where to start, and authors choose among mirror images by inits.
        placed = our_result(spec | {"init": program["inits"][0]}, theirs["quantities"])
        if "fault" not in placed:
            agreed = agreement(placed["quantities"], theirs["quantities"]) | {
                "gap_without_inits": agreed["gap"]
            }
    return (
        {
            "ratio": rate(ours, names) / rate(theirs, names),
            "peer": peer,
            "lengths": [theirs["chains"], theirs["iterations"]],
            "seconds": [ours["seconds"], theirs["seconds"]],
            "least_ess": [least_ess(side["quantities"], names) for side in (ours, theirs)],
        }
        | agreed
        | {field: ours[field] for field in ("preparation", "samplers", "divergences")}
    )


def cells(row: Row) -> list[str]:
    if "ratio" not in row:
        return ["", "", "", "", row.get("fault") or f"not timed; JAGS: {row['untimed']}"]
    sides = [
        f"{ess:,.0f} in {took:.2f} s" for (ess, _), took in zip(row["least_ess"], row["seconds"], strict=True)
    ]
    remarks = ["SLOWER"] * (row["ratio"] < 1) + [f"DIFFERS on {row['gap_at'][0]}"] * (
        row["gap"] > SAME_POSTERIOR
    )
    if "gap_without_inits" in row:
        remarks.append(f"gap from its inits; without them {row['gap_without_inits']:.0f}")
    gap_shown = f"{row['gap']:.1f}" if row["compared"] else "unmixed"
    return [
        sides[0],
        sides[1] + " (glm)" * (row["peer"] != "JAGS"),
        f"{row['ratio']:.2f}",
        gap_shown,
        ", ".join(remarks),
    ]


def summary(rows: dict[str, Row]) -> str:
    tried = [row for row in rows.values() if "untimed" not in row]
    ratios = [row["ratio"] for row in tried if "ratio" in row]
    capped = sum(row.get("fault") == "over the cap" for row in tried)
    figures = f"{geometric_mean(ratios):.1f} | {median(ratios):.1f}" if ratios else " | "
    slower = sum(ratio < 1 for ratio in ratios) + capped
    differing = sum(row.get("gap", 0) > SAME_POSTERIOR for row in tried)
    return (
        f"{len(tried)} | {figures} | {slower} | {capped} | {len(tried) - len(ratios) - capped} | {differing}"
    )


def compare(paths: list[Path]) -> None:
    kept_drift = drift(paths[0].parent) if len(paths) > FEW_PROGRAMS else 1.0
    print(f"JAGS's kept times are multiplied by {kept_drift:.2f}, for the machine's present speed.\n")
    print(
        "| program | Chainyard's least ESS | JAGS's | ratio | largest gap | |\n| --- "
        + "| ---: " * 4
        + "| --- |"
    )
    rows = {}
    for path in paths:
        rows[path.stem] = measure(path, kept_drift)
        (path.parent / "results").mkdir(exist_ok=True)
        (path.parent / "results" / path.name).write_text(json.dumps(rows[path.stem]))
        print(f"| {path.stem} | {' | '.join(cells(rows[path.stem]))} |", flush=True)
    print("\n| source | programs | geometric mean | median | slower | over the cap | failed | differing |")
    print("| --- " + "| ---: " * 7 + "|")
    for source in dict.fromkeys(name.partition("-")[0] for name in rows):
        its_rows = {name: row for name, row in rows.items() if name.partition("-")[0] == source}
        print(f"| {source} | {summary(its_rows)} |")
    print(f"| all | {summary(rows)} |")


def start_each(paths: list[Path]) -> None:
    for path in paths:
        program = json.loads(path.read_text())
        spec = spec_of(program, 1, 5)
        fault = our_result(spec, {}).get("fault")
        if (
            not fault
            and program["inits"]
            and (fault := our_result(spec | {"init": program["inits"][0]}, {}).get("fault"))
        ):
            fault = f"with its inits, {fault}"
        if fault:
            print(f"{path.stem}: {fault}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("prefixes", nargs="*")
    parser.add_argument("--start-only", action="store_true")
    arguments = parser.parse_intermixed_args()
    chosen = [
        each
        for each in sorted(arguments.folder.glob("*.json"))
        if each.stem.startswith(tuple(arguments.prefixes or [""]))
    ]
    threadpool_limits(1)
    compile_everything()
    (start_each if arguments.start_only else compare)(chosen)
