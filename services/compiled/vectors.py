"""Loops over the first `count` elements of arrays."""

from services.compiled.frames import Floats
from services.compiled.jit import compiled, reordered


@reordered
def dot(left: Floats, right: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += left[i] * right[i]
    return result


@reordered
def total(values: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += values[i]
    return result


@compiled
def copy(source: Floats, destination: Floats, count: int) -> None:
    for i in range(count):
        destination[i] = source[i]


@compiled
def fill(destination: Floats, value: float, count: int) -> None:
    for i in range(count):
        destination[i] = value


@compiled
def add_scaled(source: Floats, factor: float, destination: Floats, count: int) -> None:
    for i in range(count):
        destination[i] += factor * source[i]
