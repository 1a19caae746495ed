"""Slices along the axes of NUTS's metric, for where its trajectories meet walls or crawl.

A slice finds its own step at each point, so walls, cliffs and long flat tails do not trouble it.
"""

import numpy as np

from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.compiled.lowering import call
from services.compiled.rng import Rng
from services.compiled.vectors import add_scaled, copy, fill
from services.samplers.metric import Metric, apply
from services.samplers.slice import slice_routine
from services.samplers.step import Clock
from services.samplers.target import Target


class Anchor(Routine):
    size: int
    position: Floats
    origin: Floats
    offsets: Floats

    def run(self) -> float:
        copy(self.position, self.origin, self.size)
        fill(self.offsets, 0.0, self.size)
        return 0.0


class AlongAxes(Routine):
    anchor: Anchor
    metric: Metric
    density: Routine

    def run(self) -> float:
        anchor = self.anchor
        apply(self.metric, self.metric.factor, anchor.offsets, anchor.position)
        add_scaled(anchor.origin, 1.0, anchor.position, anchor.size)
        return call(self.density)


def slices_along(metric: Metric, axes: int, target: Target, rng: Rng, clock: Clock) -> Routine:
    """Moves the target's position along the first few axes."""
    origin, offsets = unshared((2, target.dimension))
    anchor = Anchor(size=target.dimension, position=target.position, origin=origin, offsets=offsets)
    density = AlongAxes(anchor=anchor, metric=metric, density=target.density)
    return in_turn(anchor, slice_routine(rng, clock, density, offsets, np.arange(axes)[:, None]))
