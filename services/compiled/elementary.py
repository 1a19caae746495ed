"""exp and log without branches or calls, so that loops around them vectorise.

They are within two units in the last place. For one value at a time `math.exp` is quicker.
"""

import math

from services.compiled.jit import inlined
from services.compiled.lowering import bits_of, from_bits

# log 2 in two parts; the first has 21 trailing zero bits, so its multiples are exact.
LOG_2_HIGH = 0.6931471803691238
LOG_2_LOW = 1.9082149292705877e-10
LOG_2_PI = math.log(2 * math.pi)
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
SMALLEST_NORMAL = 2.0**-1022


@inlined
def exp(x: float) -> float:
    # exp(x) = 2^k exp(r), |r| <= log(2) / 2
    x = -746.0 if x < -746.0 else x
    x = 710.0 if x > 710.0 else x
    rounded = x * 1.4426950408889634 + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * LOG_2_HIGH) - k * LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    power = bits_of(rounded) - bits_of(ROUNDER)
    half = power >> 1  # two factors reach the subnormals and infinity
    return series * from_bits((half + 1023) << 52) * from_bits((power - half + 1023) << 52)


@inlined
def log(x: float) -> float:
    # x = 2^k (1 + f), and log(1 + f) = 2 atanh(s) with s = f / (2 + f)
    subnormal = x < SMALLEST_NORMAL
    bits = bits_of(x * 2.0**54 if subnormal else x)
    power = (bits - ROOT_HALF_BITS) >> 52
    f = from_bits(bits - (power << 52)) - 1.0
    k = from_bits(power + bits_of(ROUNDER)) - (ROUNDER + 54.0 if subnormal else ROUNDER)
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    middle = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    series = z * (low + z4 * (middle + z4 * (2 / 19 + z * (2 / 21))))
    result = k * LOG_2_HIGH + (f + (k * LOG_2_LOW - s * (f - series)))
    result = result if x < math.inf else x
    result = -math.inf if x == 0.0 else result
    return math.nan if x < 0.0 else result


@inlined
def log1p(x: float) -> float:
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + (lost if abs(lost) < 1.0 else 0.0)


@inlined
def logistic(x: float) -> float:
    small = exp(-abs(x))
    return (1.0 if x >= 0.0 else small) / (1.0 + small)


@inlined
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return (x if x > 0.0 else 0.0) + log1p(exp(-abs(x)))
