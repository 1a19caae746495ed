"""How nearly triangular factors give back their matrix."""

import math

import numpy as np
from numpy.typing import NDArray

from services.linalg.scaling import Array, frobenius

PANEL = 192


def factor_residual(a: Array, lower: Array, upper: Array, permutation: NDArray[np.intp]) -> float:
    """||a[permutation] - lower @ upper|| / ||a||. Panels skip the zeros, for a third of the arithmetic."""
    error = 0.0
    for start in range(0, len(upper), PANEL):
        stop = min(start + PANEL, len(upper))
        across = lower[start:stop, :stop] @ upper[:stop, start:] - a[permutation[start:stop], start:]
        down = lower[stop:, :stop] @ upper[:stop, start:stop] - a[permutation[stop:], start:stop]
        error = math.hypot(error, frobenius(across), frobenius(down))
    return error / frobenius(a) if error else 0.0


def symmetric_residual(a: Array, lower: Array) -> float:
    """||a - lower @ lower.T|| / ||a||, from one triangle."""
    error = 0.0
    for start in range(0, len(a), PANEL):
        stop = min(start + PANEL, len(a))
        down = lower[start:, :stop] @ lower[start:stop, :stop].T - a[start:, start:stop]
        below = frobenius(down[stop - start :])
        error = math.hypot(error, frobenius(down[: stop - start]), below, below)
    return error / frobenius(a)
