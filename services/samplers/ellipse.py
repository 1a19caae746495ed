"""Elliptical slices about a fitted Student t (Nishihara, Murray and Adams 2014), and leaps within it.

Where a density is nearly normal, either gives an almost independent draw from one or two evaluations
and no gradient.
"""

import math
from collections.abc import Sequence

import numpy as np

from services.compiled.frames import Floats, Frame, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, exponential, fill_normal, gamma, uniform
from services.compiled.vectors import add_scaled, copy, dot
from services.samplers.matrices import multiply, same, solve_lower
from services.samplers.target import Target

MOST_DIMENSIONS = 32
MOST_SHRINKS = 60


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


def new_ellipse(target: Target, size: int, rng: Rng, leaps: bool) -> Ellipse:
    centre, here, other, trial = unshared((4, size))
    last_position = unshared(target.dimension)
    last_position[:] = np.nan
    return Ellipse(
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
