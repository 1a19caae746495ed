"""What figures and reports say about the runs of a comparison."""

from typing import Any

TIMED_SECONDS = 0.5
"""A run that is shorter than this is timed mostly by chance."""


def least_ess(run: dict[str, Any]) -> float | None:
    """The smallest bulk ESS, which unlike a speed is the same whenever the run is repeated."""
    known = [each["ess_bulk"] for each in run["parameters"].values() if each["ess_bulk"] is not None]
    is_stuck = any(warning["code"] == "stuck" for warning in run["warnings"])
    return None if is_stuck else min(known, default=None)


def is_timed(run: dict[str, Any]) -> bool:
    return run["timing"]["sampling_seconds"] >= TIMED_SECONDS


def run_labels(runs: list[dict[str, Any]]) -> list[str]:
    """Each run's proposal, with whatever sets it apart from the other runs."""
    labels = []
    for run in runs:
        proposal = run["proposal"]
        alike = [other["proposal"] for other in runs if other["proposal"]["type"] == proposal["type"]]
        own = {
            name: value for name, value in proposal.items() if any(each.get(name) != value for each in alike)
        }
        details = [
            value if isinstance(value, str) and value != "auto" else f"{name} {_brief(value)}"
            for name, value in own.items()
        ]
        if any(other["init"] != run["init"] for other in runs):
            details.append(f"from {_brief(run['init'])}")
        labels.append(", ".join([proposal["type"], *details]))
    return labels


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(each if name == "name" else f"{name}={_brief(each)}" for name, each in value.items())
    if isinstance(value, list):
        return f"({', '.join(map(_brief, value[:4]))}{', …' if len(value) > 4 else ''})"
    return f"{value:g}" if isinstance(value, float) else str(value)
