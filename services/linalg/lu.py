"""LU with partial pivoting, and the elimination behind it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from schemas.matrix import EliminationStep
from services.linalg.pivoting import Balanced, balance, pack
from services.linalg.residual import factor_residual
from services.linalg.scaling import Array, into_range, restored


@dataclass(frozen=True)
class Lu:
    """`a[permutation] = lower @ upper`. The last three are None for a matrix that is not square."""

    permutation: NDArray[np.intp]
    lower: Array
    upper: Array
    residual: float
    singular: bool | None = None
    determinant_sign: int | None = None
    log_abs_determinant: float | None = None


def lu(a: Array) -> Lu:
    scaled, shift = into_range(a)
    packed = pack(scaled)
    permutation = np.arange(len(a))
    for row, other in enumerate(packed.swaps):
        permutation[row], permutation[other] = permutation[other], permutation[row]
    lower, upper = _unpack(packed.factors)
    true_upper = restored(upper, shift, "an entry of U")
    factors = permutation, lower, true_upper, factor_residual(scaled, lower, upper, permutation)
    if a.shape[0] != a.shape[1]:
        return Lu(*factors)
    balanced = balance(scaled, packed)
    if balanced.packed.singular:
        return Lu(*factors, singular=True, determinant_sign=0)
    sign, log_abs = _determinant(balanced)
    return Lu(*factors, False, sign, log_abs + len(a) * shift * math.log(2))


def elimination_steps(a: Array, factors: Lu) -> Iterator[EliminationStep]:
    """Replay the elimination with LAPACK's pivots and multipliers, so that rounding cannot part the two."""
    reduced, order = a.copy(), list(range(len(a)))
    for column in range(min(len(a) - 1, a.shape[1])):
        pivot_row = order.index(factors.permutation[column])
        order[column], order[pivot_row] = order[pivot_row], order[column]
        reduced[[column, pivot_row]] = reduced[[pivot_row, column]]
        multipliers = factors.lower[np.argsort(factors.permutation)[order[column + 1 :]], column]
        reduced[column] = factors.upper[column]
        reduced[column + 1 :] -= np.outer(multipliers, reduced[column])
        reduced[column + 1 :, column] = 0
        yield EliminationStep(
            column=column,
            pivot_row=pivot_row,
            pivot=reduced[column, column],
            permutation=order,
            multipliers=multipliers.tolist(),
            reduced=reduced.tolist(),
        )


def _unpack(factors: Array) -> tuple[Array, Array]:
    rank = min(factors.shape)
    # Through the transpose, since LAPACK's array is stored by column.
    lower, upper = np.triu(factors.T[:rank], 1).T, np.tril(factors.T[:, :rank]).T
    np.fill_diagonal(lower, 1)
    return lower, upper


def _determinant(balanced: Balanced) -> tuple[int, float]:
    pivots, swaps = balanced.packed.factors.diagonal(), balanced.packed.swaps
    flips = np.count_nonzero(swaps != np.arange(len(swaps))) + np.count_nonzero(pivots < 0)
    shift = balanced.row_shifts.sum() + balanced.column_shifts.sum()
    return -1 if flips % 2 else 1, float(np.log(np.abs(pivots)).sum() - shift * math.log(2))
