"""Effects measured against their joint conditional mean and spread.

With H = L L' and g at the present hyperparameters, x = inv(L') (inv(L) g + z). So z is nearly a standard
normal, and nearly independent of the hyperparameters. Where H and g are exact, x is integrated out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled, reordered
from services.compiled.lowering import call, shifted
from services.compiled.vectors import add_scaled, copy, dot, fill
from services.geometry.cholesky import (
    Factor,
    add_outer_product,
    factorize,
    factorize_reverse,
    log_scale,
    multiply_transposed,
    new_factor,
    outer_products,
    solve_backward,
    solve_forward,
)
from services.geometry.hierarchy import Cells, Hierarchy, Levels
from services.geometry.transform import Transform, through
from services.geometry.zero_sums import Conditions, add_idle, conditions_of, find_axes, project
from services.samplers.matrices import same

RIDGE = 1e-14  # of the diagonal, so that no pivot is ever lost
SUM_RIDGE = 1e-9  # for effects that sum to zero, since nothing else need tell their mean from an intercept


class Weights(Frame):
    """In order of symbol."""

    starts: Ints
    positions: Ints
    values: Floats


class Whitening(Frame):
    hypers: int
    size: int
    symbol_count: int
    exclusive: int
    factor: Factor
    conditions: Conditions
    ridges: Floats
    known: Weights
    learnt: Weights
    weights: Saved[Floats]  # the learnt ones
    version: Saved[int] = 1  # of those
    base: Floats  # H and g where every other symbol is zero
    matrix: Floats
    slopes: Floats
    position: Saved[Floats]
    gradient: Floats
    inner: Floats
    inner_gradient: Floats
    symbols: Floats
    symbol_slopes: Floats
    prepare: Routine
    finish: Routine
    # All that follows from the hyperparameters: they, the height, the factor, the shift inv(L) g and the
    # conditions' axes. None of it is saved, since it is the same whenever it is computed.
    cache_length: int
    cache: Floats
    spare: Floats
    spare_symbols: Floats
    shift: Floats
    marks: Ints  # the version in `base`; whether `prepare` has run for what is in `cache`
    scratch: Floats


@compiled
def _add_weights(weights: Weights, symbols: Floats, first: int, end: int, matrix: Floats) -> None:
    for symbol in range(first, end):
        value = symbols[symbol]
        for entry in range(weights.starts[symbol], weights.starts[symbol + 1]):
            matrix[weights.positions[entry]] += weights.values[entry] * value


@reordered
def _weighted_slopes(weights: Weights, symbol: int, slopes: Floats) -> float:
    result = 0.0
    for entry in range(weights.starts[symbol], weights.starts[symbol + 1]):
        result += weights.values[entry] * slopes[weights.positions[entry]]
    return result


@compiled
def _forget(self: Whitening) -> None:
    self.cache[self.hypers] = self.spare[self.hypers] = math.nan


@compiled
def _holds(self: Whitening, cache: Floats) -> bool:
    return not math.isnan(cache[self.hypers]) and same(self.inner, cache, self.hypers)


@compiled
def _locate(self: Whitening) -> float:
    """Factorises at the inner position's hyperparameters. Returns their own part of the log density."""
    factor, length, count = self.factor, self.factor.length, self.symbol_count
    if self.marks[0] != self.version:
        self.marks[0], self.symbols[0] = self.version, 1.0
        fill(self.base, 0.0, length + self.size)
        _add_weights(self.known, self.symbols, 0, 1, self.base)
        _add_weights(self.learnt, self.symbols, 0, 1, self.base)
        _forget(self)
    if _holds(self, self.cache):
        return self.cache[self.hypers]
    if _holds(self, self.spare):
        copy(self.spare, self.cache, self.cache_length)
        copy(self.spare_symbols, self.symbols, count)
        self.marks[1] = 0
        return self.cache[self.hypers]
    height, self.marks[1] = call(self.prepare), 1
    copy(self.base, self.matrix, length + self.size)
    _add_weights(self.known, self.symbols, 1, count, self.matrix)
    _add_weights(self.learnt, self.symbols, 1, count, self.matrix)
    for column in range(self.size):
        self.matrix[factor.starts[column]] *= self.ridges[column]
    factorize(factor, self.matrix)
    copy(shifted(self.matrix, length), self.shift, self.size)
    solve_forward(factor, self.shift)
    copy(self.inner, self.cache, self.hypers)
    height += log_scale(factor) + find_axes(self.conditions, factor)
    project(self.conditions, self.shift, self.conditions.count)
    self.cache[self.hypers] = height if height < math.inf else -math.inf
    return self.cache[self.hypers]


