"""One transition in a chain's sweep, and what all the transitions of a chain share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from services.compiled.frames import Frame, Ints, Routine, Saved, unshared
from services.compiled.jit import inlined


class Clock(Frame):
    """Where a chain stands. Steps count proposals and divergences here, after burn-in only."""

    burn_in: int
    iteration: Saved[int] = 0
    proposed: Saved[int] = 0
    accepted: Saved[float] = 0.0
    divergences: Saved[int] = 0
    backward: Ints  # one flag, which asks a `tuned` step to take its parts in reverse order

    def __init__(self, **values: int) -> None:
        super().__init__(backward=unshared(1, np.int64), **values)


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
    tuned: bool = False
    """Its settings suit one mode at a time. It must be reversible where `Clock.backward` is a fair coin."""
    discounted: Callable[[], int] = int
    """How many of the clock's divergences do not count, since slices move the same coordinates beside it."""
