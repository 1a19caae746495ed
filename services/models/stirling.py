"""Parts of gamma and Poisson densities, in forms that do not cancel when their arguments are large."""

import math

from services.compiled.jit import compiled
from services.compiled.special import psi

HALF_LOG_2_PI = math.log(2 * math.pi) / 2
SERIES_FROM = 15.0


@compiled
def stirling(x: float) -> float:
    """x log x - x - lgamma(x)."""
    if x < SERIES_FROM:
        return x * math.log(x) - x - math.lgamma(x)
    z = 1 / (x * x)
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z / 1188)))) / x
    return math.log(x) / 2 - HALF_LOG_2_PI - series


@compiled
def stirling_slope(x: float) -> float:
    """The derivative of `stirling`: log x - digamma(x)."""
    if x < SERIES_FROM:
        return math.log(x) - psi(x, 0)
    z = 1 / (x * x)
    return 1 / (2 * x) + z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z / 132))))


@compiled
def half_deviance(count: float, mean: float) -> float:
    """count log(count / mean) - count + mean, for positive arguments."""
    excess = count - mean
    if abs(excess) < mean / 2:
        return count * math.log1p(excess / mean) - excess
    return count * (math.log(count) - math.log(mean)) - excess
