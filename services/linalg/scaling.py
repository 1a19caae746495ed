"""Exact scaling by powers of two, which keeps entries like 1e200 and 1e-200 from overflowing or vanishing."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import blas

from schemas.errors import InvalidInput

Array = NDArray[np.float64]

EPSILON = float(np.finfo(np.float64).eps)
LOWEST_EXPONENT, HIGHEST_EXPONENT = -200, 960


def _exponent(a: Array) -> int:
    """Of the largest entry; even, so that a square root scales exactly too."""
    return math.frexp(max(a.max(), -a.min()))[1] // 2 * 2


def to_unit(a: Array) -> tuple[Array, int]:
    """`a / 2**shift` with its largest entry near 1, and `shift`. For arithmetic that squares entries."""
    shift = _exponent(a)
    return np.ldexp(a, -shift), shift


def into_range(a: Array) -> tuple[Array, int]:
    """Like `to_unit`, but scaling down no further than sums need, since that can flush small entries."""
    exponent = _exponent(a)
    shift = exponent if exponent < LOWEST_EXPONENT else max(exponent - HIGHEST_EXPONENT, 0)
    return (np.ldexp(a, -shift) if shift else a), shift


def restored(values: ArrayLike, shift: ArrayLike, what: str) -> Array:
    """`values * 2**shift`, refused if float64 cannot hold it."""
    with np.errstate(over="ignore"):
        result = np.ldexp(values, shift) if np.any(shift) else np.asarray(values)
    if not np.isfinite(result).all():
        raise InvalidInput(f"{what} would exceed 1.8e308, the largest finite number; rescale the input")
    return result


def frobenius(a: Array) -> float:
    """BLAS rescales as it sums, so the squares cannot overflow."""
    return float(blas.dnrm2(a.ravel(order="K"))) if a.size else 0.0
