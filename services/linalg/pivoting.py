"""LAPACK's packed LU factors, and the verdict on whether a square matrix is singular."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from services.linalg.scaling import EPSILON, Array

DOUBTFUL = 1e-7
"""A reciprocal condition number below which the fault may lie in the units of rows and columns."""


@dataclass(frozen=True)
class Packed:
    factors: Array
    swaps: NDArray[np.int32]
    reciprocal_condition: float
    """In the 1-norm; 0 unless square."""

    @property
    def singular(self) -> bool:
        return not self.reciprocal_condition >= EPSILON


@dataclass(frozen=True)
class Balanced:
    """The factors of the matrix with entries `a[i, j] * 2**(row_shifts[i] + column_shifts[j])`."""

    packed: Packed
    row_shifts: NDArray[np.int32]
    column_shifts: NDArray[np.int32]


def pack(a: Array) -> Packed:
    copy = np.array(a, order="F")
    norm = lapack.dlange("1", copy)
    factors, swaps, zero_pivot = lapack.dgetrf(copy, overwrite_a=True)
    if zero_pivot or a.shape[0] != a.shape[1]:
        return Packed(factors, swaps, 0.0)
    return Packed(factors, swaps, float(np.nan_to_num(lapack.dgecon(factors, norm)[0])))


def balance(a: Array, packed: Packed) -> Balanced:
    """Factor again in even units if that helps: diag(1, 1e-20) is badly scaled, but far from singular."""
    if packed.reciprocal_condition < DOUBTFUL:
        rows = -np.frexp(np.abs(a).max(axis=1))[1]
        by_row = np.ldexp(a, rows[:, None])
        columns = -np.frexp(np.abs(by_row).max(axis=0))[1]
        even = pack(np.ldexp(by_row, columns))
        # A small gain is no sign of bad units, and would give rounding a second chance to pass.
        if even.reciprocal_condition > 100 * packed.reciprocal_condition:
            return Balanced(even, rows, columns)
    unshifted = np.zeros(len(a), np.int32)
    return Balanced(packed, unshifted, unshifted)
