"""Measures the parts of a probed density's H and g, from differences of its gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from services.compiled.frames import Floats, Ints, Routine
from services.geometry.cholesky import Factor, factorize, log_scale, new_factor
from services.geometry.differences import Differences
from services.geometry.monomials import monomials
from services.geometry.pattern import Pattern
from services.geometry.powers import Centring, nudged
from services.samplers.target import Target

GRADIENTS_TO_AVERAGE, MOST_AVERAGED = 150, 4
STRETCH = 3.0  # of a log scale, to measure its part
FAINTEST = 1e-4  # of a scale's weight, at which H must still be positive definite
DAMPINGS = (0, *np.geomspace(1e-6, 1e3, 19))


@dataclass(frozen=True)
class Weighting:
    """A hyperparameter's part in y: the entries of H that its power weights, and those of g."""

    place: int
    power: float
    """0 if it is no such scale, and only shifts g."""
    effects: Ints
    entries: Ints


@dataclass(frozen=True)
class Probes:
    centring: Centring
    differences: Differences
    weightings: Sequence[Weighting]
    sources: Ints
    multiples: Floats
    """Each weight in x is a multiple of one in y."""


class _LogScale(Routine):
    factor: Factor
    matrix: Floats

    def run(self) -> float:
        factorize(self.factor, self.matrix)
        return log_scale(self.factor)


class DifferenceGauge:
    is_bent = True  # for all that can be told

    def __init__(self, probes: Probes, pattern: Pattern, target: Target) -> None:
        self._probes, self._pattern, self._target = probes, pattern, target
        self._positions = pattern.positions(probes.differences.rows, probes.differences.columns)
        self._log_scale = _LogScale(factor=new_factor(pattern), matrix=np.zeros(pattern.layout.length))
        self._scales: Floats | None = None
        self._parts: dict[int, Floats] = {}

    def is_concave(self, position: Floats) -> bool:
        return False

    def _damping(self, constant: Floats, parts: list[Floats], hypers: Floats) -> Floats:
        """What the constant part's diagonal needs, for H to be positive definite at any scales."""
        probes, size = self._probes, self._pattern.size
        whole, faint = constant.copy(), constant.copy()
        for weighting, part in zip(probes.weightings, parts, strict=True):
            whole[weighting.entries] += part
            faint[weighting.entries] += FAINTEST * part
        correlated = probes.centring.correlated
        faint[correlated] += FAINTEST / probes.centring.matrix(hypers).diagonal()[correlated] ** 2
        for damping in DAMPINGS:
            self._log_scale.matrix[self._positions] = faint
            self._log_scale.matrix[self._positions[:size]] += damping * abs(whole[:size])
            if np.isfinite(self._log_scale()):
                break
        return 2 * damping * abs(whole[:size])

    def _gradients(self, hypers: Floats, points: Floats) -> Floats:
        return self._probes.centring.gradients(self._target, hypers, points)

    def _precision(self, hypers: Floats, point: Floats) -> Floats:
        gradients, differences = partial(self._gradients, hypers), self._probes.differences
        for _ in range(1 + (self._scales is None)):
            found = differences.precision(
                gradients, point, np.ones(len(point)) if self._scales is None else self._scales
            )
            self._scales = np.nan_to_num(abs(found[: len(point)]) ** -0.5, nan=1.0, posinf=1.0)
        return found

    def _weight(self, of: Weighting, hypers: Floats) -> float:
        centring = self._probes.centring
        return float(monomials(centring.single(of.place, of.power), centring.kinds, hypers))

    def _part(self, of: Weighting, hypers: Floats) -> Floats:
        """Of H, for a weight of one. It is a normal's, so it is measured where rounding does least harm."""
        here, origin = np.zeros(len(hypers)), np.zeros(self._pattern.size)
        others = [each.place for each in self._probes.weightings if not each.power]
        if of.power and (others or of.place not in self._parts):
            here[others], differences = hypers[others], self._probes.differences
            there = nudged(here, of.place, math.copysign(STRETCH, of.power))
            plain, weighted = (
                differences.precision(partial(self._gradients, at), origin, origin + 1)
                for at in (here, there)
            )
            change = self._weight(of, there) - self._weight(of, here)
            self._parts[of.place] = (weighted - plain)[of.entries] / change
        return self._parts.get(of.place, np.empty(0))

    def measure(self, positions: Floats) -> Floats:
        probes, count = self._probes, len(self._probes.centring.hypers)
        hypers, differences = positions[:, :count].mean(axis=0), probes.differences
        effects = positions[:, count:][:, self._pattern.rank]
        points = np.array(
            [probes.centring.matrix(at[:count]) @ x for at, x in zip(positions, effects, strict=True)]
        )
        mean, size = points.mean(axis=0), effects.shape[1]

        def times_mean(entries: Ints, values: Floats) -> Floats:
            i, j = differences.rows[entries], differences.columns[entries]
            lower = np.bincount(i, values * mean[j], size).astype(float)
            return lower + np.bincount(j, values * mean[i] * (i != j), size)

        averaged = min(len(points), MOST_AVERAGED, GRADIENTS_TO_AVERAGE // (differences.colours.max() + 1))
        constant = np.mean(
            [self._precision(hypers, each) for each in (points[:averaged] if averaged > 1 else [mean])],
            axis=0,
        )
        shift, plain = self._gradients(hypers, points).mean(axis=0), self._gradients(hypers, mean[None])[0]
        parts, weights = [], []
        for each in probes.weightings:
            moved, weight, part = (
                nudged(hypers, each.place, 1e-4),
                self._weight(each, hypers),
                self._part(each, hypers),
            )
            slope = (self._gradients(moved, mean[None])[0] - plain)[each.effects] / (
                self._weight(each, moved) - weight
            )
            constant[each.entries] -= weight * part
            shift[each.effects] -= weight * slope
            parts.append(weight * part)
            weights += [part, slope + times_mean(each.entries, part)[each.effects]]
        constant[:size] += self._damping(constant, parts, hypers)
        in_y = np.concatenate([constant, shift + times_mean(np.arange(len(constant)), constant), *weights])
        return in_y[probes.sources] * probes.multiples
