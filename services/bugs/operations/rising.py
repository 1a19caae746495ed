"""log Gamma(a + x) - log Gamma(a), which as a difference has no correct digit once a is 1e17."""

import math

from services.bugs.operations.base import elementwise
from services.compiled.elementary import log, log1p
from services.compiled.jit import compiled
from services.compiled.special import psi

STIRLING_FROM = 20.0  # where the series below are good to rounding
FEW_FACTORS = 8


@compiled
def log_gamma_remainder(a: float) -> float:
    r = 1 / (a * a)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a


@compiled
def _digamma_remainder(a: float) -> float:
    r = 1 / (a * a)
    return r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@compiled
def _is_short_product(a: float, x: float) -> bool:
    return a < STIRLING_FROM and x <= FEW_FACTORS and x == math.floor(x)


@compiled
def _log_rising(a: float, x: float) -> float:
    if not (a >= 0 and x >= 0):
        return math.nan
    if _is_short_product(a, x):
        product = 1.0
        for k in range(int(x)):
            product *= a + k
        return log(product)
    if a < STIRLING_FROM:
        return math.lgamma(a + x) - math.lgamma(a)
    remainder = log_gamma_remainder(a + x) - log_gamma_remainder(a)
    return (a - 0.5) * log1p(x / a) + x * (log(a + x) - 1) + remainder


@compiled
def digamma_gain(a: float, x: float) -> float:
    """psi(a + x) - psi(a)."""
    if x >= 0 and _is_short_product(a, x):
        gain = 0.0
        for k in range(int(x)):
            gain += 1 / (a + k)
        return gain
    if not min(a, a + x) >= STIRLING_FROM:
        return psi(a + x, 0) - psi(a, 0)
    return log1p(x / a) + x / (a + x) / (2 * a) + _digamma_remainder(a) - _digamma_remainder(a + x)


LOG_RISING = elementwise(
    "log_rising",
    lambda a, x: _log_rising(a, x),
    lambda y, a, x: digamma_gain(a, x),
    lambda y, a, x: psi(a + x, 0),
)
