"""What the marginal of the hyperparameters shows beyond its summit: long tails, shelves and other modes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats
from services.geometry.laplace import SETTLED, Fitter, Laplace
from services.geometry.sparse_factor import RIDGE
from services.warmup.budget import WORK, Budget
from services.warmup.climb.summits import SMALL
from services.warmup.start import position_of

MOST_LEAPING = 24  # hyperparameters
NEGLIGIBLE = 10.0  # a fall in log density
FIRST_STRIDE, GROWTH, MOST_STRIDES = 2.4, 1.25, 30  # along a profile, in sds
MOST_COMPONENTS = 32
USELESS = 3.0  # a misfit
EFFECTS_TRIED, FAR, LEAST_PULL = 48, 8.0, 0.12  # the last two: sds, and a share of the force there
MOST_STARTS = 24
SCANNED = (1, 2, 3.5, 5, 7, 9, 11, 14, 17, 21, 26, 32, 40)  # distances along a log or a logit


@dataclass(frozen=True)
class Fit:
    """All that a chain needs of one sparse factor."""

    laplace: Laplace
    weights: Floats
    centres: Floats
    factors: Floats
    """A mixture to leap by. Its first component is Laplace's own."""
    is_sound: bool
    """False if the stand-in is of no use, or the posterior reaches where rounding hides a spread."""


@dataclass(frozen=True)
class _Station:
    point: Floats
    fall: float
    distance: float
    stride: Floats
    length: float
    has_digits: bool


def _profile(fitter: Fitter, way: Floats, rest: Floats) -> Iterator[_Station]:
    """Follows the ridge along which one coordinate grows. `rest` is the others' covariance given that one."""
    laplace, marginal = fitter.laplace, fitter.marginal
    last, distance, length = laplace.centre, 0.0, FIRST_STRIDE
    for _ in range(MOST_STRIDES):
        point = last + length * way
        height = fitter.height_at(point)
        for _ in range(2 * (len(point) > 1 and height > -math.inf)):
            marginal.density_and_gradient()
            step = rest @ marginal.gradient
            if not (promised := step @ marginal.gradient) > SETTLED:
                break
            step *= min(1, length / math.sqrt(promised))
            if (better := fitter.height_at(point + step)) <= height:
                break
            point, height = point + step, better
        fall, distance = laplace.height - fitter.height_at(point), distance + length
        yield _Station(point, fall, distance, point - last, length, fitter.factor.resolution > 100 * RIDGE)
        if not fall < NEGLIGIBLE:
            return
        last, way, length = point, (point - last) / length, length * GROWTH


def fit_of(fitter: Fitter) -> Fit:
    """Wherever a profile is heavier than a normal's, the mixture gets a component."""
    laplace, count = fitter.laplace, fitter.count
    fitter.factor.target.pull()
    is_sound = laplace.height > -math.inf and 1 / USELESS < fitter.misfit(laplace.centre) < USELESS
    is_sound = is_sound and fitter.factor.resolution > 100 * RIDGE
    if not 0 < count <= MOST_LEAPING:
        return Fit(laplace, np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0)), is_sound)
    covariance, tails = laplace.factor @ laplace.factor.T, []
    for way in (each / math.sqrt(each[k]) for k, each in enumerate(covariance * is_sound) if each[k]):
        rest = covariance - np.outer(way, way) * (1 - 1e-9)
        for stations in (list(_profile(fitter, sign * way, rest)) for sign in (1, -1)):
            # The last fall may be rounding's own work.
            falls = [0.0, *(each.fall for each in stations)]
            is_sound &= all(
                each.has_digits or min(each.fall, 2 * before) > NEGLIGIBLE
                for before, each in zip(falls, stations, strict=False)
            )
            for each in stations:
                mass = math.exp(min(-each.fall, 20)) - 1.5 * math.exp(-(each.distance**2) / 2)
                if (mass := mass * each.length * 0.6) > 1e-4:
                    tails.append((mass, each.point, rest + 0.4 * np.outer(each.stride, each.stride)))
    wide = (0.02, laplace.centre, 9 * covariance)
    tails = sorted(tails, key=lambda each: -each[0])[:MOST_COMPONENTS]
    weights, centres, covariances = map(
        np.array, zip((1.0, laplace.centre, covariance), wide, *tails, strict=True)
    )
    weights[0] = max(weights[0], weights.sum() / 8)
    covariances += 1e-10 * covariances * np.eye(count)
    return Fit(laplace, weights / weights.sum(), centres, np.linalg.cholesky(covariances), is_sound)


def _is_elsewhere(fitter: Fitter, end: Floats, height: float) -> bool:
    """Whether a climb of the marginal has ended on another summit of some weight."""
    laplace = fitter.laplace
    if not -1.5 * NEGLIGIBLE < height - laplace.height < 2 * SETTLED:
        return height > laplace.height
    if (abs(end - laplace.centre) < np.linalg.norm(laplace.factor.reshape(len(end), -1), axis=1) / 2).all():
        return False
    line = [fitter.height_at(laplace.centre + share * (end - laplace.centre)) for share in (0.2, 0.5, 0.8)]
    return min(line) < height - 2 * SETTLED


