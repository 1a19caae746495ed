"""A sweep over hyperparameters and the standardised effects z below them.

It has two ways to move. In turn: z by a rotation, on the factor at hand; then the hyperparameters by leaps
from a fitted t with z held, at one factorisation each. Or together, by NUTS, with the gradient taken back
through the factor. The first is far cheaper where the stand-in is good. NUTS always keeps a share, since it
reaches, and reports, what the fit does not describe.
"""

import math
from collections.abc import Sequence

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.vectors import copy
from services.samplers.adaptation import Moments, observe, tune
from services.samplers.ellipse import Ellipse
from services.samplers.nuts import Nuts
from services.samplers.rotation import Rotation
from services.samplers.step import Clock, tuning

SLICE_EVERY = 4  # sweeps; a leap can stick in a heavy tail, which a slice always leaves


class LatentSweep(Routine):
    clock: Clock
    pull: Routine
    standardize: Routine  # returns whether the position stands as it was
    push: Routine
    keep: Routine
    rotation: Rotation
    ellipse: Ellipse
    nuts: Nuts
    period: Saved[int]  # NUTS has one sweep in so many
    leaps: Saved[int]  # in each of the others
    # The rest serves burn-in, in which `retune` is called at the end of each stage.
    retune: Routine
    stage_end: Saved[int]
    hypers: Moments
    inner: Floats
    window_length: int
    stride: int
    window: Saved[Floats]
    tries: Saved[int] = 0
    acceptance: Saved[float] = 0.0
    trajectories: Saved[int] = 0
    steps: Saved[int] = 0

    def run(self) -> float:
        clock, ellipse = self.clock, self.ellipse
        call(self.pull)
        if not call(self.standardize):
            ellipse.last_position[0], self.nuts.evaluated = math.nan, 0
        if (clock.burn_in - 1 - clock.iteration) % self.period == 0:
            call(self.nuts)
            self.trajectories += 1
            self.steps += self.nuts.trajectory.steps
        elif clock.backward[0]:
            _move_hypers(self)
            _move_effects(self)
        else:
            _move_effects(self)
            _move_hypers(self)
        call(self.push)
        if clock.iteration < self.stage_end:
            _record(self)
        return 0.0


@compiled
def _move_effects(self: LatentSweep) -> None:
    clock, acceptance = self.clock, call(self.rotation)
    if tuning(clock):
        tuner = self.rotation.tuner
        tune(tuner, acceptance, clock.iteration + 2 >= clock.burn_in)
        tuner.scale = min(tuner.scale, 100.0)
    else:
        clock.proposed += 1
        clock.accepted += acceptance


@compiled
def _move_hypers(self: LatentSweep) -> None:
    ellipse = self.ellipse
    if not ellipse.size:
        return
    sliced = self.leaps - 1 if self.clock.backward[0] else 0
    for turn in range(self.leaps):
        is_leap = turn != sliced or self.clock.iteration % SLICE_EVERY != 1
        ellipse.leaps[0].is_chosen = is_leap
        call(self.keep)
        acceptance = call(ellipse)
        self.tries += is_leap
        self.acceptance += acceptance * is_leap


@compiled
def _record(self: LatentSweep) -> None:
    left, size = self.stage_end - 1 - self.clock.iteration, self.ellipse.dimension
    observe(self.hypers, self.inner)
    if left % self.stride == 0 and left < self.stride * self.window_length:
        copy(self.inner, shifted(self.window, left // self.stride * size), size)
    if left == 0:
        call(self.retune)


class BothWays(Routine):
    """Runs routines in turn, backward if the clock asks for that."""

    clock: Clock
    count: int
    routines: Sequence[Routine]

    def run(self) -> float:
        for turn in range(self.count):
            call(self.routines[self.count - 1 - turn if self.clock.backward[0] else turn])
        return 0.0
