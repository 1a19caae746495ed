"""A short run of a sweep, to plan by. It has a seed of its own, and its work is counted, not timed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from services.bugs.graph.graph import Graph
from services.bugs.sampling.sampler import Context, Sampler, new_context
from services.compiled.frames import Floats, Ints, Routine
from services.samplers.chain import Chain, Recorder
from services.samplers.step import Clock

WORK_PER_UPDATE = 8.0  # of one coordinate, beside its tapes
LONGER_LAG = 4

Start = Callable[[Context, np.random.SeedSequence], None]


@dataclass(frozen=True)
class Pilot:
    draws: Floats
    """Coordinate by sweep."""
    work: float
    """Of one sweep."""
    divergences: int

    @property
    def autocorrelations(self) -> Floats:
        """From one sweep to the next. A slow drift beneath quick noise shows only at a longer lag."""
        centred = self.draws - self.draws.mean(axis=1, keepdims=True)
        near, far = (
            (centred[:, lag:] * centred[:, :-lag]).sum(axis=1) / np.square(centred).sum(axis=1)
            for lag in (1, LONGER_LAG)
        )
        is_clear = far > 3 / np.sqrt(centred.shape[1])
        return np.nan_to_num(np.where(is_clear, np.maximum(near, abs(far) ** (1 / LONGER_LAG)), near), nan=1)

    @property
    def efficiency(self) -> float:
        """Effective draws for each unit of work, taking the slowest coordinate to be autoregressive."""
        slowest = self.autocorrelations.max(initial=0)
        return float((1 - slowest) / (1 + slowest)) / self.work


def pilot(graph: Graph, samplers: Sequence[Sampler], start: Start, watched: Ints, sweeps: int) -> Pilot:
    """Burns in for as many sweeps as it then keeps."""
    seed, clock = np.random.SeedSequence(0), Clock(burn_in=sweeps)
    context = new_context(graph, seed, clock)
    start(context, seed)
    context.restoring[0], places = 0, graph.place[watched].astype(np.int64)
    chain = Chain(
        clock, [sampler.step(context) for sampler in samplers], Recorder(Routine(), context.values, places), 1
    )
    chain.advance(sweeps)
    context.work[0] = 0
    draws, updates = (
        chain.advance(sweeps),
        sum(len(sampler.free) for sampler in samplers if not sampler.aside),
    )
    return Pilot(draws, context.work[0] / sweeps + WORK_PER_UPDATE * updates, clock.divergences)
