"""A sweep over hyperparameters and the standardised effects z below them.

A rotation moves z on the factor at hand, and leaps move the hyperparameters with z held, at one
factorisation each. Where the two are not independent, the rotation moves both, with the gradient taken back
through the factor. NUTS keeps a share of the sweeps, since it reaches, and reports, what the fit leaves out.
"""

import math
from collections.abc import Sequence

from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.vectors import copy
from services.samplers.adaptation import tune
from services.samplers.leap import Leap
from services.samplers.rotation import Rotation
from services.samplers.step import Clock, tuning
from services.samplers.trajectory import Trajectory


class LatentSweep(Routine):
    clock: Clock
    pull: Routine
    standardize: Routine  # returns whether the position stands as it was
    push: Routine
    keep: Routine
    height: Saved[Floats]  # the log density at the position, or NaN if that is not known
    rotation: Rotation
    leap: Leap
    nuts: Routine
    trajectory: Trajectory  # that of `nuts`
    period: Saved[int]  # NUTS has one sweep in so many
    rotations: Saved[int] = 1  # in each of the others
    leaps: Saved[int]  # in every one
    tries: Saved[int] = 0
    acceptance: Saved[float] = 0.0
    # The rest serves burn-in. `retune` is called at the end of each stage, with that stage's last draws.
    retune: Routine
    stage_end: Saved[int]
    inner: Floats
    trace_length: int
    traced_count: int
    traced: Ints  # the hyperparameters that leap, and then a few effects
    trace: Saved[Floats]
    window_length: int
    stride: int
    window: Saved[Floats]

    def run(self) -> float:
        clock = self.clock
        call(self.pull)
        if not call(self.standardize):
            self.height[0] = math.nan
        if clock.backward[0]:
            _leap(self)
        if (clock.burn_in - 1 - clock.iteration) % self.period == 0:
            call(self.nuts)
            self.height[0] = math.nan
        else:
            for _ in range(self.rotations):
                _rotate(self)
        if not clock.backward[0]:
            _leap(self)
        call(self.push)
        if clock.iteration < self.stage_end:
            _record(self)
        return 0.0


@compiled
def _find_height(self: LatentSweep) -> None:
    if math.isnan(self.height[0]):
        self.height[0] = call(self.rotation.density)


@compiled
def _rotate(self: LatentSweep) -> None:
    clock, tuner = self.clock, self.rotation.tuner
    _find_height(self)
    acceptance = call(self.rotation)
    if tuning(clock):
        tune(tuner, acceptance, clock.iteration + 2 >= clock.burn_in)
        tuner.scale = min(tuner.scale, 100.0)
    else:
        clock.proposed += 1
        clock.accepted += acceptance


@compiled
def _leap(self: LatentSweep) -> None:
    for _ in range(self.leaps):
        _find_height(self)
        call(self.keep)
        self.acceptance += call(self.leap)
        self.tries += 1


@compiled
def _record(self: LatentSweep) -> None:
    left, size = self.stage_end - 1 - self.clock.iteration, self.rotation.size
    for i in range(self.traced_count if left < self.trace_length else 0):
        self.trace[left * self.traced_count + i] = self.inner[self.traced[i]]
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