@compiled
def _colour(self: Whitening, effects: Floats) -> None:
    for j in range(self.size):
        effects[j] = self.shift[j] + self.position[self.hypers + j]
    project(self.conditions, effects, self.conditions.count)
    solve_backward(self.factor, effects)


class Colour(Routine):
    whitening: Whitening

    def run(self) -> float:
        it = self.whitening
        copy(it.position, it.inner, it.hypers)
        height = _locate(it)
        _colour(it, shifted(it.inner, it.hypers))
        conditions = it.conditions
        copy(conditions.along, conditions.idle, conditions.count)
        return height - dot(conditions.idle, conditions.idle, conditions.count) / 2


class Whiten(Routine):
    """Returns 1 if the position stands as it was, so that its density does too."""

    whitening: Whitening

    def run(self) -> float:
        it = self.whitening
        effects, standard = shifted(it.inner, it.hypers), shifted(it.position, it.hypers)
        if not it.exclusive:
            _forget(it)
        _locate(it)
        if it.exclusive and same(it.inner, it.position, it.hypers):
            _colour(it, it.scratch)
            if same(it.scratch, effects, it.size):
                return 1.0
        copy(it.inner, it.position, it.hypers + it.size)
        multiply_transposed(it.factor, standard)
        add_scaled(it.shift, -1.0, standard, it.size)
        project(it.conditions, standard, it.conditions.count)
        add_idle(it.conditions, 1.0, standard)
        return 0.0


class Keep(Routine):
    """Sets the factor aside if it is the position's, so that a rejected proposal costs no second one."""

    whitening: Whitening

    def run(self) -> float:
        it = self.whitening
        if same(it.position, it.cache, it.hypers):
            copy(it.cache, it.spare, it.cache_length)
            copy(it.symbols, it.spare_symbols, it.symbol_count)
        return 0.0


class ToStandard(Routine):
    whitening: Whitening

    def run(self) -> float:
        it = self.whitening
        slopes = shifted(it.gradient, it.hypers)
        copy(shifted(it.inner_gradient, it.hypers), slopes, it.size)
        solve_forward(it.factor, slopes)
        project(it.conditions, slopes, it.conditions.count)
        add_idle(it.conditions, -1.0, slopes)
        return 0.0


@compiled
def _add_slopes_of_axes(self: Whitening) -> None:
    """An axis q, along which z is a, adds inv(L') (q + a (z + the slope in z)) q' to the slope in L."""
    conditions, left = self.conditions, self.scratch
    for k in range(conditions.count):
        axis = shifted(conditions.axes, k * self.size)
        for j in range(self.size):
            at = self.hypers + j
            left[j] = axis[j] + conditions.idle[k] * (self.position[at] + self.gradient[at])
        solve_backward(self.factor, left)
        add_outer_product(self.factor, left, axis, self.slopes)


class ToHypers(Routine):
    """With w the slope in z and r = inv(L') w, the slope in g is r, and that in L is -(x w' + r shift').

    The Jacobian takes 1 / diag(L) from that.
    """

    whitening: Whitening

    def run(self) -> float:
        it = self.whitening
        factor, slopes = it.factor, it.slopes
        w, r = it.scratch, shifted(slopes, factor.length)
        copy(shifted(it.gradient, it.hypers), w, it.size)
        add_idle(it.conditions, 1.0, w)
        copy(w, r, it.size)
        solve_backward(factor, r)
        outer_products(factor, shifted(it.inner, it.hypers), w, r, it.shift, slopes)
        _add_slopes_of_axes(it)
        for column in range(it.size):
            slopes[factor.starts[column]] -= factor.entries[factor.starts[column]]
        factorize_reverse(factor, slopes)
        for column in range(it.size):
            slopes[factor.starts[column]] *= it.ridges[column]
        for symbol in range(1, it.symbol_count):
            change = _weighted_slopes(it.known, symbol, slopes) + _weighted_slopes(it.learnt, symbol, slopes)
            it.symbol_slopes[symbol] += change
        if not it.marks[1]:
            call(it.prepare)
            it.marks[1] = 1
        call(it.finish)
        copy(it.inner_gradient, it.gradient, it.hypers)
        return 0.0


