"""Short runs on a scratch chain, by which modes are weighed and sweeps are raced."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from services.compiled.frames import Floats, in_turn, saved_arrays
from services.models.base import ModelState
from services.samplers.chain import Chain, Recorder
from services.samplers.chunks import advance_in_chunks
from services.samplers.jumps import Copy
from services.samplers.step import Step
from services.samplers.target import Target
from services.warmup.budget import GRADIENTS_PER_SWEEP, Budget


def positions(target: Target) -> Recorder:
    row = np.zeros(target.dimension)
    read = in_turn(target.pull, Copy(count=len(row), source=target.position, destination=row))
    return Recorder(read, row, np.arange(len(row)))


class Pilot:
    def __init__(self, state: ModelState, budget: Budget) -> None:
        self.state, self.budget = state, budget
        self._values = [
            (each, each.copy()) for each in saved_arrays(state.frame, but=(state.rng, state.clock))
        ]

    def reset(self) -> None:
        """Back to the chain's own start, and so to the discrete values on which the climbs were made."""
        for array, start in self._values:
            array[:] = start

    def tuned(
        self,
        steps: Callable[[ModelState], list[Step]],
        recorder: Recorder,
        sweeps: int,
        thin: int = 1,
        height: Callable[[], float] = float,
    ) -> Chain | None:
        """None if its `height` gets lost. That is checked early, as samplers are slow without a density."""
        clock = self.state.clock
        clock.iteration, clock.burn_in, clock.divergences = 0, sweeps, 0
        chain = Chain(clock, steps(self.state), recorder, thin)
        while chain.iteration < sweeps:
            chain.advance(length := min(2 + chain.iteration, 20, sweeps - chain.iteration))
            self.budget.spend(GRADIENTS_PER_SWEEP * length)
            recorder.refresh()
            if not math.isfinite(height()):
                return None
        return chain

    def blocks(self, chain: Chain, sweeps: int, most: int) -> Iterator[Floats]:
        """Of further draws, each of at most so many sweeps."""
        yield from advance_in_chunks(chain, chain.iteration + sweeps, most, self.budget.pulse)
        self.budget.spend(GRADIENTS_PER_SWEEP * sweeps)
