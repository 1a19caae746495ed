"""Cholesky factors of a symmetric matrix."""

import numpy as np
from scipy.linalg import lapack

from schemas.errors import InvalidInput
from services.linalg.residual import symmetric_residual
from services.linalg.scaling import EPSILON, Array, into_range, restored

DOUBTFUL_PIVOT = 1e-6


def cholesky(a: Array) -> tuple[Array, float]:
    """L with L L' = a, and the residual."""
    scaled, shift = into_range(a)
    lower = lower_factor(scaled)
    return restored(lower, shift // 2, "an entry of L"), symmetric_residual(scaled, lower)


def lower_factor(a: Array) -> Array:
    # The transpose is the same matrix, already stored by column as LAPACK wants.
    lower, failed_minor = lapack.dpotrf(a.T, lower=True, clean=True)
    if failed_minor:
        raise InvalidInput(
            f"the matrix is not positive definite: its leading minor of order {failed_minor} is not positive"
        )
    # Rounding can leave a singular matrix a tiny positive pivot. Judge it with a unit diagonal.
    size = np.sqrt(a.diagonal())
    pivots = (lower.diagonal() / size) ** 2
    if pivots.min() < DOUBTFUL_PIVOT:
        norm = np.abs(a / size / size[:, None]).sum(axis=0).max()
        if lapack.dpocon(lower / size[:, None], norm, uplo="L")[0] < EPSILON:
            raise InvalidInput(
                f"the matrix is not positive definite: its leading minor of order {pivots.argmin() + 1} "
                "is zero to working precision, so it is singular"
            )
    return lower
