"""A random generator that compiled code can inline: xoshiro256++, and variates built on it."""

import math
from collections.abc import Callable

import numpy as np
from numpy import uint64

from services.compiled.frames import Floats, Frame, Saved
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import on_stack


class Rng(Frame):
    s0: Saved[int]
    s1: Saved[int]
    s2: Saved[int]
    s3: Saved[int]


def seeded(seed: np.random.SeedSequence) -> Rng:
    s0, s1, s2, s3 = seed.generate_state(4, np.uint64).view(np.int64)
    return Rng(s0=s0, s1=s1, s2=s2, s3=s3)


@inlined
def _rotated(word: np.uint64, places: int) -> np.uint64:
    return (word << uint64(places)) | (word >> uint64(64 - places))


@inlined
def random_bits(rng: Rng) -> np.uint64:
    s0, s1, s2, s3 = uint64(rng.s0), uint64(rng.s1), uint64(rng.s2), uint64(rng.s3)
    result = _rotated(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    rng.s0 = int(s0 ^ s3)
    rng.s1 = int(s1 ^ s2)
    rng.s2 = int(s2 ^ (s1 << uint64(17)))
    rng.s3 = int(_rotated(s3, 45))
    return result


@inlined
def uniform(rng: Rng) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(random_bits(rng) >> uint64(12))) + 0.5) * 2.0**-52


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Floats, Floats]:
    """Right edges, and the density there, of 256 layers of equal area (Marsaglia and Tsang)."""
    area = edge * density(edge) + tail
    edges = [area / density(edge), edge]
    while len(edges) < 256:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.array(edges), np.array([density(x) for x in edges])


NORMAL_TAIL = 3.6541528853610088
NORMAL_EDGES, NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_TAIL / math.sqrt(2)),
)
EXPONENTIAL_TAIL = 7.69711747013105
EXPONENTIAL_EDGES, EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL)
)


@inlined
def _normal_candidate(rng: Rng) -> tuple[float, np.uint64]:
    bits = random_bits(rng)
    layer = bits & uint64(255)
    return (float(np.int64(bits) >> 11) + 0.5) * 2.0**-52 * NORMAL_EDGES[layer], layer


@compiled
def _normal_near_curve(rng: Rng, x: float, layer: np.uint64) -> float:
    while abs(x) >= NORMAL_EDGES[layer + uint64(1)]:
        if layer == 0:
            while True:
                excess = -math.log(uniform(rng)) / NORMAL_TAIL
                if -2 * math.log(uniform(rng)) > excess * excess:
                    return math.copysign(NORMAL_TAIL + excess, x)
        floor = NORMAL_HEIGHTS[layer]
        if floor + uniform(rng) * (NORMAL_HEIGHTS[layer + uint64(1)] - floor) < math.exp(-x * x / 2):
            break
        x, layer = _normal_candidate(rng)
    return x


@inlined
def normal(rng: Rng) -> float:
    x, layer = _normal_candidate(rng)
    return x if abs(x) < NORMAL_EDGES[layer + uint64(1)] else _normal_near_curve(rng, x, layer)


@inlined
def _hand_over(source: Rng, destination: Rng) -> None:
    destination.s0, destination.s1 = source.s0, source.s1
    destination.s2, destination.s3 = source.s2, source.s3


@compiled
def fill_normal(rng: Rng, result: Floats, count: int) -> None:
    """The variates that `normal` would give, with the generator kept in registers."""
    local = on_stack(rng)
    _hand_over(rng, local)
    for i in range(count):
        x, layer = _normal_candidate(local)
        if abs(x) >= NORMAL_EDGES[layer + uint64(1)]:
            _hand_over(local, rng)
            x = _normal_near_curve(rng, x, layer)
            _hand_over(rng, local)
        result[i] = x
    _hand_over(local, rng)


@compiled
def exponential(rng: Rng) -> float:
    """Also -log of a uniform, which is what a Metropolis test or a slice needs."""
    while True:
        bits = random_bits(rng)
        layer = bits & uint64(255)
        x = (float(np.int64(bits >> uint64(12))) + 0.5) * 2.0**-52 * EXPONENTIAL_EDGES[layer]
        if x < EXPONENTIAL_EDGES[layer + uint64(1)]:
            return x
        if layer == 0:
            return EXPONENTIAL_TAIL - math.log(uniform(rng))
        floor = EXPONENTIAL_HEIGHTS[layer]
        if floor + uniform(rng) * (EXPONENTIAL_HEIGHTS[layer + uint64(1)] - floor) < math.exp(-x):
            return x


@compiled
def _gamma_from_one(rng: Rng, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while 0 < d < math.inf:
        z = normal(rng)
        step = c * z
        if step <= -1:
            continue
        cube_excess = step * (3 + step * (3 + step))
        u = uniform(rng)
        z2 = z * z
        if u < 1 - 0.0331 * z2 * z2 or math.log(u) < z2 / 2 + d * (3 * math.log1p(step) - cube_excess):
            return d * (1 + step) * (1 + step) * (1 + step)
    return math.nan


@compiled
def log_gamma(rng: Rng, shape: float) -> float:
    """The log of a gamma variate of rate 1, finite even where the variate would underflow."""
    if shape >= 1:
        return math.log(_gamma_from_one(rng, shape))
    return math.log(_gamma_from_one(rng, shape + 1)) - exponential(rng) / shape if shape > 0 else math.nan


@compiled
def gamma(rng: Rng, shape: float) -> float:
    """Rate 1. NaN unless the shape is positive and finite."""
    return _gamma_from_one(rng, shape) if shape >= 1 else math.exp(log_gamma(rng, shape))


@compiled
def logit_beta(rng: Rng, a: float, b: float) -> float:
    """The logit of a beta variate, finite even where the variate would round to 0 or 1."""
    if a >= 1 and b >= 1:
        return math.log(_gamma_from_one(rng, a) / _gamma_from_one(rng, b))
    return log_gamma(rng, a) - log_gamma(rng, b)


@compiled
def categorical(rng: Rng, weights: Floats, count: int, weight_sum: float) -> int:
    """An index from 0, never one of weight zero."""
    remaining = uniform(rng) * weight_sum
    chosen = 0
    for i in range(count):
        if weights[i] > 0:
            chosen = i
            remaining -= weights[i]
            if remaining < 0:
                break
    return chosen
