"""The normal and gamma integrals without branches or calls, so that loops around them vectorise."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from services.compiled.elementary import LOG_2_PI, exp, log
from services.compiled.jit import inlined

SHIFT = 10  # from where Stirling's series is good to rounding
KNEE, DEGREE = 4.0, 23


def _mills_series() -> tuple[float, ...]:
    """(KNEE + z) exp(z^2 / 2) P(Z > z) in powers of u = (KNEE - z) / (KNEE + z), the highest first."""

    def scaled_tail(u: Any) -> Any:
        z = KNEE * (1 - u) / (1 + u)
        return (KNEE + z) * special.erfcx(z / math.sqrt(2)) / 2

    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_tail, DEGREE))[::-1]))


MILLS = np.array(_mills_series())


@inlined
def _scaled_tail(z: float) -> float:
    """exp(z^2 / 2) P(Z > z), for z >= 0."""
    inverse = 1 / (KNEE + z)
    u = 2 * KNEE * inverse - 1
    square, odd, even = u * u, 0.0, 0.0
    for k in range(0, DEGREE, 2):
        odd, even = odd * square + MILLS[k], even * square + MILLS[k + 1]
    return (odd * u + even) * inverse


@inlined
def normal_density(x: float, log_divisor: float) -> float:
    return exp(-(x * x + LOG_2_PI) / 2 - log_divisor)


@inlined
def normal_cdf(x: float) -> float:
    tail = exp(-x * x / 2) * _scaled_tail(abs(x))
    return tail if x < 0 else 0.5 if x == 0 else 1 - tail


@inlined
def log_normal_cdf(x: float) -> float:
    scaled = _scaled_tail(abs(x))
    tail = exp(-x * x / 2) * scaled
    rounded = 1 - tail
    return log(scaled if x < 0 else rounded) + (-x * x / 2 if x < 0 else ((1 - rounded) - tail) / rounded)


@inlined
def log_gamma(x: float) -> float:
    """Within 2e-14 or four units in the last place, for x >= 0."""
    product = x
    for k in range(1, SHIFT):
        product *= x + k
    z = x + SHIFT if x < SHIFT else x
    inverse = 1 / z
    r = inverse * inverse
    series = 1 / 1188 - r * (691 / 360360 - r * (1 / 156))
    series = 1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r * series)))
    stirling = (z - 0.5) * (log(z) - 1) + (LOG_2_PI - 1) / 2 + inverse * series
    return 0.0 if (x == 1) | (x == 2) else stirling - log(product if x < SHIFT else 1.0)


@inlined
def digamma(x: float) -> float:
    """For x >= 0."""
    product, slope = x, 1.0
    for k in range(1, SHIFT):
        product, slope = product * (x + k), slope * (x + k) + product
    z = x + SHIFT if x < SHIFT else x
    inverse = 1 / z
    r = inverse * inverse
    series = 1 / 132 - r * (691 / 32760 - r * (1 / 12))
    series = 1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * series)))
    return log(z) - inverse / 2 - r * series - (slope / product if x < SHIFT else 0.0)