@dataclass(frozen=True)
class _Sorted:
    order: Ints
    starts: Ints
    positions: Ints

    @staticmethod
    def of(cells: Cells, hierarchy: Hierarchy) -> "_Sorted":
        positions = cells.positions(hierarchy.pattern)
        order = np.lexsort((positions, cells.symbols))
        starts = np.searchsorted(cells.symbols[order], np.arange(hierarchy.symbol_count + 1))
        return _Sorted(order, starts, positions[order])


class SparseFactor:
    """The transform of one chain, and the target as it is seen through that."""

    def __init__(self, hierarchy: Hierarchy, levels: Levels) -> None:
        self.hierarchy, self.levels = hierarchy, levels
        inner, hypers, size = levels.target, hierarchy.hypers, hierarchy.pattern.size
        known, self._learnt = (_Sorted.of(each, hierarchy) for each in (hierarchy.known, hierarchy.learnt))
        length, weights = hierarchy.pattern.layout.length, unshared(len(self._learnt.order))
        sums, ridges = (
            [hierarchy.pattern.rank[each] for each in hierarchy.zero_sums],
            np.full(size, 1 + RIDGE),
        )
        for each in sums:
            ridges[each] = 1 + SUM_RIDGE
        cache, spare = unshared((2, hypers + 1 + length + size * (1 + len(sums))))
        _, entries, shift, axes = np.split(cache, np.cumsum([hypers + 1, length, size]))
        position, gradient = unshared((2, hypers + size))
        base, matrix, slopes = unshared((3, length + size))
        self._frame = it = Whitening(
            hypers=hypers,
            size=size,
            symbol_count=hierarchy.symbol_count,
            exclusive=inner.exclusive,
            factor=new_factor(hierarchy.pattern, entries),
            conditions=conditions_of(sums, size, axes),
            ridges=ridges,
            known=Weights(
                starts=known.starts, positions=known.positions, values=hierarchy.weights[known.order]
            ),
            learnt=Weights(starts=self._learnt.starts, positions=self._learnt.positions, values=weights),
            weights=weights,
            base=base,
            matrix=matrix,
            slopes=slopes,
            position=position,
            gradient=gradient,
            inner=inner.position,
            inner_gradient=inner.gradient,
            symbols=levels.symbols,
            symbol_slopes=levels.symbol_slopes,
            prepare=levels.prepare,
            finish=levels.finish,
            cache_length=len(cache),
            cache=cache,
            spare=spare,
            spare_symbols=unshared(hierarchy.symbol_count),
            shift=shift,
            marks=unshared(2, np.int64),
            scratch=unshared(size),
        )
        standard = ToStandard(whitening=it)
        self.transform = Transform(
            position,
            gradient,
            Colour(whitening=it),
            Whiten(whitening=it),
            in_turn(standard, ToHypers(whitening=it)),
        )
        self.target = through(inner, self.transform)
        self.given_hypers = through(inner, replace(self.transform, pull_back=standard))
        """The same, with a gradient in z alone, which needs no pass back through the factor."""
        self.idle = it.conditions.idle
        """One coordinate for each sum, which is in z and not in the effects."""
        self.keep = Keep(whitening=it)
        self.work = hierarchy.work + levels.work + len(known.order) + len(weights) / 2
        """Of moving to other hyperparameters, in about nanoseconds."""

    @property
    def weights(self) -> Floats:
        """The stand-in's."""
        weights = np.empty(len(self._learnt.order))
        weights[self._learnt.order] = self._frame.weights
        return weights

    @weights.setter
    def weights(self, weights: Floats) -> None:
        self._frame.weights[:] = weights[self._learnt.order]
        self._frame.version += 1

    @property
    def resolution(self) -> float:
        """At the last position: the least share of a pivot in its diagonal, or of an sd in its effect."""
        it = self._frame
        scales, diagonal = (each[it.factor.starts[:-1]] for each in (it.factor.entries, it.matrix))
        return float(np.minimum(1 / (scales**2 * diagonal), scales / abs(it.inner[it.hypers :])).min())
