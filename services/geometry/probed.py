"""The hierarchy of a density that shows only its gradient.

In y (see `powers.py`), H and g are each a constant part plus a part for each scale that weights them. Any
other hyperparameter shifts g in proportion. All the parts are learnt, from differences.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.geometry.cholesky import Factor, factorize, log_scale, new_factor
from services.geometry.differences import Differences
from services.geometry.hierarchy import SHIFT, Cells, Hierarchy, Levels, Unsuited
from services.geometry.pattern import Pattern
from services.geometry.powers import (
    Monomials,
    MonomialSlopes,
    Split,
    multipliers_of,
    nudged,
    weighting_of,
)
from services.geometry.sparse_factor import SparseFactor
from services.geometry.transform import Transfer
from services.samplers.target import Target

MOST_EFFECTS = 12_000  # each takes a gradient to probe
DEAREST_FACTOR = 400  # gradients
GRADIENTS_TO_AVERAGE, MOST_AVERAGED = 150, 4
SOMEWHERE = 0.3  # a hyperparameter off zero, where a correlation would hide some of the pattern
STRETCH = 3.0  # of a log scale, to measure its part
FAINTEST = 1e-4  # of a scale's weight, at which H must still be positive definite
DAMPINGS = (0, *np.geomspace(1e-6, 1e3, 19))


@dataclass(frozen=True)
class _Weighting:
    place: int
    power: float
    effects: Ints
    entries: Ints


class _LogScale(Routine):
    factor: Factor
    matrix: Floats

    def run(self) -> float:
        factorize(self.factor, self.matrix)
        return log_scale(self.factor)


class Probed:
    def __init__(self, target: Target, hypers: Ints, is_scale: Ints) -> None:
        """`is_scale` marks the target's coordinates that stand for a value above zero."""
        effects, self._work = np.setdiff1d(np.arange(target.dimension), hypers), target.work
        if not 0 < len(effects) <= MOST_EFFECTS:
            raise Unsuited
        self.split = split = Split(hypers, effects, np.isfinite(target.upper[hypers]).astype(np.int64))
        scales, noise = (
            np.flatnonzero(is_scale[hypers]),
            np.random.default_rng(0).normal(0, 0.1, len(effects)),
        )
        self.multipliers = multipliers_of(target, split, scales, noise)
        anywhere = np.full(len(hypers), SOMEWHERE)
        somewhere = partial(split.gradients, target, anywhere, multipliers=self.multipliers)
        self.differences = Differences(somewhere, noise)
        rows, columns = self.differences.rows, self.differences.columns
        pattern = Pattern.of(len(effects), rows, columns)
        if not pattern or pattern.work > DEAREST_FACTOR * target.work:
            raise Unsuited
        self.weightings: list[_Weighting] = []
        self.positions = pattern.positions(rows, columns)
        for place in range(len(hypers)):
            power, felt = weighting_of(target, split, place, anywhere, noise, self.multipliers)
            # Its effects are mixed with others', as by a correlation, and no power of it then holds y still.
            if self.multipliers[:, place].any() and not power:
                raise Unsuited
            power *= place in scales
            entries = np.flatnonzero(np.isin(rows, felt) & np.isin(columns, felt) & bool(power))
            if len(felt):
                self.weightings.append(_Weighting(place, power, felt, entries))
        self._list_cells(pattern)

    def _list_cells(self, pattern: Pattern) -> None:
        count, size, (rows, columns) = (
            len(self.split.hypers),
            pattern.size,
            (self.differences.rows, self.differences.columns),
        )
        kinds, kind_of = np.unique(
            np.vstack([self.multipliers, np.zeros(count)]), axis=0, return_inverse=True
        )
        symbols, cells = {(*np.zeros(count).tolist(), -1.0): 0}, []
        for part in (_Weighting(-1, 0.0, np.arange(size), np.arange(len(rows))), *self.weightings):
            left = np.append(rows[part.entries], part.effects)
            right = np.append(columns[part.entries], np.full(len(part.effects), SHIFT))
            pairs, pair_of = np.unique(
                kind_of.reshape(-1)[left] * len(kinds) + kind_of.reshape(-1)[right], return_inverse=True
            )
            powers = (
                nudged(np.zeros(count), part.place, part.power)
                + kinds[pairs // len(kinds)]
                + kinds[pairs % len(kinds)]
            )
            keys = [(*each, -1.0 if part.power else float(part.place)) for each in powers.tolist()]
            cells.append(
                (left, right, np.array([symbols.setdefault(key, len(symbols)) for key in keys])[pair_of])
            )
        self._symbols, nothing = np.array(list(symbols)), np.empty(0, np.int64)
        learnt = Cells(*map(np.concatenate, zip(*cells, strict=True)))
        self.hierarchy = Hierarchy(
            count, pattern, len(symbols), Cells(nothing, nothing, nothing), np.empty(0), learnt
        )

    def factor(self, target: Target) -> SparseFactor:
        places = np.append(self.split.hypers, self.split.effects[self.hierarchy.pattern.order])
        position, gradient = unshared((2, len(places)))
        symbols, slopes, products = unshared((3, len(self._symbols)))
        moved = partial(Transfer, count=len(places), places=places)
        outward = moved(values=target.position, position=position, outward=1)
        inner = replace(
            target,
            lower=target.lower[places],
            upper=target.upper[places],
            position=position,
            gradient=gradient,
            density=in_turn(outward, target.density),
            density_and_gradient=in_turn(
                outward,
                target.density_and_gradient,
                moved(values=target.gradient, position=gradient, outward=0),
            ),
            pull=in_turn(target.pull, moved(values=target.position, position=position, outward=0)),
            push=in_turn(outward, target.push),
            work=self._work,
        )
        prepare = Monomials(
            hypers=self.hierarchy.hypers,
            count=len(symbols),
            is_capped=self.split.is_capped,
            powers=self._symbols[:, :-1].T.copy(),
            linear=self._symbols[:, -1].astype(np.int64),
            position=position,
            products=products,
            symbols=symbols,
        )
        finish = MonomialSlopes(of=prepare, slopes=slopes, gradient=gradient)
        levels = Levels(inner, symbols, slopes, prepare, finish, 0.0, lambda: _Gauge(self, target))
        return SparseFactor(self.hierarchy, levels)


class _Gauge:
    is_bent = True  # for all that can be told

    def __init__(self, probed: Probed, target: Target) -> None:
        self._probed, self._target, pattern = probed, target, probed.hierarchy.pattern
        self._log_scale = _LogScale(factor=new_factor(pattern), matrix=np.zeros(pattern.layout.length))
        self._scales: Floats | None = None
        self._parts: dict[int, Floats] = {}

    def is_concave(self, position: Floats) -> bool:
        return False

    def _damping(self, constant: Floats, parts: list[Floats]) -> Floats:
        """What the constant part's diagonal needs, for H to be positive definite at any scales."""
        probed, size = self._probed, self._probed.hierarchy.pattern.size
        whole, faint = constant.copy(), constant.copy()
        for weighting, part in zip(probed.weightings, parts, strict=True):
            whole[weighting.entries] += part
            faint[weighting.entries] += FAINTEST * part
        for damping in DAMPINGS:
            self._log_scale.matrix[probed.positions] = faint
            self._log_scale.matrix[probed.positions[:size]] += damping * abs(whole[:size])
            if np.isfinite(self._log_scale()):
                break
        return 2 * damping * abs(whole[:size])

    def _gradients(self, hypers: Floats, points: Floats) -> Floats:
        return self._probed.split.gradients(self._target, hypers, points, self._probed.multipliers)

    def _precision(self, hypers: Floats, point: Floats) -> Floats:
        gradients, differences = partial(self._gradients, hypers), self._probed.differences
        for _ in range(1 + (self._scales is None)):
            found = differences.precision(
                gradients, point, np.ones(len(point)) if self._scales is None else self._scales
            )
            self._scales = np.nan_to_num(abs(found[: len(point)]) ** -0.5, nan=1.0, posinf=1.0)
        return found

    def _weight(self, of: _Weighting, hypers: Floats) -> float:
        logs = self._probed.split.logs(hypers)
        return float(np.exp(of.power * logs[of.place]) if of.power else hypers[of.place])

    def _part(self, of: _Weighting, hypers: Floats) -> Floats:
        """Of H, for a weight of one. It is a normal's, so it is measured where rounding does least harm."""
        here, origin = np.zeros(len(hypers)), np.zeros(self._probed.hierarchy.pattern.size)
        others = [each.place for each in self._probed.weightings if not each.power]
        if of.power and (others or of.place not in self._parts):
            here[others], differences = hypers[others], self._probed.differences
            there = nudged(here, of.place, math.copysign(STRETCH, of.power))
            plain, weighted = (
                differences.precision(partial(self._gradients, at), origin, origin + 1)
                for at in (here, there)
            )
            change = self._weight(of, there) - self._weight(of, here)
            self._parts[of.place] = (weighted - plain)[of.entries] / change
        return self._parts.get(of.place, np.empty(0))

    def measure(self, positions: Floats) -> Floats:
        probed, count = self._probed, self._probed.hierarchy.hypers
        hypers, differences = positions[:, :count].mean(axis=0), probed.differences
        effects = positions[:, count:][:, np.argsort(probed.hierarchy.pattern.order)]
        points = effects * np.exp(probed.split.logs(positions[:, :count]) @ probed.multipliers.T)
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
        for each in probed.weightings:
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
        constant[:size] += self._damping(constant, parts)
        return np.concatenate([constant, shift + times_mean(np.arange(len(constant)), constant), *weights])
