"""Elliptical slices about a fitted Student t (Nishihara, Murray and Adams 2014), beside a dearer sampler.

Where a density is nearly normal, a slice gives an almost independent draw from one or two evaluations
and no gradient. Burn-in measures whether it is. The dearer sampler keeps a share of the sweeps
regardless, so it still reaches, and reports, whatever the fit does not describe.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from services.compiled.frames import Floats, Frame, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, exponential, fill_normal, gamma, uniform
from services.compiled.vectors import add_scaled, copy, dot
from services.samplers.adaptation import Moments, forget, moments, observe
from services.samplers.matrices import cholesky, multiply, same, solve_lower
from services.samplers.step import Clock, tuning
from services.samplers.target import Target

MOST_DIMENSIONS = 32
PERIOD, REPEATS = 8, 2  # the dearer sampler has one sweep in so many, and the others have so many slices
REFIT_EVERY, MEMORY = 25, 60  # sweeps
FIRST_SHARE, SECOND_SHARE = 0.05, 0.3  # of burn-in, at which draws for the fit begin, and begin again
MOST_SHRINKS = 60
NO_LEAPS, ALL_LEAPS = 0.6, 0.77  # their acceptance in burn-in, between which their share of the sweeps rises
RECOIL = 0.3


class Leaps(Frame):
    share: Saved[float] = 1.0
    recoil: Saved[float] = 0.0
    is_chosen: Saved[int] = 0  # for this sweep


class Ellipse(Routine):
    """Moves the first `size` coordinates. Returns 1 - cos(angle), whose mean is 1 for independent draws."""

    rng: Rng
    size: int
    dimension: int
    position: Floats
    density: Routine
    exclusive: int
    centre: Saved[Floats]
    factor: Saved[Floats]
    last_position: Saved[Floats]
    last_density: Saved[float] = math.nan
    leaping: int
    leaps: Sequence[Leaps]  # none unless `leaping`, so that other checkpoints keep their layout
    here: Floats  # these three are measured from the centre, where the fit is standard
    other: Floats
    trial: Floats

    def run(self) -> float:
        rng, size, df = self.rng, self.size, _degrees_of_freedom(self)
        if not (self.exclusive and same(self.position, self.last_position, self.dimension)):
            self.last_density = call(self.density)
            copy(self.position, self.last_position, self.dimension)
        for i in range(size):
            self.here[i] = self.position[i] - self.centre[i]
        solve_lower(self.factor, self.here, size)
        if self.leaping and self.leaps[0].is_chosen:
            return _leap(self)
        fill_normal(rng, self.other, size)
        spread = math.sqrt((df + dot(self.here, self.here, size)) / (2 * gamma(rng, (df + size) / 2)))
        height = self.last_density - _log_fit(self, self.here) - exponential(rng)
        angle = 2 * math.pi * uniform(rng)
        low, high = angle - 2 * math.pi, angle
        for _ in range(MOST_SHRINKS):
            cosine, sine = math.cos(angle), spread * math.sin(angle)
            for i in range(size):
                self.trial[i] = cosine * self.here[i] + sine * self.other[i]
            density = _density_at_trial(self)
            if height < density - _log_fit(self, self.trial) < math.inf:
                self.last_density = density
                copy(self.position, self.last_position, size)
                return 1 - cosine
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * uniform(rng)
        copy(self.last_position, self.position, size)
        return 0.0


@compiled
def _density_at_trial(self: Ellipse) -> float:
    multiply(self.factor, self.trial, self.position, self.size)
    add_scaled(self.centre, 1.0, self.position, self.size)
    return call(self.density)


@compiled
def _degrees_of_freedom(self: Ellipse) -> float:
    """Heavy tails are safe, but in more dimensions they make the fit's radius too unlike a normal's."""
    return 6.0 + 3 * self.size


@compiled
def _log_fit(self: Ellipse, standard: Floats) -> float:
    df = _degrees_of_freedom(self)
    return -(df + self.size) / 2 * math.log1p(dot(standard, standard, self.size) / df)


@compiled
def _leap(self: Ellipse) -> float:
    """One Metropolis proposal that keeps the fit invariant. Returns its probability of acceptance.

    In burn-in it is independent. Afterwards it is the point of an ellipse just past a right angle, so
    that draws are antithetic, as those of NUTS are. It costs one evaluation, but sticks in a heavy tail.
    """
    rng, size, df, recoil = self.rng, self.size, _degrees_of_freedom(self), self.leaps[0].recoil
    known, count = (dot(self.here, self.here, size), size) if recoil else (0.0, 0)
    fill_normal(rng, self.trial, size)
    spread = math.sqrt((1 - recoil**2) * (df + known) / (2 * gamma(rng, (df + count) / 2)))
    for i in range(size):
        self.trial[i] = spread * self.trial[i] - recoil * self.here[i]
    density = _density_at_trial(self)
    gain = density - _log_fit(self, self.trial) - self.last_density + _log_fit(self, self.here)
    if -exponential(rng) < gain and density < math.inf:
        self.last_density = density
        copy(self.position, self.last_position, size)
    copy(self.last_position, self.position, size)
    return math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0


class Alternate(Routine):
    clock: Clock
    ellipse: Ellipse
    dearer: Routine
    pull: Routine
    push: Routine
    least_jump: float
    first: int
    second: int
    draws: Moments
    covariance: Floats
    fitted: Saved[int] = 0
    trusted: Saved[int] = 0
    jump: Saved[float] = 0.0
    tries: Saved[int] = 0

    def run(self) -> float:
        clock, period, repeats = self.clock, PERIOD, REPEATS
        if self.ellipse.leaping:
            leaps = self.ellipse.leaps[0]
            leaps.is_chosen = uniform(self.ellipse.rng) < leaps.share
            period += int(PERIOD * leaps.share)
            repeats = 1 if leaps.is_chosen and self.trusted else REPEATS
        dearer = not self.trusted or (clock.burn_in - 1 - clock.iteration) % period == 0
        if dearer:
            call(self.dearer)
        if dearer and not (tuning(clock) and clock.iteration >= self.first):
            return 0.0
        call(self.pull)
        if not dearer or (self.fitted and not self.trusted and clock.iteration % 2):
            for _ in range(repeats):
                jump = call(self.ellipse)
                self.tries += tuning(clock)
                self.jump += (jump - self.jump) / min(self.tries, MEMORY) if tuning(clock) else 0.0
            call(self.push)
        if tuning(clock):
            _learn(self)
        return 0.0


@compiled
def _learn(self: Alternate) -> None:
    ellipse, draws, left = self.ellipse, self.draws, self.clock.burn_in - 1 - self.clock.iteration
    size = ellipse.size
    if self.clock.iteration == self.second and not self.trusted:
        forget(draws)  # the chain may not have settled before
    observe(draws, ellipse.position)
    if left % REFIT_EVERY:
        return
    # A little slack, so that noise does not switch it on and off.
    self.trusted = self.tries >= MEMORY // 3 and self.jump > self.least_jump - 0.1 * self.trusted
    if left == 0 and ellipse.leaping:
        ellipse.leaps[0].share = min(max((self.jump - NO_LEAPS) / (ALL_LEAPS - NO_LEAPS), 0.0), 1.0)
        ellipse.leaps[0].recoil = RECOIL
    for entry in range(size * size):
        self.covariance[entry] = draws.products[entry] / draws.count
    if draws.count >= 20 + 4 * size and cholesky(self.covariance, size):
        copy(self.covariance, ellipse.factor, size * size)
        copy(draws.mean, ellipse.centre, size)
        self.fitted = 1


def with_ellipses(
    dearer: Routine, target: Target, size: int, rng: Rng, clock: Clock, least_jump: float, leaps: bool = False
) -> tuple[Routine, Callable[[], float]]:
    """`dearer` is a whole step for the target's first `size` coordinates, with its pull and push.

    Slices are trusted if their mean jump is above `least_jump`. Also gives their share of the sweeps.
    With `leaps`, for a density that is dear to evaluate, those take the slices' place as far as they are
    accepted, and the dearer sampler then has half as many sweeps.
    """
    centre, here, other, trial = unshared((4, size))
    last_position = unshared(target.dimension)
    last_position[:] = np.nan
    ellipse = Ellipse(
        rng=rng,
        size=size,
        dimension=target.dimension,
        position=target.position,
        density=target.density,
        exclusive=target.exclusive,
        centre=centre,
        factor=unshared(size * size),
        last_position=last_position,
        leaping=leaps,
        leaps=[Leaps()] * leaps,
        here=here,
        other=other,
        trial=trial,
    )
    routine = Alternate(
        clock=clock,
        ellipse=ellipse,
        dearer=dearer,
        pull=target.pull,
        push=target.push,
        least_jump=least_jump,
        first=int(FIRST_SHARE * clock.burn_in),
        second=int(SECOND_SHARE * clock.burn_in),
        draws=moments(size, dense=True),
        covariance=unshared(size * size),
    )
    return (
        routine,
        lambda: (
            routine.trusted * (1 - 1 / (PERIOD + int(PERIOD * sum(each.share for each in ellipse.leaps))))
        ),
    )
