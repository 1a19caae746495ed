"""Laplace's approximation to a hierarchy, from which its chains take their coordinates and their starts.

Newton's method finds the effects' conditional mode and the stand-in there. With z held at zero, the
transformed density is then the hyperparameters' marginal, and only they are left to climb.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.compiled.frames import Floats
from services.compiled.rng import Rng
from services.geometry.hierarchy import Gauge
from services.geometry.sparse_factor import RIDGE, SparseFactor
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.climb import climb_routine, tabulate

MOST_NEWTON_STEPS, MOST_ROUNDS, GRADIENTS_PER_CLIMB = 40, 8, 150
SETTLED = 0.5  # a gain in log density that no longer moves the approximation
WIDEST = 3.0  # the sd of a log or a logit along which the density is flat
NEGLIGIBLE = 14.0  # a fall in log density
SURVEY_WORK, MOST_STARTS = 3e7, 24  # about nanoseconds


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


class Fitter:
    """It spoils the positions of the factor's targets."""

    laplace: Laplace

    def __init__(self, factor: SparseFactor, rng: Rng) -> None:
        self._factor, self._count = factor, factor.hierarchy.hypers
        whole, count = factor.target, self._count
        parts = {name: getattr(whole, name)[:count] for name in ("position", "gradient", "lower", "upper")}
        self._marginal = replace(whole, **parts)
        self._climb = climb_routine(self._marginal, rng)

    def _at_mean(self, hypers: Floats) -> float:
        position = self._factor.target.position
        position[: self._count], position[self._count :] = hypers, 0
        height = self._factor.target.density()
        return height if math.isfinite(height) else -math.inf

    def _newton(self, point: Floats, gauge: Gauge | None) -> None:
        """Moves the effects of an inner position towards their conditional mode."""
        factor, levels = self._factor, self._factor.levels

        def height_at(position: Floats) -> float:
            levels.target.position[:] = position
            return height if math.isfinite(height := levels.target.density()) else -math.inf

        for _ in range(MOST_NEWTON_STEPS):
            if gauge:
                factor.weights = np.nan_to_num(gauge.measure(point[None]), posinf=0, neginf=0)
            self._at_mean(point[: self._count])
            step = levels.target.position - point
            before, length, after = height_at(point), 1.0, height_at(point + step)
            while after < before and length > 1e-12:
                after = height_at(point + (length := length / 4) * step)
            # Far up an exponential, a Newton step comes down by only one.
            while after > before + 100 and (further := height_at(point + 2 * length * step)) > after:
                length, after = 2 * length, further
            if after > before:
                point += length * step
            if not (after > before + SETTLED and gauge):
                return

    def _ascend(self, hypers: Floats) -> tuple[float, Floats]:
        height, climb = self._at_mean(hypers), self._climb
        if self._count:
            climb.moving[:], climb.allowed, climb.tolerance = 1, GRADIENTS_PER_CLIMB, 1e-2
            height = climb()
        return height, self._marginal.position.copy()

    def _covariance_factor(self, centre: Floats) -> Floats:
        """From secants over about an sd, which a flat or skewed summit misleads less than a Hessian."""
        widest = np.where(self._climb.bounded > 0, WIDEST, np.inf)
        scales = np.minimum(np.sqrt(self._climb.variances), widest / 3)
        if not 0 < self._count <= DENSE_UP_TO:
            return _sized(scales)
        self._at_mean(centre)
        points = centre + np.vstack([np.diag(scales), -np.diag(scales)]) / 2
        lower, upper = np.split(tabulate(self._marginal, points, with_gradient=True)[1] * scales, 2)[::-1]
        bends = (lower - upper + (lower - upper).T) / 2 + np.diag(np.square(scales / widest))
        if not np.isfinite(bends).all():
            return np.diag(scales)
        values, vectors = np.linalg.eigh(bends)
        return scales[:, None] * np.linalg.cholesky(vectors / np.maximum(abs(values), 1e-6) @ vectors.T)

    def fit(self) -> None:
        """From the chain's present values, which it moves to the mode if it finds one."""
        factor, count = self._factor, self._count
        factor.target.pull()
        point, gauge = factor.levels.target.position.copy(), factor.levels.gauge and factor.levels.gauge()
        for _ in range(MOST_ROUNDS):
            self._newton(point, gauge)
            before = self._at_mean(point[:count])
            height, hypers = self._ascend(point[:count])
            if self._at_mean(hypers) == -math.inf:
                self.laplace = Laplace(factor.weights, hypers, _sized(np.full(count, 0.1)), -math.inf)
                return
            point = factor.levels.target.position.copy()
            factor.target.push()
            if height < before + SETTLED:
                break
        self.laplace = Laplace(factor.weights, hypers, self._covariance_factor(hypers), height)

    def keeps_its_digits(self) -> bool:
        """False if the posterior reaches scales at which rounding hides an effect's own spread."""
        laplace = self.laplace
        self._factor.target.pull()

        def visit(offset: Floats) -> tuple[bool, bool]:
            matters = self._at_mean(laplace.centre + offset) > laplace.height - NEGLIGIBLE
            return matters, self._factor.resolution > 100 * RIDGE

        # Each axis is followed until the density or the digits give out, to see which does so first.
        for way in (*np.eye(self._count), *-np.eye(self._count)) if self._count <= DENSE_UP_TO else ():
            step, near, far = laplace.offset(way), 0.0, math.inf
            for _ in range(20):
                distance = (near + far) / 2 if far < math.inf else 6 + 2 * near
                matters, is_sound = visit(distance * step)
                if matters != is_sound:
                    break
                near, far = (distance, far) if matters else (near, distance)
            if matters and not is_sound:
                return False
        return all(visit(np.zeros(self._count)))

    def has_one_mode(self) -> bool:
        """Given the hyperparameters, and in those too."""
        laplace, levels = self.laplace, self._factor.levels
        work = levels.target.work + 3 * self._factor.work
        self._factor.target.pull()
        self._at_mean(laplace.centre)
        if levels.gauge and not levels.gauge().is_concave(levels.target.position.copy()):
            return False
        generator, bounded = np.random.default_rng(0), self._climb.bounded > 0
        count = int(np.clip(SURVEY_WORK / (20 * work), 2 + 2 * (self._count > 1), MOST_STARTS))
        for turn in range(min(count, 2 * self._count**2 + 2) if self._count else 0):
            # Opposite pairs, far out: a scale may be tiny or huge, and any other sign may be reversed.
            if turn % 2 == 0:
                way = generator.choice([-1.0, 1.0], self._count) * generator.uniform(0.5, 1.5, self._count)
            reach = np.where(bounded, 4.0, 2 * abs(laplace.centre) + 4 * abs(laplace.offset(way)))
            height, end = self._ascend(laplace.centre + (-1) ** turn * reach * way)
            if height > laplace.height - NEGLIGIBLE and self._has_valley(laplace, end, height):
                return False
        return True

    def _has_valley(self, laplace: Laplace, end: Floats, height: float) -> bool:
        if height > laplace.height + 2 * SETTLED:
            return True
        if (abs(end - laplace.centre) < abs(laplace.offset(np.ones(self._count))) / 2).all():
            return False
        line = [self._at_mean(laplace.centre + share * (end - laplace.centre)) for share in (0.2, 0.5, 0.8)]
        return min(line) < height - SETTLED / 5


def fitted_in_turn(factors: Sequence[SparseFactor], rng: Rng) -> list[Fitter]:
    """Each block given the others, until they have had time to agree."""
    fitters = [Fitter(each, rng) for each in factors]
    for fitter in fitters * (1 if len(fitters) == 1 else 3):
        fitter.fit()
    return fitters


def disperse(factor: SparseFactor, laplace: Laplace, generator: np.random.Generator) -> None:
    """Moves the chain to a draw twice as wide as the approximation, or as near that as is sane."""
    target, count, factor.weights = factor.target, factor.hierarchy.hypers, laplace.weights
    target.pull()
    target.position[:count], target.position[count:] = laplace.centre, 0
    lowest = target.density() - 10 - 4 * count - target.dimension
    noise = generator.standard_normal(target.dimension)
    for spread in 2.0 ** -np.arange(-1, 20):
        target.position[:count] = laplace.centre + spread * laplace.offset(noise[:count])
        target.position[count:] = min(spread, 1) * noise[count:]
        if -math.inf < lowest < target.density() < math.inf:
            target.push()
            return
