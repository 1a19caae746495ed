"""Between a target's unconstrained coordinates and the parameters that they stand for."""

import math

import numpy as np
from scipy.special import expit

from services.compiled.frames import Floats
from services.compiled.jit import compiled


@compiled
def constrained(u: float, lower: float, upper: float) -> float:
    if upper == math.inf:
        return u if lower == -math.inf else lower + math.exp(u)
    if lower == -math.inf:
        return upper - math.exp(u)
    small = math.exp(-abs(u))
    gap = (upper - lower) * small / (1 + small)
    return lower + gap if u < 0 else upper - gap


@compiled
def unconstrained(x: float, lower: float, upper: float) -> float:
    """For x strictly between its bounds."""
    if upper == math.inf:
        return x if lower == -math.inf else math.log(x - lower)
    return math.log(upper - x) if lower == -math.inf else math.log(x - lower) - math.log(upper - x)


def derivatives(u: Floats, lower: Floats, upper: Floats) -> Floats:
    """dx/du for each coordinate."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    cases = [below & above, below, above]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.select(cases, [(upper - lower) * expit(u) * expit(-u), np.exp(u), -np.exp(u)], 1.0)
