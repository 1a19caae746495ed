"""The doubts of nodes that are drawn exactly without being weighed one by one: how often they moved."""

import numpy as np
from numpy.typing import NDArray

from services.bugs.sampling.sampler import Context
from services.compiled.frames import Floats, Ints, Routine, unshared
from services.compiled.lowering import call
from services.samplers.step import tuning


class CountMoves(Routine):
    context: Context
    draw: Routine
    count: int
    places: Ints
    before: Floats

    def run(self) -> float:
        values, doubts = self.context.values, self.context.doubts
        for i in range(self.count):
            self.before[i] = values[self.places[i]]
        call(self.draw)
        for i in range(0 if tuning(self.context.clock) else self.count):
            doubts[self.places[i]] += values[self.places[i]] != self.before[i]
        return 0.0


def counting_moves(context: Context, places: NDArray[np.int32], draw: Routine) -> Routine:
    context.doubts[places] = 0
    return CountMoves(
        context=context,
        draw=draw,
        count=len(places),
        places=places.astype(np.int64),
        before=unshared(len(places)),
    )
