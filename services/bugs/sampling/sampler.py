"""What a rule hands back, and what it runs against."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from services.bugs.graph.walks import NOTHING
from services.bugs.tape.tape import BoundTape, Tape
from services.compiled.frames import Floats, Frame, Ints, Saved
from services.compiled.jit import compiled
from services.compiled.rng import Rng
from services.samplers.step import Clock, Step, tuning


class Context(Frame):
    """What the samplers of one chain share."""

    rng: Rng
    clock: Clock
    values: Saved[Floats]
    doubts: Saved[Floats]  # for each enumerated place, the summed probability of having moved
    failures: Saved[Floats]  # for each place, how often its exact draw could not be computed

    def bound(self, tape: Tape) -> BoundTape:
        return tape.bind(self.values, self.rng)


@compiled
def store(context: Context, place: int, value: float) -> None:
    """A draw that is not finite is counted, and the old value kept."""
    if math.isfinite(value):
        context.values[place] = value
    elif not tuning(context.clock):
        context.failures[place] += 1


@dataclass(frozen=True)
class Sampler:
    """Planned once for a model, and made into a step for each chain."""

    free: Ints
    step: Callable[[Context], Step]
    standardized: Ints = field(default_factory=lambda: NOTHING)
    """Effects that it moves in step with their scale."""
