"""The kernel: advances one chain by N iterations into a buffer, and checkpoints it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, Routine, saved_arrays
from services.compiled.lowering import call
from services.samplers.buffers import CACHE_LINE, draw_buffer, prefetch
from services.samplers.step import Clock, Step


class StaleCheckpoint(Exception):
    """The checkpoint comes from other samplers than these, so the chain must start again."""


@dataclass(frozen=True)
class Recorder:
    """After `refresh` has run, the quantities to store are `source[places]`."""

    refresh: Routine
    source: Floats
    places: Ints


class Sweeps(Routine):
    clock: Clock
    step_count: int
    steps: Sequence[Routine]
    refresh: Routine
    source: Floats
    width: int
    places: Ints
    thin: int
    iterations: int = 0
    capacity: int = 0
    buffer: Floats

    def run(self) -> float:
        clock = self.clock
        until_kept = self.thin - (clock.iteration - clock.burn_in) % self.thin
        kept = 0
        for _ in range(self.iterations):
            for step in range(self.step_count):
                call(self.steps[step])
            clock.iteration += 1
            until_kept -= 1
            if until_kept == 0:
                call(self.refresh)
                for quantity in range(self.width):
                    self.buffer[quantity * self.capacity + kept] = self.source[self.places[quantity]]
                # The processor cannot foresee so many rows at once. An eighth of them take their turn.
                for quantity in range(kept % CACHE_LINE, self.width, CACHE_LINE):
                    prefetch(self.buffer, quantity * self.capacity + kept + CACHE_LINE)
                kept += 1
                until_kept = self.thin
        return 0.0


def draws_kept(iteration: int, burn_in: int, thin: int) -> int:
    """How many draws a chain has kept, burn-in's included, once it has run `iteration` sweeps.

    Every `thin`-th sweep is kept, counting both ways from the end of burn-in.
    """
    return (iteration - burn_in) // thin - (-burn_in) // thin


class Chain:
    """Draws depend on how the chain was built and on nothing else: not on chunks or restores."""

    def __init__(
        self, clock: Clock, steps: Sequence[Step], recorder: Recorder, thin: int, state: Sequence[Frame] = ()
    ) -> None:
        """`state` lists any frames with `Saved` fields that the steps do not reach."""
        self.clock = clock
        self.steps = steps
        self._sweeps = Sweeps(
            clock=clock,
            step_count=len(steps),
            steps=[step.routine for step in steps],
            refresh=recorder.refresh,
            source=recorder.source,
            width=len(recorder.places),
            places=recorder.places,
            thin=thin,
            buffer=np.empty(0),
        )
        self._state = saved_arrays(self._sweeps, *state)
        layout = [step.method for step in steps], [(array.dtype.kind, array.size) for array in self._state]
        self._layout = hashlib.sha256(repr(layout).encode()).digest()[:8]

    @property
    def iteration(self) -> int:
        """Sweeps so far, burn-in's included."""
        return self.clock.iteration

    def advance(self, iterations: int) -> Floats:
        """Run without the GIL, and return the draws kept, one row for each quantity."""
        sweeps, start, burn_in = self._sweeps, self.iteration, self.clock.burn_in
        kept = draws_kept(start + iterations, burn_in, sweeps.thin) - draws_kept(start, burn_in, sweeps.thin)
        draws = draw_buffer(sweeps.width, kept)
        sweeps.iterations, sweeps.capacity, sweeps.buffer = iterations, kept, draws
        sweeps()
        sweeps.buffer = np.empty(0)
        return draws

    def save(self) -> bytes:
        return b"".join([self._layout, *(array.tobytes() for array in self._state)])

    def restore(self, checkpoint: bytes) -> None:
        if not checkpoint.startswith(self._layout):
            raise StaleCheckpoint
        offset = len(self._layout)
        for array in self._state:
            array[:] = np.frombuffer(checkpoint, array.dtype, array.size, offset)
            offset += array.nbytes
