"""Short runs of the model's own sampler show which summits are modes, and their mass.

A summit's height says little, and a hierarchical model's bulk may have no summit at all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, gammaln

from services.compiled.frames import Floats, Ints
from services.models.base import ModelState
from services.samplers.climb import is_noise, tabulate
from services.samplers.mixture import degrees_of_freedom
from services.samplers.step import Step
from services.samplers.target import Target
from services.warmup.budget import Budget
from services.warmup.climb.summits import SMALL
from services.warmup.pilot import Pilot, positions

APART = 3.0  # times the sum of two basins' widths: a normal valley of e^-4.5, which samplers still cross
MEAN_LOG_NORMAL = -(np.euler_gamma + math.log(2)) / 2  # of the absolute value of a standard normal
MOST_CELLS, KEPT = 2_000_000, 60  # of a run; and draws of it in a recipe
HIGHEST = 1e12  # a log density above this is what is left of terms that should have cancelled


def _widths(draws: Floats) -> Floats:
    """An sd, widened by any drift: a run that mixes slowly has not seen its whole range."""
    half = len(draws) // 2
    return draws.std(axis=0) + abs(draws[:half].mean(axis=0) - draws[half:].mean(axis=0))


@dataclass(frozen=True, eq=False)
class Basin:
    """Draws from around one mode, with the target's log density and gradient at each."""

    draws: Floats
    heights: Floats
    gradients: Floats
    is_smooth: bool
    log_mass: float = math.nan
    error: float = math.nan

    @cached_property
    def centre(self) -> Floats:
        return self.draws.mean(axis=0)

    @cached_property
    def widths(self) -> Floats:
        return np.maximum(_widths(self.draws), 1e-14 * abs(self.centre) + 1e-150)

    def thinned(self) -> "Basin":
        """With only the draws that chains start from, and that tell its centre and widths."""
        kept = np.linspace(0, len(self.draws) - 1, min(KEPT, max(MOST_CELLS // KEPT // len(self.centre), 16)))
        return replace(self, draws=self.draws[kept.astype(int)], heights=np.empty(0), gradients=np.empty(0))

    def gaps(self, other: "Basin") -> Floats:
        """Along each coordinate, in sums of the two widths."""
        return abs(self.centre - other.centre) / (self.widths + other.widths)

    def is_apart_from(self, other: "Basin") -> bool:
        """In a coordinate, in height, or along a linear discriminant."""
        if self.gaps(other).max() > APART:
            return True
        units = self.widths + other.widths
        way = (self.centre - other.centre) / units**2 * (self.gaps(other) > 1)
        features = [(self.heights, other.heights), (self.draws @ way, other.draws @ way)]
        if 8 * len(self.centre) <= min(len(self.draws), len(other.draws)):
            pooled = sum(np.atleast_2d(np.cov((each.draws / units).T)) for each in (self, other))
            way = np.linalg.lstsq(pooled, (self.centre - other.centre) / units, rcond=1e-14)[0] / units
            features.append((self.draws @ way, other.draws @ way))
        return any(abs(a.mean() - b.mean()) > APART * (_widths(a) + _widths(b)) for a, b in features)

    def holds(self, position: Floats, height: float) -> bool:
        """Whether a summit is plainly this basin's. If so it needs no run of its own."""
        lowest, highest = self.heights.min(), self.heights.max() + len(position) / 2 + 2
        return bool(lowest < height < highest and (abs(position - self.centre) < 2 * self.widths).all())

    def normal(self, places: Ints) -> tuple[Floats, Floats]:
        """A mean and a Cholesky factor for these coordinates.

        Where the density is nearly normal, gradients make both far more exact, as they do NUTS's metric.
        """
        units, count = self.widths[places], len(self.draws)
        standard = (self.draws[:, places] - self.centre[places]) / units
        covariance = standard.T @ standard / count
        ridge = 1e-12 if 10 * len(places) <= count else (len(places) / count) ** 2
        factor: Floats = np.linalg.cholesky(covariance + ridge * np.eye(len(places))).astype(float)
        fits: list[tuple[Floats, Floats]] = [(np.zeros(len(places)), factor)]
        if self.is_smooth and 1 < len(places) == len(self.centre) < count / 2:
            slopes = self.gradients * units @ factor
            values, vectors = np.linalg.eigh(np.nan_to_num(np.cov(slopes.T), posinf=0, neginf=0))
            if values[0] > 1e-6 * values[-1] > 0:
                inner = vectors / np.sqrt(values) @ vectors.T
                fits.append((factor @ inner @ slopes.mean(axis=0), factor @ np.linalg.cholesky(inner)))

        def misfit(fit: tuple[Floats, Floats]) -> float:
            distances = np.square(solve_triangular(fit[1], (standard - fit[0]).T, lower=True)).sum(axis=0)
            return float(np.var(self.heights + distances / 2))

        shift, factor = min(fits, key=misfit)
        return self.centre[places] + units * shift, units[:, None] * factor


def _bridged(basin: Basin, target: Target, generator: np.random.Generator) -> tuple[float, float]:
    """Meng and Wong's (1996) bridge between the draws and a t distribution fitted to them."""
    count, size = basin.draws.shape
    (centre, factor), degrees = basin.normal(np.arange(size)), degrees_of_freedom(size)
    constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2) - size / 2 * math.log(degrees * math.pi)

    def log_q(standard: Floats) -> Floats:
        distances = np.log1p(np.square(standard).sum(axis=1) / degrees)
        return constant - np.log(np.diag(factor)).sum() - (degrees + size) / 2 * distances

    noise = generator.standard_normal((count, size)) / np.sqrt(
        generator.chisquare(degrees, (count, 1)) / degrees
    )
    theirs = tabulate(target, centre + noise @ factor.T)[0] - log_q(noise)
    ours = basin.heights - log_q(solve_triangular(factor, (basin.draws - centre).T, lower=True).T)
    log_mass = float(np.median(ours))
    for _ in range(20):
        overlap = expit(theirs - log_mass).mean()
        log_mass += (change := math.log((overlap + 1e-9) / (expit(log_mass - ours).mean() + 1e-9)))
        if abs(change) < 1e-3:
            break
    # A tenth of the draws are taken to be independent.
    return log_mass, math.sqrt(10 * max(0.5 / (overlap + 1e-9) - 1, 0.05) / count)


def _log_correlation(gradients: Floats) -> float:
    """The log determinant of their correlation; 0 if there are too few to tell.

    Each half of the run is measured along the other's axes, or one that crawls would seem to be on a ridge.
    """
    gradients = gradients[np.diff(gradients, axis=0, prepend=np.nan).any(axis=1)]
    count, size = gradients.shape
    if count < 2 * size or size < 2:
        return 0.0
    standard = gradients / np.median(abs(gradients), axis=0)
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)  # a funnel's neck must not outweigh the rest
    if not np.isfinite(standard := standard / standard.std(axis=0)).all():
        return 0.0
    halves = np.array_split(standard, 2)
    variances = np.mean(
        [(one @ np.linalg.eigh(other.T @ other)[1]).var(axis=0) for one, other in (halves, halves[::-1])],
        axis=0,
    )
    return min(float(np.log(np.maximum(variances / variances.mean(), 1e-12)).sum()), 0.0)


def _by_entropy(basin: Basin) -> tuple[float, float]:
    """The mean height plus the entropy of a normal whose precision is the covariance of the gradients.

    The gradients' sizes are averaged as logs, so that up a funnel the entropy falls as the height rises.
    """
    size, widest = len(basin.centre), np.log(basin.widths)
    logs = np.nan_to_num(MEAN_LOG_NORMAL - np.log(abs(basin.gradients)), nan=np.inf, posinf=np.inf)
    is_told = logs.mean(axis=0) < widest  # a wall or a step may confine a coordinate that has no slope
    masses = basin.heights + np.where(is_told, logs, widest).sum(axis=1)
    constant = size / 2 * math.log(2 * math.pi * math.e) - _log_correlation(basin.gradients[:, is_told]) / 2
    batches = [each.mean() for each in np.array_split(masses, 4)]
    return float(masses.mean() + constant), float(np.std(batches) + 0.3 + 2 * math.sqrt(size / len(masses)))


class Pilots(Pilot):
    def __init__(
        self,
        state: ModelState,
        target: Target,
        steps: Callable[[ModelState], list[Step]],
        seed: np.random.SeedSequence,
        budget: Budget,
    ) -> None:
        super().__init__(state, budget)
        self._target, self.steps, self._generator = target, steps, np.random.default_rng(seed)

    def reset(self) -> None:
        super().reset()
        self._target.pull()

    def run(self, start: Floats, tuning: int, length: int) -> Basin | None:
        """None if the sampler ends where there is no density, or only noise."""
        self.reset()
        self._target.position[:] = start
        self._target.push()
        basin = self._basin(tuning, length)
        self.reset()
        return basin

    def _basin(self, tuning: int, length: int) -> Basin | None:
        target, size = self._target, self._target.dimension
        thin = min(1 + length * size // MOST_CELLS, length // 20)
        if not (chain := self.tuned(self.steps, positions(target), tuning, thin, target.density)):
            return None
        # Where the density changes with the discrete nodes, it is read in step with them.
        blocks = (
            each.T for each in self.blocks(chain, length, length if target.exclusive else 1) if each.size
        )
        found = [(each, *tabulate(target, each, with_gradient=True)) for each in blocks]
        draws, heights, gradients = map(np.concatenate, zip(*found, strict=True))
        is_smooth = not (target.walled or len(target.rough)) and bool(np.isfinite(gradients).all())
        basin = Basin(np.ascontiguousarray(draws), heights, gradients, is_smooth)
        if not (np.isfinite(heights).all() and np.isfinite(basin.widths).all()):
            return None
        if heights.max() > HIGHEST or is_noise(target, draws[:: len(draws) // 5]):
            return None
        bridged = target.exclusive and size <= min(SMALL, len(draws) / 8)
        log_mass, error = _bridged(basin, target, self._generator) if bridged else _by_entropy(basin)
        return (
            replace(basin, log_mass=log_mass, error=min(error, 10 + size))
            if math.isfinite(log_mass)
            else None
        )
