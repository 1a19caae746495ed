"""How a density that shows only its gradient depends on its scales.

Effects x that a scale multiplies are y = x times a power of it. Given y, a scale that is a normal's sd,
variance or precision multiplies a part of the gradient by another power. Both show exactly in a few
evaluations. A wrong find can cost only speed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from services.compiled.elementary import logistic, softplus
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.vectors import fill
from services.samplers.climb import tabulate
from services.samplers.target import Target

MULTIPLYING, WEIGHTING = (1.0, 0.5, -0.5), (-2.0, -1.0, 1.0, 2.0)
NUDGE, TOLERANCE = 0.5, 1e-6


@dataclass(frozen=True)
class Split:
    """A target's coordinates, as hyperparameters and effects."""

    hypers: Ints
    effects: Ints
    is_capped: Ints
    """Whether each hyperparameter has an upper bound too."""

    def logs(self, hypers: Floats) -> Floats:
        """Of the scales that these coordinates stand for, up to constants."""
        return np.where(self.is_capped, log_expit(hypers), hypers)

    def gradients(self, target: Target, hypers: Floats, points: Floats, multipliers: Floats) -> Floats:
        """In y, at rows of y. `multipliers` has the power of each hyperparameter in each effect."""
        factors, positions = (
            np.exp(multipliers @ self.logs(hypers)),
            np.empty((len(points), target.dimension)),
        )
        positions[:, self.hypers], positions[:, self.effects] = hypers, points / factors
        heights, gradients = tabulate(target, positions, with_gradient=True)
        return np.where(np.isfinite(heights)[:, None], gradients[:, self.effects] / factors, np.nan)


def nudged(hypers: Floats, place: int, step: float) -> Floats:
    return hypers + step * (np.arange(len(hypers)) == place)


def multipliers_of(target: Target, split: Split, scales: Ints, noise: Floats) -> Floats:
    """Where such effects are zero, their gradient is in proportion to their multiplier."""
    origin, point = np.zeros(len(split.hypers)), np.zeros((1, len(noise)))
    none = np.zeros((len(noise), len(origin)))
    for _ in range(2):  # the second time with the other effects off zero, so that no gradient happens to be
        found, plain = none.copy(), split.gradients(target, origin, point, none)[0]
        for place in scales:
            moved = nudged(origin, place, NUDGE)
            ratios = split.gradients(target, moved, point, none)[0] / plain
            powers = np.log(ratios) / (split.logs(moved) - split.logs(origin))[place]
            for power in MULTIPLYING:
                # One that multiplies every gradient is the precision of the data.
                if (is_like := abs(powers - power) < TOLERANCE).sum() < (plain != 0).sum():
                    found[is_like, place] = power
        point[0] = np.where(found.any(axis=1) | (plain == 0), 0.0, noise)
    return found


def weighting_of(
    target: Target, split: Split, place: int, at: Floats, point: Floats, multipliers: Floats
) -> tuple[float, Ints]:
    """The power by which a scale weights the gradient, or 0; and the effects that feel it at all."""
    hypers = [nudged(at, place, step) for step in (0, NUDGE, -NUDGE)]
    plain, above, below = (split.gradients(target, each, point[None], multipliers)[0] for each in hypers)
    logs, noise = np.array([split.logs(each)[place] for each in hypers]), TOLERANCE * abs(plain).max()
    felt = np.flatnonzero(abs(above - plain) > 1e-3 * TOLERANCE * abs(plain))
    for power in WEIGHTING:
        here, higher, lower = np.exp(power * logs)
        if (abs((above - plain) * (lower - here) / (higher - here) - (below - plain)) <= noise).all():
            return power, felt
    return 0.0, felt


class Monomials(Routine):
    """Each symbol is a product of powers of the scales, perhaps times one hyperparameter itself."""

    hypers: int
    count: int
    is_capped: Ints
    powers: Floats
    linear: Ints  # negative for none
    position: Floats
    products: Floats
    symbols: Floats

    def run(self) -> float:
        fill(self.products, 0.0, self.count)
        for k in range(self.hypers):
            log = -softplus(-self.position[k]) if self.is_capped[k] else self.position[k]
            for symbol in range(self.count):
                self.products[symbol] += self.powers[k * self.count + symbol] * log
        for symbol in range(self.count):
            self.symbols[symbol] = self.products[symbol] = np.exp(self.products[symbol])
            if self.linear[symbol] >= 0:
                self.symbols[symbol] *= self.position[self.linear[symbol]]
        return 0.0


class MonomialSlopes(Routine):
    """Adds to the gradient, and clears the symbols' slopes for the next time."""

    of: Monomials
    slopes: Floats
    gradient: Floats

    def run(self) -> float:
        it = self.of
        for symbol in range(it.count):
            for k in range(it.hypers):
                share = logistic(-it.position[k]) if it.is_capped[k] else 1.0
                self.gradient[k] += (
                    self.slopes[symbol] * it.symbols[symbol] * it.powers[k * it.count + symbol] * share
                )
            if it.linear[symbol] >= 0:
                self.gradient[it.linear[symbol]] += self.slopes[symbol] * it.products[symbol]
        fill(self.slopes, 0.0, it.count)
        return 0.0
