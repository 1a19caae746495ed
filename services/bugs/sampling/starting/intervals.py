"""Interval arithmetic on the graph: the range of a slot, given the ranges of its operands."""

import math

import numpy as np

from services.bugs.operations import arithmetic, reductions, special, transcendental
from services.bugs.operations.base import Operation
from services.bugs.sampling.marginal.expressions import (
    ADD,
    DIVIDE,
    DOT,
    IFELSE,
    MULTIPLY,
    PRODUCT,
    SELECT,
    SUBTRACT,
    SUM,
    Expressions,
    folded,
    operand,
)
from services.compiled.jit import compiled

# Rules beside the kinds of `expressions`. EXACT ones give a value only when every operand has one.
INCREASING, ORDERING, EQUALITY, LARGEST, EXACT, OPAQUE = range(-6, 0)
_RULES: dict[Operation, int] = {
    **dict.fromkeys(
        (
            *(arithmetic.VALID, arithmetic.SUPPORTED, arithmetic.FLOOR, arithmetic.TRUNC, arithmetic.SQRT),
            *(transcendental.EXP, transcendental.LOG, transcendental.LOG1P, transcendental.ILOGIT),
            *(transcendental.SOFTPLUS, transcendental.SATURATE, transcendental.LOG_SATURATE, special.PHI),
        ),
        INCREASING,
    ),
    **dict.fromkeys((arithmetic.LESS, arithmetic.AT_MOST), ORDERING),
    **dict.fromkeys((arithmetic.EQUAL, arithmetic.NEARLY_EQUAL), EQUALITY),
    reductions.MAXIMUM: LARGEST,
}


def rule_for(operation: Operation, kind: int) -> int:
    return OPAQUE if operation.square_result else _RULES.get(operation, kind if kind <= DOT else EXACT)


@compiled
def _product(a_low: float, a_high: float, b_low: float, b_high: float) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for a in (a_low, a_high):
        for b in (b_low, b_high):
            corner = 0.0 if a == 0 or b == 0 else a * b
            low, high = min(low, corner), max(high, corner)
    return low, high


@compiled
def _at(store: Expressions, slot: int, first: float, second: float) -> float:
    store.numbers[0], store.numbers[1] = first, second
    return folded(store, store.kinds[slot], store.counts[slot])


@compiled
def _over_row(store: Expressions, slot: int, rule: int) -> tuple[float, float]:
    lows, highs, count = store.lows, store.highs, store.counts[slot]
    low = high = 1.0 if rule == PRODUCT else -math.inf if rule == LARGEST else 0.0
    for column in range(count // 2 if rule == DOT else count):
        least, most = lows[operand(store, slot, column)], highs[operand(store, slot, column)]
        if rule == DOT:
            other = operand(store, slot, count // 2 + column)
            least, most = _product(least, most, lows[other], highs[other])
        if rule == PRODUCT:
            low, high = _product(low, high, least, most)
        else:
            low, high = (max(low, least), max(high, most)) if rule == LARGEST else (low + least, high + most)
    return low, high


@compiled
def _over_choices(store: Expressions, slot: int, rule: int) -> tuple[float, float]:
    test, low, high = operand(store, slot, 0), math.inf, -math.inf
    first, last = max(np.ceil(store.lows[test]), 1.0), min(store.highs[test], store.counts[slot] - 1.0)
    if rule == IFELSE:
        first = 2.0 if store.lows[test] == store.highs[test] == 0 else 1.0
        last = 2.0 if store.lows[test] <= 0 <= store.highs[test] else 1.0
    if first > last:
        return -math.inf, -math.inf
    for column in range(int(first), int(last) + 1):
        low = min(low, store.lows[operand(store, slot, column)])
        high = max(high, store.highs[operand(store, slot, column)])
    store.work += int(last - first)
    return low, high


@compiled
def interval(store: Expressions, slot: int, rule: int) -> tuple[float, float]:
    """An undefined value counts as minus infinity, and NaN stands for no known bound."""
    count, known = store.counts[slot], rule != OPAQUE
    if rule in (IFELSE, SELECT):
        return _over_choices(store, slot, rule)
    store.work += count
    for column in range(count if known else 0):
        store.numbers[column] = store.lows[operand(store, slot, column)]
        known &= store.numbers[column] == store.highs[operand(store, slot, column)]
    if known:
        value = folded(store, store.kinds[slot], count)
        return (value, value) if value == value else (-math.inf, -math.inf)
    a, b = operand(store, slot, 0), operand(store, slot, count - 1)
    a_low, a_high, b_low, b_high = store.lows[a], store.highs[a], store.lows[b], store.highs[b]
    if rule == ADD:
        return a_low + b_low, -math.inf if min(a_high, b_high) == -math.inf else a_high + b_high
    if rule == SUBTRACT:
        return a_low - b_high, a_high - b_low
    if rule == MULTIPLY:
        return _product(a_low, a_high, b_low, b_high)
    if rule == DIVIDE and b_low > 0:
        return _product(a_low, a_high, 1 / b_high, 1 / b_low)
    if rule == INCREASING:
        high = _at(store, slot, a_high, 0.0)
        return _at(store, slot, a_low, 0.0), high if high == high else -math.inf
    if rule == ORDERING:
        return _at(store, slot, a_high, b_low), _at(store, slot, a_low, b_high)
    if rule == EQUALITY:
        return 0.0, 1.0 * (a_low <= b_high and b_low <= a_high)
    return _over_row(store, slot, rule) if rule in (SUM, PRODUCT, DOT, LARGEST) else (math.nan, math.nan)
