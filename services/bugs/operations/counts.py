"""Quantiles of count distributions, and sums over the noncentral hypergeometric.

A quantile's `level` is the probability below it, or minus the probability above it, which keeps
both tails exact.
"""

import math
from collections.abc import Callable

import numpy as np

from services.bugs.operations.base import EVERY, Instruction, Operation, adjoint, elementwise, row_of
from services.bugs.operations.special import betainc, gammainc, gammaincc
from services.compiled.frames import Ints
from services.compiled.jit import compiled

SLACK = 1e-13  # a level that was itself computed as a tail must find that count again
LARGEST_COUNT = 2.0**53
MAX_TERMS = 1e7


@compiled
def _poisson_reaches(level: float, count: float, rate: float, unused: float) -> bool:
    if level < 0:
        return gammainc(count + 1, rate, 0) <= -level * (1 + SLACK)
    return gammaincc(count + 1, rate, 0) >= level * (1 - SLACK)


@compiled
def _beta_reaches(level: float, a: float, b: float, x: float) -> bool:
    if level < 0:
        return betainc(b, a, 1 - x, 0) <= -level * (1 + SLACK)
    return betainc(a, b, x, 0) >= level * (1 - SLACK)


@compiled
def _binomial_reaches(level: float, count: float, probability: float, size: float) -> bool:
    return count >= size or _beta_reaches(level, size - count, count + 1, 1 - probability)


@compiled
def _negative_binomial_reaches(level: float, count: float, probability: float, size: float) -> bool:
    return size == 0 or _beta_reaches(level, size, count + 1, probability)


def _quantile(name: str, reaches: Callable[[float, float, float, float], bool]) -> Operation:
    def search(level: float, a: float, b: float) -> float:
        short, enough = -1.0, 0.0
        while not reaches(level, enough, a, b):
            short, enough = enough, 2 * enough + 1
            if enough > LARGEST_COUNT:
                return math.nan
        while enough - short > 1:
            middle = np.floor((short + enough) / 2)
            short, enough = (short, middle) if reaches(level, middle, a, b) else (middle, enough)
        return enough

    return elementwise(name, search, jumps=EVERY, whole="always")


POISSON_QUANTILE = _quantile("poisson_quantile", _poisson_reaches)
BINOMIAL_QUANTILE = _quantile("binomial_quantile", _binomial_reaches)
NEGATIVE_BINOMIAL_QUANTILE = _quantile("negative_binomial_quantile", _negative_binomial_reaches)


@compiled
def _weigh_tables(self: Instruction, row: Ints, goal: float) -> tuple[float, float, float]:
    """Sum C(n1, k) C(n2, m - k) odds^k, for a row of n1, n2, m, odds and the first and last k.

    Gives the log of the sum, the mean of k, and the k at which the log passed `goal`.
    """
    n1, n2, drawn, odds = self.values[row[0]], self.values[row[1]], self.values[row[2]], self.values[row[3]]
    k, last = max(self.values[row[4]], drawn - n2, 0.0), min(self.values[row[5]], n1, drawn)
    if not last - k < MAX_TERMS:
        return math.nan, math.nan, math.nan
    log_sum, mean = -math.inf, 0.0
    log_weight = math.lgamma(n1 + 1) - math.lgamma(k + 1) - math.lgamma(n1 - k + 1) + k * math.log(odds)
    log_weight += math.lgamma(n2 + 1) - math.lgamma(drawn - k + 1) - math.lgamma(n2 - drawn + k + 1)
    while k <= last:
        log_sum = np.logaddexp(log_sum, log_weight)
        mean += (k - mean) * math.exp(log_weight - log_sum)
        if log_sum >= goal:
            break
        log_weight += math.log(odds * (n1 - k) * (drawn - k) / ((k + 1) * (n2 - drawn + k + 1)))
        k += 1
    return log_sum, mean, min(k, last)


def _table_sum(self: Instruction) -> float:
    for row in range(self.count):
        self.out[row] = _weigh_tables(self, row_of(self, row), math.inf)[0]
    return 0.0


def _table_sum_reverse(self: Instruction) -> float:
    for row in range(self.count):
        odds = row_of(self, row)[3]
        slope = _weigh_tables(self, row_of(self, row), math.inf)[1] / self.values[odds]
        adjoint(self, self.values)[odds] += adjoint(self, self.out)[row] * slope
    return 0.0


def _table_quantile(self: Instruction) -> float:
    for row in range(self.count):
        goal = self.values[row_of(self, row)[6]]
        self.out[row] = _weigh_tables(self, row_of(self, row), goal - SLACK * (1 + abs(goal)))[2]
    return 0.0


TABLE_SUM = Operation("table_sum", _table_sum, [_table_sum_reverse])
TABLE_QUANTILE = Operation("table_quantile", _table_quantile, jumps=EVERY, whole="always")
