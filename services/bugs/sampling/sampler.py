"""What a rule hands back, and what it runs against."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from services.bugs.graph.graph import Graph
from services.bugs.graph.walks import NOTHING
from services.bugs.tape.tape import BoundTape, Tape
from services.compiled.frames import Floats, Frame, Ints, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.rng import Rng, seeded
from services.samplers.step import Clock, Step, tuning


class Context(Frame):
    """What the samplers of one chain share."""

    rng: Rng
    clock: Clock
    values: Saved[Floats]
    doubts: Saved[Floats]  # for each enumerated place, the summed probability of having moved
    failures: Saved[Floats]  # for each place, how often its exact draw could not be computed
    restoring: Ints  # whether anything reads the nodes that are summed out
    work: Floats  # what the chain's tapes have done, in about nanoseconds, but counted and not timed

    def bound(self, tape: Tape) -> BoundTape:
        return tape.bind(self.values, self.rng, self.work)


def new_context(graph: Graph, seed: np.random.SeedSequence, clock: Clock) -> Context:
    values, doubts, failures = (unshared(graph.state_size) for _ in range(3))
    values[:], doubts[:] = 1, np.nan
    return Context(
        rng=seeded(seed),
        clock=clock,
        values=values,
        doubts=doubts,
        failures=failures,
        restoring=np.ones(1, np.int64),
        work=unshared(1),
    )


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
    rescaled: Ints = field(default_factory=lambda: NOTHING)
    """Scales that it moves so well that they need no slice of their own."""
    aside: bool = False
    """Whether it only draws what the chain itself does not need."""
