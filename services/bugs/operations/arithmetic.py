"""Arithmetic, comparison and choice."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from services.bugs.operations.base import EVERY, Operation, between, elementwise, increasing
from services.compiled.frames import Floats


def product_of(a: Floats, b: Floats) -> Floats:
    """Zero times anything is zero, as in JAGS, so that 0 * log(0) needs no special care."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def product_bounds(a_low: Floats, a_high: Floats, b_low: Floats, b_high: Floats) -> tuple[Floats, Floats]:
    corners = [product_of(a, b) for a in (a_low, a_high) for b in (b_low, b_high)]
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def _quotient_bounds(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    least, most = product_bounds(low[:, 0], high[:, 0], 1 / high[:, 1], 1 / abs(low[:, 1]))
    return np.where(low[:, 1] >= 0, least, -np.inf), np.where(low[:, 1] >= 0, most, np.inf)


def _power_bounds(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    fraction = (low >= 0).all(axis=1) & (high[:, 0] <= 1)
    return np.where(low[:, 0] >= 0, 0, -np.inf), np.where(fraction, 1, np.inf)


def _magnitude_bounds(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return np.maximum(np.maximum(low, -high), 0)[:, 0], np.maximum(-low, high)[:, 0]


def _test(name: str, function: Callable[..., Any]) -> Operation:
    return elementwise(name, function, jumps=EVERY, bounds=between(0, 1), whole="always", with_numpy=function)


def _rounding(name: str, function: Callable[..., Any]) -> Operation:
    return elementwise(
        name, function, jumps=EVERY, bounds=increasing(function), whole="always", with_numpy=function
    )


def _requirement(name: str, jumps: int) -> Operation:
    return elementwise(
        name,
        lambda a: 0.0 if a >= 0 else -math.inf,
        jumps=jumps,
        with_numpy=lambda a: np.where(a >= 0, 0.0, -np.inf),
    )


ADD = elementwise(
    "add",
    lambda a, b: a + b,
    lambda y, a, b: 1.0,
    lambda y, a, b: 1.0,
    bounds=lambda low, high: (low[:, 0] + low[:, 1], high[:, 0] + high[:, 1]),
    whole="if operands are",
    with_numpy=np.add,
)
SUBTRACT = elementwise(
    "subtract",
    lambda a, b: a - b,
    lambda y, a, b: 1.0,
    lambda y, a, b: -1.0,
    bounds=lambda low, high: (low[:, 0] - high[:, 1], high[:, 0] - low[:, 1]),
    whole="if operands are",
    with_numpy=np.subtract,
)
MULTIPLY = elementwise(
    "multiply",
    lambda a, b: 0.0 if (a == 0) | (b == 0) else a * b,
    lambda y, a, b: b,
    lambda y, a, b: a,
    bounds=lambda low, high: product_bounds(low[:, 0], high[:, 0], low[:, 1], high[:, 1]),
    whole="if operands are",
    with_numpy=product_of,
)
DIVIDE = elementwise(
    "divide",
    lambda a, b: a / b,
    lambda y, a, b: 1 / b,
    lambda y, a, b: -y / b,
    bounds=_quotient_bounds,
    with_numpy=np.divide,
)
SQUARE = elementwise(
    "square",
    lambda a: a * a,
    lambda y, a: 2 * a,
    bounds=lambda low, high: tuple(np.square(_magnitude_bounds(low, high))),
    whole="if operands are",
    with_numpy=np.square,
)
SQRT = elementwise(
    "sqrt",
    lambda a: math.sqrt(a),
    lambda y, a: 0.5 / y,
    bounds=increasing(lambda a: np.sqrt(np.maximum(a, 0))),
    with_numpy=np.sqrt,
)
POWER = elementwise(
    "power",
    lambda a, b: a**b,
    lambda y, a, b: b * a ** (b - 1) if b != 0 else 0.0,
    lambda y, a, b: y * math.log(a) if y != 0 else 0.0,
    bounds=_power_bounds,
    with_numpy=np.power,
)
ABS = elementwise(
    "abs",
    lambda a: abs(a),
    lambda y, a: 1.0 if a >= 0 else -1.0,
    bounds=_magnitude_bounds,
    whole="if operands are",
    with_numpy=np.abs,
)
IFELSE = elementwise(
    "ifelse",
    lambda test, a, b: a if test != 0 else b,
    None,
    lambda y, test, a, b: 1.0 if test != 0 else 0.0,
    lambda y, test, a, b: 0.0 if test != 0 else 1.0,
    jumps=1,
    bounds=lambda low, high: (low[:, 1:].min(axis=1), high[:, 1:].max(axis=1)),
    whole="if operands are",
    with_numpy=lambda test, a, b: np.where(test != 0, a, b),
)
# Chooses between two formulas for the same quantity, so it has no jump.
IF_NEGATIVE = elementwise(
    "if_negative",
    lambda test, a, b: a if test < 0 else b,
    None,
    lambda y, test, a, b: 1.0 if test < 0 else 0.0,
    lambda y, test, a, b: 0.0 if test < 0 else 1.0,
    with_numpy=lambda test, a, b: np.where(test < 0, a, b),
)

LESS = _test("less", lambda a, b: a < b)
AT_MOST = _test("at_most", lambda a, b: a <= b)
EQUAL = _test("equal", lambda a, b: a == b)
NEARLY_EQUAL = _test("nearly_equal", lambda a, b: (a == b) | (abs(a - b) < 2e-15 * (abs(a) + abs(b))))
FLOOR = _rounding("floor", lambda a: np.floor(a))
TRUNC = _rounding("trunc", lambda a: np.trunc(a))

# Both are log(a >= 0). A posterior seldom presses on a parameter's limit, but often on its support.
VALID = _requirement("valid", jumps=0)
SUPPORTED = _requirement("supported", jumps=EVERY)
