"""One transition in a chain's sweep, and what all the transitions of a chain share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from services.compiled.frames import Frame, Routine, Saved
from services.compiled.jit import inlined


class Clock(Frame):
    """Where a chain stands. Steps count proposals and divergences here, after burn-in only."""

    burn_in: int
    iteration: Saved[int] = 0
    proposed: Saved[int] = 0
    accepted: Saved[float] = 0.0
    divergences: Saved[int] = 0


@inlined
def tuning(clock: Clock) -> bool:
    return clock.iteration < clock.burn_in


@dataclass(frozen=True)
class Step:
    """A routine that leaves the posterior invariant, with its entry in the result's `sampler`."""

    routine: Routine
    method: str
    parameters: Sequence[str]
    settings: Callable[[], dict[str, Any]] = dict
    """The tuned settings as they now stand, as JSON values."""
