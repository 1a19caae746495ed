"""How a job stands, in words; and while it runs, its chains so far."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.problems import Conflict, NotFound
from services.draws import Draws
from services.jobs.api.stored import StoredJob
from services.plots.source import Source

TRACES, TRACED_CHAINS, POINTS = 4, 8, 300
PHASES = {
    "compiling": "Compiling the sampler, which happens only once",
    "warming_up": "Warming up",
    "summarizing": "Summarising the draws",
    "paused": "Paused for another job",
}


@dataclass(frozen=True)
class Standing:
    tone: str
    words: str
    remark: str = ""


def standing_of(row: Any, queue_position: int | None = None) -> Standing:
    """From the job's row alone, so that a list reads no results."""
    if row.status == "queued":
        return Standing("neutral", "Queued", f"number {queue_position} in line" if queue_position else "")
    if row.status == "running":
        return Standing("neutral", PHASES.get(row.phase, "Running"), _time_left(row.seconds_left))
    if row.status == "failed":
        return Standing("bad", "Failed", row.error["message"])
    warnings = f"{row.warning_count:,} warning{'s' * (row.warning_count > 1)}" if row.warning_count else ""
    if row.status == "cancelled":
        return Standing("neutral", "Cancelled")
    if row.converged is None:
        return Standing("neutral" if warnings else "good", "Finished", warnings)
    return (
        Standing("good", "Converged", warnings)
        if row.converged
        else Standing("bad", "Not converged", warnings)
    )


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    size, unit = next(
        each
        for each in ((86_400, "days"), (3600, "h"), (60, "min"), (1, "s"))
        if seconds >= 2 * each[0] or each[0] == 1
    )
    return f"about {max(1, round(seconds / size)):,} {unit} left"


def traces_of(job: StoredJob) -> dict[str, Any] | None:
    """A few quantities at evenly spaced draws, burn-in included. Of a comparison, its latest run."""
    if not job.row.stored_quantities:
        return None
    runs = len(job.spec.proposals) * len(job.spec.inits or [None]) if job.kind == "compare" else 1
    for run in reversed(range(runs)):
        with suppress(Conflict, NotFound):
            source = Source(job, run=run)
            return _traces(source, source.draws) | {
                "run": f"Run {run}, of runs 0 to {runs - 1}." if runs > 1 else ""
            }
    return None


def _traces(source: Source, draws: Draws) -> dict[str, Any]:
    shown, first = source.shown(TRACES), -draws.burn_in_length
    # A power of two, so that the points already drawn stay where they are as the chains grow.
    step = 2 ** ((draws.length - first) // POINTS).bit_length()
    values = draws.read(shown.indices, first, draws.length, step)[:, :TRACED_CHAINS]
    return {
        "iterations": [(place - first + 1) * draws.thin for place in range(first, draws.length, step)],
        "burn_in": draws.burn_in_length * draws.thin,
        "names": shown.names,
        "values": np.where(np.isfinite(values), values, np.array(None)).tolist(),
    }
