"""A mixture of t distributions, as a proposal."""

import math

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import dot
from services.samplers.matrices import solve_lower
from services.samplers.target import Target


def degrees_of_freedom(size: int) -> float:
    return 4.0 + size


class Mixture(Frame):
    """Over the coordinates `places` of `position`."""

    count: int
    size: int
    degrees: float
    places: Ints
    position: Floats
    weights: Floats
    centres: Floats
    factors: Floats  # lower triangular
    log_volumes: Floats
    numbers: Floats  # those four, end to end
    shares: Floats  # r_k at the last position given to `weigh`
    standard: Floats


def mixture(
    target: Target, places: Ints, weights: Floats, centres: Floats, factors: Floats, degrees: float = 0
) -> Mixture:
    count, size = len(weights), len(places)
    numbers = np.zeros(count * (2 + size + size * size))
    parts = np.split(numbers, np.cumsum([count, count, count * size]))
    q = Mixture(
        count=count,
        size=size,
        degrees=degrees or degrees_of_freedom(size),
        places=places,
        position=target.position,
        weights=parts[0],
        log_volumes=parts[1],
        centres=parts[2].reshape(count, size),
        factors=parts[3].reshape(count, size, size),
        numbers=numbers,
        shares=unshared(count),
        standard=unshared(size),
    )
    refit(q, weights, centres, factors)
    return q


def refit(q: Mixture, weights: Floats, centres: Floats, factors: Floats) -> None:
    q.weights[:], q.centres[:], q.factors[:] = weights / weights.sum(), centres, factors
    q.log_volumes[:] = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)


@compiled
def standardize(q: Mixture, k: int) -> None:
    for i in range(q.size):
        q.standard[i] = q.position[q.places[i]] - q.centres[k * q.size + i]
    solve_lower(shifted(q.factors, k * q.size * q.size), q.standard, q.size)


@compiled
def weigh(q: Mixture) -> float:
    """Sets `shares`, and returns log q up to a constant."""
    highest, total = -math.inf, 0.0
    for k in range(q.count):
        standardize(q, k)
        distance = math.log1p(dot(q.standard, q.standard, q.size) / q.degrees)
        q.shares[k] = -q.log_volumes[k] - (q.degrees + q.size) / 2 * distance
        highest = max(highest, q.shares[k])
    for k in range(q.count):
        q.shares[k] = q.weights[k] * math.exp(q.shares[k] - highest)
        total += q.shares[k]
    for k in range(q.count):
        q.shares[k] /= total
    return highest + math.log(total)
