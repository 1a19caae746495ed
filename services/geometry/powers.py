"""How a density that shows only its gradient depends on its scales and correlations.

Non-centred effects x stand for y = D x, where D has powers of the scales and the Cholesky factors of
correlations. Given y, a scale that is a normal's sd, variance or precision multiplies a part of the gradient
by another power. All that shows exactly in a few evaluations, and a wrong find can cost only speed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from services.compiled.frames import Floats, Ints
from services.geometry.monomials import CAPPED, CORRELATION, OPEN, monomials
from services.samplers.climb import tabulate
from services.samplers.target import Target

MULTIPLYING, WEIGHTING = (1.0, 0.5, -0.5), (-2.0, -1.0, 1.0, 2.0)
NUDGE, TOLERANCE = 0.5, 1e-6


@dataclass(frozen=True)
class Centring:
    """D, as entries in order of row, each with its `powers` (see `monomials.py`)."""

    hypers: Ints
    effects: Ints
    """Places in the target."""
    kinds: Ints
    rows: Ints
    columns: Ints
    powers: Floats
    correlated: Ints
    """Effects whose standard normal prior is known, and is left out of the gradients."""

    @staticmethod
    def plain(target: Target, hypers: Ints) -> "Centring":
        effects = np.setdiff1d(np.arange(target.dimension), hypers)
        kinds, each = np.where(np.isfinite(target.upper[hypers]), CAPPED, OPEN), np.arange(len(effects))
        return Centring(hypers, effects, kinds, each, each, np.zeros((len(each), 2 * len(hypers))), each[:0])

    def single(self, place: int, power: float) -> Floats:
        """A power of one scale; or, for a power of 0, that hyperparameter itself."""
        return np.eye(2 * len(self.hypers))[place if power else len(self.hypers) + place] * (power or 1)

    def matrix(self, hypers: Floats) -> csc_array:
        return csc_array((monomials(self.powers, self.kinds, hypers), (self.rows, self.columns)))

    def gradients(self, target: Target, hypers: Floats, points: Floats) -> Floats:
        """In y, at rows of y. NaN where there is no density."""
        try:
            factor, positions = (
                splu(self.matrix(hypers), "NATURAL"),
                np.empty((len(points), target.dimension)),
            )
        except RuntimeError:  # a scale has overflowed
            return np.full(points.shape, np.nan)
        positions[:, self.hypers], positions[:, self.effects] = hypers, factor.solve(points.T).T
        heights, gradients = tabulate(target, positions, with_gradient=True)
        gradients[:, self.effects[self.correlated]] += positions[:, self.effects[self.correlated]]
        gradients[~np.isfinite(heights)] = np.nan
        return factor.solve(gradients[:, self.effects].T, "T").T


def nudged(hypers: Floats, place: int, step: float) -> Floats:
    return hypers + step * (np.arange(len(hypers)) == place)


def with_multipliers(target: Target, plain: Centring, scales: Ints, noise: Floats) -> Centring:
    """Where such effects are zero, their gradient is in proportion to their multiplier."""
    origin, point = np.zeros(len(plain.hypers)), np.zeros((1, len(noise)))
    for _ in range(2):  # the second time with the other effects off zero, so that no gradient happens to be
        found, before = plain.powers.copy(), plain.gradients(target, origin, point)[0]
        for place in scales:
            moved = nudged(origin, place, NUDGE)
            here, there = (monomials(plain.single(place, 1), plain.kinds, at) for at in (origin, moved))
            powers = np.log(plain.gradients(target, moved, point)[0] / before) / np.log(there / here)
            for power in MULTIPLYING:
                # One that multiplies every gradient is the precision of the data.
                if (is_like := abs(powers - power) < TOLERANCE).sum() < (before != 0).sum():
                    found[is_like, place] = power
        point[0] = np.where(found.any(axis=1) | (before == 0), 0.0, noise)
    return replace(plain, powers=found)


def _vectors(centring: Centring, variables: Sequence[Ints], size: int) -> Iterator[tuple[Ints, Floats]]:
    """Variables laid out as `size` rows of effects, each row with a multiplier of its own."""
    for places in variables:
        effects = np.searchsorted(centring.effects, places)
        for rows in (
            (effects.reshape(size, -1), effects.reshape(-1, size).T) if len(effects) % size == 0 else ()
        ):
            found = [np.unique(each[each.any(axis=1)], axis=0) for each in centring.powers[rows]]
            if all(len(each) == 1 for each in found) and len(np.unique(found, axis=0)) == size:
                yield rows, np.vstack(found)


def with_correlations(centring: Centring, factors: Sequence[Ints], variables: Sequence[Ints]) -> Centring:
    """`factors` are the coordinates of Cholesky factors: the inverse tanh of partial correlations, by rows.

    Each takes the first variable left that has its shape. `centring` must be diagonal.
    """
    count, kinds, correlated, entries = len(centring.hypers), centring.kinds.copy(), np.arange(0), []
    for places in factors:
        size, own = int(np.sqrt(2 * len(places))) + 1, np.searchsorted(centring.hypers, places)
        left = (
            each for each in _vectors(centring, variables, size) if not np.isin(each[0], correlated).any()
        )
        if not (found := next(left, None)):
            continue
        (rows, scales), kinds[own] = found, CORRELATION
        correlated = np.append(correlated, rows)
        for i, j in zip(*np.tril_indices(size), strict=True):
            powers, partials = scales[i].copy(), own[i * (i - 1) // 2 :][:i]
            powers[partials[:j]], powers[count + partials[j : j + 1]] = 1, 1
            entries.append((rows[i], rows[j], np.tile(powers, (rows.shape[1], 1))))
    rest = np.setdiff1d(centring.rows, correlated)
    rows, columns, powers = map(
        np.concatenate, zip((rest, rest, centring.powers[rest]), *entries, strict=True)
    )
    order = np.argsort(rows, kind="stable")
    return Centring(
        centring.hypers, centring.effects, kinds, rows[order], columns[order], powers[order], correlated
    )


def weighting_of(
    target: Target, centring: Centring, place: int, at: Floats, point: Floats
) -> tuple[float, Ints]:
    """The power by which a scale weights the gradient, or 0; and the effects that feel it at all."""
    hypers = [nudged(at, place, step) for step in (0, NUDGE, -NUDGE)]
    plain, above, below = (centring.gradients(target, each, point[None])[0] for each in hypers)
    felt = np.flatnonzero(abs(above - plain) > 1e-3 * TOLERANCE * (abs(plain) + abs(plain).mean()))
    for power in WEIGHTING:
        here, higher, lower = (
            monomials(centring.single(place, power), centring.kinds, each) for each in hypers
        )
        errors = (above - plain) * (lower - here) / (higher - here) - (below - plain)
        if (abs(errors) <= TOLERANCE * (abs(above - plain).max() + TOLERANCE * abs(plain).max())).all():
            return power, felt
    return 0.0, felt


def are_additive(target: Target, centring: Centring, one: int, other: int, at: Floats, point: Floats) -> bool:
    """False for two that multiply one another, as a field's precision and its dependence do."""
    moved = nudged(at, one, NUDGE)
    corners = (at, moved, nudged(at, other, NUDGE), nudged(moved, other, NUDGE))
    plain, first, second, both = (centring.gradients(target, each, point[None])[0] for each in corners)
    return bool(abs(both - first - second + plain).max() <= 1e3 * TOLERANCE * abs(first - plain).max())
