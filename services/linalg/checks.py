"""What an operation asks of its input. Messages count rows and columns from 1."""

import numpy as np
from scipy.linalg import issymmetric

from schemas.errors import InvalidInput
from services.linalg.scaling import Array

ROUNDING_ASYMMETRY = 1e-11


def require_square(a: Array) -> None:
    if a.shape[0] != a.shape[1]:
        raise InvalidInput(
            f"the matrix must be square, but it has {a.shape[0]} rows and {a.shape[1]} columns"
        )


def symmetrized(a: Array) -> Array:
    """LAPACK reads one triangle only, so refuse any asymmetry beyond rounding, and average the rest."""
    require_square(a)
    if issymmetric(a):
        return a
    # Against its own row and column, so that one huge entry elsewhere cannot hide a fault.
    size = np.sqrt(np.maximum(np.abs(a).max(axis=0), np.abs(a).max(axis=1)))
    half = a / 2
    at_fault = np.abs(half - half.T) > ROUNDING_ASYMMETRY / 2 * np.outer(size, size)
    if at_fault.any():
        i, j = np.unravel_index(at_fault.argmax(), a.shape)
        raise InvalidInput(
            f"the matrix is not symmetric: the entry in row {i + 1}, column {j + 1} is {a[i, j]:.15g}, "
            f"but that in row {j + 1}, column {i + 1} is {a[j, i]:.15g}"
        )
    return half + half.T
