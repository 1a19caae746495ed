"""Laplace's approximation to a hierarchy, from which its chains take their coordinates and their starts.

Newton's method finds the effects' conditional mode and the stand-in there. With z held, the transformed
density is then the hyperparameters' marginal, and only they are left to climb. Where the mode is untypical,
Newton's method works on an average over a few draws instead, which makes the approximation variational.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.compiled.frames import Floats
from services.compiled.rng import Rng
from services.geometry.hierarchy import Gauge
from services.geometry.sparse_factor import SparseFactor
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.climb import Climb, climb_routine, tabulate
from services.samplers.target import Target

MOST_NEWTON_STEPS, MOST_ROUNDS, GRADIENTS_PER_CLIMB = 40, 8, 150
SETTLED = 0.5  # a gain in log density that no longer moves the approximation
WIDEST = 3.0  # the sd of a log or a logit along which the density is flat
PAIRS = 2  # of opposite draws in an average
UNTYPICAL = 1.3  # times the fall in log density from the mode to a draw, were it normal


@dataclass(frozen=True)
class Laplace:
    weights: Floats
    """Of the stand-in."""
    centre: Floats
    factor: Floats
    """Of the hyperparameters' covariance: lower triangular, or only a diagonal if they are many."""
    height: float

    def offset(self, standard: Floats) -> Floats:
        return self.factor @ standard if self.factor.ndim == 2 else self.factor * standard


def _sized(scales: Floats) -> Floats:
    return np.diag(scales) if len(scales) <= DENSE_UP_TO else scales


def _finite(height: float) -> float:
    return height if math.isfinite(height) else -math.inf


def covariance_factor(target: Target, centre: Floats, climb: Climb) -> Floats:
    """From secants over about an sd, which a flat or skewed summit misleads less than a Hessian."""
    widest = np.where(climb.bounded > 0, WIDEST, np.inf)
    scales = np.minimum(np.sqrt(climb.variances), widest / 3)
    if not 0 < len(centre) <= DENSE_UP_TO:
        return _sized(scales)
    points = centre + np.vstack([np.diag(scales), -np.diag(scales)]) / 2
    above, below = np.split(tabulate(target, points, with_gradient=True)[1] * scales, 2)
    bends = (below - above + (below - above).T) / 2 + np.diag(np.square(scales / widest))
    if not np.isfinite(bends).all():
        return np.diag(scales)
    values, vectors = np.linalg.eigh(bends)
    return scales[:, None] * np.linalg.cholesky(vectors / np.maximum(abs(values), 1e-6) @ vectors.T)