def _returns_from_afar(fitter: Fitter) -> bool:
    """Whether fits from reflected and scrambled effects come back to the same ones."""
    factor, laplace, generator = fitter.factor, fitter.laplace, np.random.default_rng(0)
    inner, count = factor.levels.target, fitter.count
    home, is_same = position_of(inner), True
    for effects in (-home[count:], generator.permutation(home[count:])):
        inner.position[:] = np.concatenate([home[:count], effects])
        inner.push()
        fitter.fit()
        has_failed, factor.weights = fitter.laplace.height == -math.inf, laplace.weights
        factor.target.pull()
        is_same &= has_failed or np.square(factor.target.position[count:]).mean() < 1
    inner.position[:], fitter.laplace = home, laplace
    inner.push()
    return bool(is_same)


def _far_starts(fitter: Fitter, most: int) -> Iterator[Floats]:
    """Wherever the marginal rises again along a scale; and then in opposite pairs, far out."""
    laplace, count, generator = fitter.laplace, fitter.count, np.random.default_rng(0)
    axes = np.eye(count)[fitter.is_bounded][:MOST_LEAPING]
    for axis in (*axes, *-axes):
        heights = [laplace.height, *(fitter.height_at(laplace.centre + each * axis) for each in SCANNED)]
        rises = np.flatnonzero(np.diff(heights) > SETTLED)
        yield from (laplace.centre + SCANNED[each] * axis for each in rises[np.diff(rises, append=-1) != 1])
    for turn in range(min(most, 2 * count**2) // 2 if count > 1 or not len(axes) else 0):
        # A scale may be tiny or huge, and any other sign may be reversed.
        way = generator.choice([-1.0, 1.0], count) * generator.uniform(0.5, 1.5, count)
        reach = np.where(
            fitter.is_bounded, 4 + 6 * (turn % 2), 2 * abs(laplace.centre) + 4 * abs(laplace.offset(way))
        )
        yield from (laplace.centre + sign * reach * way for sign in (1, -1))


def other_summit(fitter: Fitter, budget: Budget) -> Floats | None:
    """In the hyperparameters' marginal."""
    fitter.factor.target.pull()
    starts = _far_starts(fitter, int(np.clip(budget.share * _affordable(fitter) / 20, 4, MOST_STARTS)))
    ends = (fitter.ascend(each) for each in starts)
    return next((end for height, end in ends if _is_elsewhere(fitter, end, height)), None)


def _affordable(fitter: Fitter) -> float:
    """Evaluations of the marginal, from a fortieth of a whole budget."""
    return WORK / 40 / (fitter.factor.levels.target.work + 3 * fitter.factor.work)


def is_small(fitter: Fitter) -> bool:
    """So that the general search is the more thorough, and is made too."""
    return fitter.factor.target.dimension <= SMALL and _affordable(fitter) >= MOST_STARTS


def is_endless(fitter: Fitter, place: int) -> bool:
    """Whether, one way along a hyperparameter, the marginal stays level or rises while it has digits."""
    for axis in np.outer((1, -1), np.arange(fitter.count) == place):
        heights = []
        for distance in SCANNED:
            height = fitter.height_at(fitter.laplace.centre + distance * axis)
            if not fitter.factor.resolution > 1e4 * RIDGE:
                break
            heights.append(height)
        slopes = np.diff(heights) / np.diff(SCANNED[: len(heights)])
        if len(slopes) > 2 and np.ptp(slopes[-2:]) < 0.05 and slopes[-1] > -0.01:
            return True
    return False


def has_one_mode_in_effects(fitter: Fitter) -> bool:
    """Given the hyperparameters. The chain must be at the fit's centre."""
    factor = fitter.factor
    if not factor.levels.gauge:
        return True
    factor.target.pull()
    if not (gauge := factor.levels.gauge()).is_concave(factor.levels.target.position.copy()):
        return False
    return not gauge.is_bent or _returns_from_afar(fitter)


def has_light_tails(fitter: Fitter) -> bool:
    """Whether the effects, one at a time, are pulled back from far out with some of a normal's force."""
    target, count, pulls = fitter.factor.given_hypers, fitter.count, []
    target.pull()
    for place in np.unique(np.linspace(count, target.dimension - 1, EFFECTS_TRIED).astype(int)):
        for distance in (FAR, -FAR):
            target.position[:count], target.position[count:] = fitter.laplace.centre, 0
            target.position[place] = distance
            target.density_and_gradient()
            pulls.append(-target.gradient[place] / distance)
    return bool(np.mean(np.array(pulls) < LEAST_PULL) < 0.02)


def adds_nothing(fitter: Fitter) -> bool:
    """Whether the effects share no more than a mean, and the density is not concave in them.

    The stand-in is then poor, and NUTS does better with each effect standardised alone.
    """
    factor, pattern = fitter.factor, fitter.factor.hierarchy.pattern
    if not factor.levels.gauge or len(pattern.keys) > 2 * pattern.size:
        return False
    factor.target.pull()
    gauge = factor.levels.gauge()
    return not (gauge.is_bent or gauge.is_concave(factor.levels.target.position.copy()))
