"""The symmetric generalized eigenproblem A v = lambda B v, by Cholesky reduction.

The reduction finds each eigenvalue to within rounding of the largest, so a penalty of 1e20 leaves nothing of
the small ones. Those come from the spectral transformation B v = mu (A + s B) v, with lambda = 1 / mu - s
(Ericsson and Ruhe, 1980), which is accurate for eigenvalues about as large as the shift s.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, lapack, solve_triangular

from schemas.errors import under
from services.linalg.cholesky import lower_factor
from services.linalg.scaling import EPSILON, Array, frobenius, restored, to_unit

ROUNDING = 8 * EPSILON
WANTED_ERROR = 1e-10
MOST_DIGITS = 15
MOST_SHIFTS = 8
# A solve at another shift takes as long as the first, so it has to promise this much less error.
LEAST_GAIN = 100
CLUSTER_GAP = 1e-4


@dataclass(frozen=True)
class Eigenpairs:
    values: Array
    vectors: Array
    residual: float
    """The largest ||A v - lambda B v|| / ((||A|| + |lambda| ||B||) ||v||)."""
    errors: Array = field(default_factory=lambda: np.array(np.inf))
    """An estimate of each value's absolute error. Without one, no digit is trusted."""

    @property
    def trusted_digits(self) -> NDArray[np.int64]:
        with np.errstate(all="ignore"):
            digits = np.where(self.errors > 0, np.log10(np.abs(self.values) / self.errors), MOST_DIGITS)
        return digits.clip(0, MOST_DIGITS).astype(np.int64)


@dataclass(frozen=True)
class _Solution:
    """Values, ascending but for their errors; B-orthonormal vectors; and the method's errors."""

    values: Array
    vectors: Array
    errors: Array


def generalized_eigen(a: Array, b: Array) -> Eigenpairs:
    (a, a_shift), (b, b_shift) = to_unit(a), to_unit(b)
    with under("/b"):
        values, vectors = _reduce_and_solve(a, lower_factor(b))
    direct = _Solution(values, vectors, np.full(len(a), ROUNDING * np.abs(values).max()))
    with np.errstate(all="ignore"):
        found = _refined(direct, a, b)
    order = slice(None) if found is direct else found.values.argsort(kind="stable")
    values, vectors = found.values[order], found.vectors[:, order]
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(a))]
    vectors *= np.sign(largest)

    directions = vectors / np.abs(largest)
    residuals = a @ directions - b @ directions * values
    size = frobenius(a) + np.abs(values) * frobenius(b)
    relative = np.linalg.norm(residuals / np.where(size > 0, size, 1), axis=0)
    # No method escapes the rounding of the entries that a vector meets.
    stiffness, mass = np.abs([a.diagonal(), b.diagonal()]) @ directions**2 * np.abs(largest) * np.abs(largest)
    inherent = ROUNDING * (stiffness + np.abs(values) * mass)
    from_quotient = np.abs(np.einsum("ij,ij->j", vectors, residuals) * largest)
    errors = np.maximum(found.errors[order] + inherent, 2 * from_quotient)
    # A value that may pass its neighbours would move each of them by a place.
    errors = np.max([errors, values - np.sort(values - errors), np.sort(values + errors) - values], axis=0)
    with np.errstate(over="ignore"):
        errors = np.ldexp(errors, a_shift - b_shift)
    return Eigenpairs(
        values=restored(values, a_shift - b_shift, "an eigenvalue"),
        vectors=restored(vectors, -b_shift // 2, "an eigenvector"),
        residual=float(np.max(relative / np.linalg.norm(directions, axis=0))),
        errors=errors,
    )


def _reduce_and_solve(a: Array, lower: Array) -> tuple[Array, Array]:
    """With B = L L': solve the symmetric problem for inv(L) A inv(L'), then L' v = w."""
    reduced = restored(lapack.dsygst(a.T, lower, lower=True)[0], 0, "an eigenvalue")
    values, rotated = eigh(reduced, lower=True, driver="evd", overwrite_a=True, check_finite=False)
    vectors = solve_triangular(lower, rotated, lower=True, trans="T", overwrite_b=True, check_finite=False)
    return values, vectors


def _refined(best: _Solution, a: Array, b: Array) -> _Solution:
    """Solve again at the scale of the smallest poor eigenvalue, while there is one to be helped.

    Where a value is mere noise, the ratios of the diagonals suggest its scale. Below the least of
    them, rounding in the entries outweighs that of the method.
    """
    ratios = np.sort(np.abs(a.diagonal() / b.diagonal()))
    if not ratios.any():
        return best
    ratios = ratios.clip(max(ratios[ratios > 0][0], 1e-290))
    tried: list[float] = []
    for _ in range(MOST_SHIFTS):
        sizes = np.abs(best.values)
        scales = np.where(sizes > best.errors, sizes.clip(ratios[0]), ratios)
        scales = scales.clip(-4 * (best.values[0] + best.errors[0]))  # A + s B has to be definite
        poor = best.errors > np.maximum(WANTED_ERROR * sizes, LEAST_GAIN * ROUNDING * scales)
        for earlier in tried:
            poor &= (scales > LEAST_GAIN * earlier) | (LEAST_GAIN * scales < earlier)
        if not poor.any():
            break
        tried.append(scales[poor].min())
        if shift := _definite_shift(a, b, tried[-1], best.errors[poor].max() / (LEAST_GAIN * ROUNDING)):
            best = _merged(best, _shifted(a, b, shift))
    return best


def _definite_shift(a: Array, b: Array, low: float, high: float) -> float | None:
    """About the least s from `low` to `high` for which A + s B is positive definite, with room to spare."""

    def is_enough(shift: float) -> bool:
        return not lapack.dpotrf((a + shift / 2 * b).T, lower=True, overwrite_a=True)[1]

    if is_enough(low):
        return low
    if not is_enough(high):
        return None
    while high > 4 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _shifted(a: Array, b: Array, shift: float) -> _Solution:
    lower, failed = lapack.dpotrf((a + shift * b).T, lower=True, clean=True, overwrite_a=True)
    if failed:  # rounding decided the test at half this shift
        return _Solution(np.zeros(len(a)), np.zeros_like(a), np.full(len(a), np.inf))
    inverses, vectors = _reduce_and_solve(b, lower)
    inverses, vectors = inverses[::-1], vectors[:, ::-1]
    noise = ROUNDING * inverses[0]
    errors = np.where(inverses > LEAST_GAIN * noise, noise / inverses / inverses, np.inf)
    return _Solution(1 / inverses - shift, vectors / np.sqrt(inverses), errors)


def _merged(old: _Solution, new: _Solution) -> _Solution:
    """The better of each pair. Close values come from one solve, or their vectors might coincide."""
    values = np.where(new.errors < old.errors, new.values, old.values)
    reach = np.minimum(new.errors, old.errors) + CLUSTER_GAP * np.abs(values)
    is_first = np.append(True, np.abs(np.diff(values)) > np.minimum(reach[1:], reach[:-1]))
    worst_new, worst_old = (np.maximum.reduceat(each.errors, np.flatnonzero(is_first)) for each in (new, old))
    is_better = (worst_new < worst_old)[is_first.cumsum() - 1]
    return _Solution(
        np.where(is_better, new.values, old.values),
        np.where(is_better, new.vectors, old.vectors),
        np.where(is_better, new.errors, old.errors),
    )