class Fitter:
    """It spoils the positions of the factor's targets."""

    laplace: Laplace

    def __init__(self, factor: SparseFactor, rng: Rng) -> None:
        self.factor, self.count = factor, factor.hierarchy.hypers
        names, size = ("position", "gradient", "lower", "upper"), factor.hierarchy.pattern.size
        self.marginal = replace(
            factor.target, **{name: getattr(factor.target, name)[: self.count] for name in names}
        )
        self._climb, self._held = climb_routine(self.marginal, rng), np.zeros(size)
        self.is_bounded = self._climb.bounded > 0
        noise = np.random.default_rng(0).standard_normal((PAIRS, size))
        self._noise = np.vstack([noise, -noise])

    def height_at(self, hypers: Floats, standard: Floats | float | None = None) -> float:
        position = self.factor.target.position
        position[: self.count], position[self.count :] = hypers, self._held if standard is None else standard
        return _finite(self.factor.target.density())

    def misfit(self, hypers: Floats) -> float:
        """The fall in log density from the centre to a draw, over what it would be for a normal."""
        fall = self.height_at(hypers, 0.0) - np.mean([self.height_at(hypers, each) for each in self._noise])
        return float(
            np.nan_to_num((fall + 5) / (np.square(self._noise).sum(axis=1).mean() / 2 + 5), nan=np.inf)
        )

    def _inner_at(self, hypers: Floats, standard: Floats | float) -> Floats:
        position = self.factor.target.position
        position[: self.count], position[self.count :] = hypers, standard
        self.factor.transform.forward()
        return self.factor.levels.target.position.copy()

    def _mean_height(self, points: Floats) -> float:
        return _finite(tabulate(self.factor.levels.target, points)[0].mean())

    def _spread(self, point: Floats) -> Floats:
        """Offsets of draws from the approximation, drawn in if they are absurd about this point."""
        hypers = point[: self.count]
        offsets = np.array([self._inner_at(hypers, each) for each in self._noise]) - self._inner_at(
            hypers, 0.0
        )
        lowest = self._mean_height(point[None]) - 10 - len(point)
        for _ in range(30):
            if self._mean_height(point + offsets) > lowest:
                break
            offsets /= 2
        return offsets

    def _newton(self, point: Floats, gauge: Gauge | None, averaged: bool) -> None:
        """Moves the effects of an inner position towards their conditional centre."""
        factor, offsets = self.factor, np.zeros((1, len(point)))
        # Plain steps converge quadratically, so the one after a gain of this size would add next to nothing.
        enough = SETTLED / 5 if averaged else SETTLED * math.sqrt(len(point))
        for _ in range(MOST_NEWTON_STEPS // (1 + 2 * averaged)):  # averages are dear, and burn-in goes on
            if averaged and factor.weights.any():
                offsets = self._spread(point)
            if gauge:
                factor.weights = np.nan_to_num(gauge.measure(point + offsets), posinf=0, neginf=0)
            step, points = self._inner_at(point[: self.count], 0.0) - point, point + offsets
            before, length, after = self._mean_height(points), 1.0, self._mean_height(points + step)
            while after < before and length > 1e-12:
                after = self._mean_height(points + (length := length / 4) * step)
            # Far up an exponential, a Newton step comes down by only one.
            while after > before + 100 and (further := self._mean_height(points + 2 * length * step)) > after:
                length, after = 2 * length, further
            if after > before:
                point += length * step
            if not (gauge and after > before + enough):
                return

    def ascend(self, hypers: Floats) -> tuple[float, Floats]:
        height, climb = self.height_at(hypers), self._climb
        if self.count:
            climb.allowed, climb.tolerance = GRADIENTS_PER_CLIMB, 1e-2
            height = climb()
        return height, self.marginal.position.copy()

    def _alternate(self, point: Floats, gauge: Gauge | None, averaged: bool) -> float:
        """Leaves the point at the centre, and returns the marginal's height there."""
        self._held = self._noise[0] * averaged
        for _ in range(MOST_ROUNDS):
            self._newton(point, gauge, averaged)
            before = self.height_at(point[: self.count])
            height, hypers = self.ascend(point[: self.count])
            if height == -math.inf:
                break
            point[:] = self._inner_at(hypers, 0.0)
            if height < before + SETTLED:
                break
        return height

    def fit(self) -> None:
        """From the chain's present values, which it moves to the centre if it finds one."""
        factor, count = self.factor, self.count
        factor.target.pull()
        point, gauge = factor.levels.target.position.copy(), factor.levels.gauge and factor.levels.gauge()
        height = self._alternate(point, gauge, averaged=bool(gauge and gauge.is_bent))
        if gauge and not gauge.is_bent and height > -math.inf and self.misfit(point[:count]) > UNTYPICAL:
            height = self._alternate(point, gauge, averaged=True)
        covariance = (
            covariance_factor(self.marginal, point[:count], self._climb)
            if height > -math.inf
            else _sized(np.full(count, 0.1))
        )
        self.laplace = Laplace(factor.weights, point[:count].copy(), covariance, height)
        if self.height_at(point[:count], 0.0) > -math.inf:
            factor.target.push()


def fitted_in_turn(factors: Sequence[SparseFactor], rng: Rng) -> list[Fitter]:
    """Each block given the others, until they have had time to agree."""
    fitters = [Fitter(each, rng) for each in factors]
    for fitter in fitters * (1 if len(fitters) == 1 else 3):
        fitter.fit()
    for fitter in fitters[:-1]:  # later blocks have moved since
        fitter.factor.target.pull()
        fitter.laplace = replace(fitter.laplace, height=fitter.height_at(fitter.laplace.centre))
    return fitters
