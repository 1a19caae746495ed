"""When `until` looks at the chains, and what it says if they never satisfy it."""

from collections.abc import Iterator

from schemas.base import JobWarning
from schemas.sampling import StopReason, Until

GROWTH = 1.5
STAGE_SHARE = 0.25


def checks(first: int, until: Until) -> Iterator[tuple[int, float, float]]:
    """Iteration counts that depend on the spec alone, each with its stretch of the progress bar.

    They grow geometrically, so all the checks together cost about three summaries.
    """
    assert until.max_iterations is not None
    iterations, low = first, 0.0
    while iterations < until.max_iterations:
        high = low + (1 - low) * STAGE_SHARE
        yield iterations, low, high
        iterations, low = int(iterations * GROWTH) + 1, high
    yield until.max_iterations, low, 1.0


def unmet_goal(until: Until | None, reason: StopReason) -> list[JobWarning]:
    if until is None or reason not in ("max_iterations", "max_seconds"):
        return []
    message = (
        f"Sampling stopped at `until.{reason}` before a check found ESS >= {until.ess:g} and "
        f"R-hat < {until.rhat:g} for every parameter. Extend the job, or raise that cap."
    )
    return [JobWarning(code="goal_not_met", message=message)]
