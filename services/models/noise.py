"""Standard normals a vector at a time, for a sweep that does little else but draw them.

The ziggurat branches on each variate. Box and Muller's (1958) transform does not, and over SplitMix64
(Steele, Lea and Flood, 2014), whose words are a function of a counter, the whole loop vectorises.
"""

import math

import numpy as np
from numpy import uint64

from services.compiled.elementary import log
from services.compiled.frames import Floats
from services.compiled.jit import compiled, inlined
from services.compiled.rng import Rng, random_bits

LANES = 8
GOLDEN_GAMMA = 0x9E3779B97F4A7C15


def padded(count: int) -> int:
    """The least length from `count` on that `fill_noise` can fill."""
    return -(-count // (2 * LANES)) * 2 * LANES


@inlined
def _split_mix(key: np.uint64, counter: int) -> np.uint64:
    word = key + uint64(counter) * uint64(GOLDEN_GAMMA)
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def _signed_uniform(word: np.uint64) -> float:
    """Between -1 and 1, and never 0."""
    return (float(np.int64(word) >> 11) + 0.5) * 2.0**-52


@inlined
def _sine(x: float) -> float:
    """Taylor's series, which is exact to rounding within pi / 4 of zero."""
    z = x * x
    z2 = z * z
    low = (-1 / 6 + z * (1 / 120)) + z2 * (-1 / 5040 + z * (1 / 362880))
    high = (-1 / 39916800 + z * (1 / 6227020800)) + z2 * (-1 / 1307674368000)
    return x + x * z * (low + z2 * z2 * high)


@compiled
def fill_noise(rng: Rng, result: Floats, count: int) -> None:
    """`count` must be `padded`. It takes one word from the generator."""
    key, half = random_bits(rng), count >> 1
    # In three short passes, so that the processor can overlap one vector's work with the next one's.
    for i in range(count):
        result[i] = _signed_uniform(_split_mix(key, i))
    for i in range(half):
        result[i] = math.copysign(math.sqrt(-2 * log(abs(result[i]))), result[i])
    for i in range(half):
        # Half of an angle on the right half of the circle. The radius's sign chooses the side.
        radius, sine = result[i], _sine(result[half + i] * (math.pi / 4))
        result[i] = radius * (1 - 2 * sine * sine)
        result[half + i] = radius * 2 * sine * math.sqrt(1 - sine * sine)
