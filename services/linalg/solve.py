"""Linear systems, with how far the answer can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from schemas.errors import InvalidInput
from services.linalg.pivoting import Packed, balance, pack
from services.linalg.scaling import EPSILON, Array, frobenius, into_range, restored


@dataclass(frozen=True)
class Solution:
    x: Array
    condition: float
    residual: float
    """The largest ||b - a x|| / (||a|| ||x|| + ||b||) over the right-hand sides."""
    trusted_digits: int


def solve(a: Array, b: Array) -> Solution:
    scaled, shift = into_range(a)
    packed = pack(scaled)
    balanced = balance(scaled, packed)
    if balanced.packed.singular:
        raise InvalidInput(_why_singular(scaled, balanced.packed))

    sides = b.reshape(len(b), -1)
    side_shifts = np.frexp(np.abs(sides).max(axis=0))[1] - np.frexp(frobenius(scaled))[1] // 2
    sides = np.ldexp(sides, -side_shifts)
    even_sides = restored(sides, balanced.row_shifts[:, None], "the solution")
    even_x, _ = lapack.dgetrs(balanced.packed.factors, balanced.packed.swaps, even_sides)
    x = restored(even_x, balanced.column_shifts[:, None], "the solution")

    length = np.hypot.reduce
    with np.errstate(over="ignore"):
        size = frobenius(scaled) * length(x, initial=0) + length(sides, initial=0)
    residual = float(np.max(length(sides - scaled @ x, initial=0) / np.where(size > 0, size, 1)))
    # Forward error <= condition * backward error; growth in the elimination shows in the latter.
    error = max(residual, EPSILON) / balanced.packed.reciprocal_condition
    return Solution(
        x=restored(x, side_shifts - shift, "the solution").reshape(b.shape),
        condition=1 / packed.reciprocal_condition if packed.reciprocal_condition else math.inf,
        residual=residual,
        trusted_digits=max(0, math.floor(-math.log10(error))),
    )


def _why_singular(a: Array, packed: Packed) -> str:
    for axis, line in ((1, "row"), (0, "column")):
        if not (filled := a.any(axis=axis)).all():
            return f"the matrix is singular: {line} {filled.argmin() + 1} is all zeros"
    upper = np.abs(np.triu(packed.factors))
    column = np.argmin(upper.diagonal() / np.maximum(upper.max(axis=0), np.finfo(float).tiny)) + 1
    return (
        f"the matrix is singular to working precision: column {column} is a combination of those before it, "
        f"so the leading minor of order {column} vanishes and there is no single solution"
    )
