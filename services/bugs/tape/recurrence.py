"""Runs a recursion as one instruction, on a machine whose one register holds the last result.

A recursion has no width to vectorise, and each step waits for the one before. Keeping that value out
of memory, and the steps in one loop, leaves little but the latency of the arithmetic.
"""

import math

import numpy as np

from services.bugs.graph.graph import NONE
from services.bugs.operations import arithmetic, transcendental
from services.bugs.operations.base import Instruction, adjoint
from services.compiled.frames import Ints
from services.compiled.jit import inlined

# A step is three words: one of these codes, where its result goes, and its operand beside the register.
LOAD, ADD, MULTIPLY, SUBTRACT, SUBTRACT_FROM, DIVIDE, DIVIDE_INTO, SQUARE, SQRT, EXP, LOG, ILOGIT = range(12)
CODES = {
    arithmetic.ADD: ADD,
    arithmetic.MULTIPLY: MULTIPLY,
    arithmetic.SUBTRACT: SUBTRACT,
    arithmetic.DIVIDE: DIVIDE,
    arithmetic.SQUARE: SQUARE,
    arithmetic.SQRT: SQRT,
    transcendental.EXP: EXP,
    transcendental.LOG: LOG,
    transcendental.ILOGIT: ILOGIT,
}


def encoded(codes: Ints, outs: Ints, lefts: Ints, rights: Ints) -> tuple[Ints, Ints]:
    """The steps for these operations in turn, and where each one's begin. A code of NONE gets none."""
    chained = np.concatenate([[False], codes[:-1] != NONE])
    on_left, on_right = (chained & (each == np.roll(outs, 1)) for each in (lefts, rights))
    swapped, loads = on_right & ~on_left, (codes != NONE) & ~on_left & ~on_right
    main = [codes + (swapped & np.isin(codes, (SUBTRACT, DIVIDE))), outs, np.where(swapped, lefts, rights)]
    steps = np.stack(
        [np.stack([np.full(len(codes), LOAD), lefts, lefts], axis=1), np.stack(main, axis=1)], axis=1
    )
    used = np.stack([loads, codes != NONE], axis=1)
    return steps[used], np.concatenate([[0], np.cumsum(used.sum(axis=1))])


def recur(self: Instruction) -> float:
    values, steps, x = self.values, self.index, 0.0
    for at in range(0, 3 * self.count, 3):
        code, other = steps[at], values[steps[at + 2]]
        if code == ADD:
            x += other
        elif code == MULTIPLY:
            x = x * other if other != 0 and (x != 0 or abs(other) < math.inf) else 0.0
        elif code == LOAD:
            x = other
        elif code == SUBTRACT:
            x -= other
        elif code == SUBTRACT_FROM:
            x = other - x
        elif code == DIVIDE:
            x /= other
        elif code == DIVIDE_INTO:
            x = other / x
        elif code == SQUARE:
            x *= x
        elif code == SQRT:
            x = math.sqrt(x)
        elif code == EXP:
            x = math.exp(x)
        elif code == LOG:
            x = math.log(x)
        else:
            x = 1 / (1 + math.exp(-x))
        values[steps[at + 1]] = x
    return 0.0


@inlined
def _times(change: float, slope: float) -> float:
    return change * slope if slope != 0 else 0.0


def recur_reverse(self: Instruction) -> float:
    values, slopes, steps, change = self.values, adjoint(self, self.values), self.index, 0.0
    for at in range(3 * self.count - 3, -3, -3):
        code, out, place = steps[at], steps[at + 1], steps[at + 2]
        if code == LOAD:
            slopes[place] += change
            change = 0.0
            continue
        change += slopes[out]
        if code == ADD:
            slopes[place] += change
        elif change == 0:
            continue
        elif code == MULTIPLY:
            slopes[place] += _times(change, values[steps[at - 2]])
            change = _times(change, values[place])
        elif code == SUBTRACT:
            slopes[place] -= change
        elif code == SUBTRACT_FROM:
            slopes[place] += change
            change = -change
        elif code == DIVIDE:
            change /= values[place]
            slopes[place] -= _times(change, values[out])
        elif code == DIVIDE_INTO:
            change /= values[steps[at - 2]]
            slopes[place] += change
            change = _times(change, -values[out])
        elif code == SQUARE:
            change = _times(change, 2 * values[steps[at - 2]])
        elif code == SQRT:
            change *= 0.5 / values[out]
        elif code == EXP:
            change = _times(change, values[out])
        elif code == LOG:
            change *= 1 / values[steps[at - 2]]
        else:
            change = _times(change, values[out] / (1 + math.exp(values[steps[at - 2]])))
    return 0.0
