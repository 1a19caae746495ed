"""Choices among categories: ordered ones, the states of a process in continuous time, and subsets."""

import math
from typing import Any

import numpy as np

from services.bugs.distributions.base import (
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Domain,
    Parameter,
    Product,
    Requirement,
    Univariate,
    noise,
)
from services.bugs.distributions.discrete import Categorical
from services.bugs.distributions.multivariate import Multinomial
from services.bugs.distributions.observed_functions import Interval
from services.bugs.distributions.symmetric import Logistic, Normal
from services.bugs.graph.algebra import (
    if_negative,
    less,
    log_difference,
    log_saturate,
    log_sum_exp,
    magnitude,
    select,
    softplus,
    supported,
    total,
)
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Operand, Value, apply, apply_to_rows, concatenate, stack
from services.bugs.operations.draws import DRAW_UNIFORM
from services.bugs.operations.exponential import EXPONENTIAL
from services.bugs.operations.special import LOG_PHI

ROW_SUM_TOLERANCE = 1e-6  # as in JAGS


def matrix_exponential(matrix: Value) -> Value:
    return apply_to_rows(EXPONENTIAL, matrix.flattened(2)).reshape(*matrix.shape)


class Ordered(Distribution):
    """One more than the number of cut points below the predictor plus a standard error."""

    parameters = (Parameter("linear predictor", REAL), Parameter("cut points", REAL, 1))
    discrete = True
    error: Univariate
    log_mass: Any
    """(predictor, the cut point below, the one above) -> list[Product]"""

    def support(self, predictor: Value, cuts: Value) -> tuple[Operand, Operand]:
        return 1.0, cuts.shape[-1] + 1.0

    def requirements(self, predictor: Value, cuts: Value) -> list[Requirement]:
        return Interval().requirements(predictor, cuts)

    def log_density(self, x: Value, predictor: Value, cuts: Value) -> list[Product]:
        return self.log_mass(predictor, *Interval().edges(x - 1, cuts))

    def draw(self, predictor: Value, cuts: Value) -> Value:
        return 1 + Interval().function(self.error.draw(predictor, predictor.like(1.0)), cuts)


class OrderedLogit(Ordered):
    name = "dordered.logit"
    error = Logistic()

    def log_mass(self, predictor: Value, low: Value, high: Value) -> list[Product]:
        # F(b) - F(a) = F(b) F(-a) (1 - exp(a - b)), in which nothing cancels
        return [
            (-1, softplus(predictor - high)),
            (-1, softplus(low - predictor)),
            (log_saturate(high - low),),
        ]


class OrderedProbit(Ordered):
    name = "dordered.probit"
    error = Normal()

    def log_mass(self, predictor: Value, low: Value, high: Value) -> list[Product]:
        a, b = low - predictor, high - predictor
        near, far = if_negative(a + b, b, -a), if_negative(a + b, a, -b)  # mirrored into the lower tail
        return [(log_difference(apply(LOG_PHI, near), apply(LOG_PHI, far)),)]


class MultiState(Distribution):
    """The state of a Markov process after some time."""

    name = "dmstate"
    parameters = (
        Parameter("initial state", Domain("a whole number, one or more", 1, whole=True)),
        Parameter("time", NOT_NEGATIVE),
        Parameter("rates", REAL, 2),
    )
    discrete = True

    def support(self, initial: Value, time: Value, rates: Value) -> tuple[Operand, Operand]:
        return 1.0, float(rates.shape[-1])

    def requirements(self, initial: Value, time: Value, rates: Value) -> list[Requirement]:
        states = rates.shape[-1]
        imbalance = ROW_SUM_TOLERANCE * (1 + total(magnitude(rates))) - magnitude(total(rates))
        return [
            (states - initial, f"its initial state must be at most {states}"),
            (rates[:, ~np.eye(states, dtype=bool)], "its rates must be zero or more off the diagonal"),
            (imbalance, "each row of its rates must sum to zero"),
        ]

    def _transitions(self, time: Value, rates: Value) -> Value:
        return matrix_exponential(time[:, None, None] * rates)

    def log_density(self, x: Value, initial: Value, time: Value, rates: Value) -> list[Product]:
        entry = (initial - 1) * rates.shape[-1] + x
        return [(log(select(entry, self._transitions(time, rates).flattened(2))),)]

    def draw(self, initial: Value, time: Value, rates: Value) -> Value:
        return Categorical().draw(select(initial[:, None], self._transitions(time, rates).transposed()))


class Subset(Multinomial):
    """Marks `size` of the items with ones. A subset's probability goes with the product of its weights."""

    name = "dsample"
    parameters = (Parameter("weights", POSITIVE, 1), Parameter("size", COUNT))

    def support(self, weights: Value, size: Value) -> tuple[Operand, Operand]:
        return 0.0, 1.0

    def certain_range(self, weights: Value, size: Value) -> tuple[Any, Any]:
        return 0.0, 1.0

    def requirements(self, weights: Value, size: Value) -> list[Requirement]:
        return [(weights.shape[-1] - size, f"its size must be at most {weights.shape[-1]}")]

    def _log_totals(self, logs: Value, size: Value) -> list[Value]:
        """For the items from each one on, the log of the total weight of their subsets of 0, 1, 2..."""
        count = logs.shape[-1]
        sizes = np.arange(np.clip(size.high.max(), 1, count) + 1)
        logs.graph.check_room(slots=2 * len(sizes) * math.prod(logs.shape))
        totals = [logs.like(np.where(sizes == 0, 0.0, -np.inf)[None])]
        for item in range(count - 1, -1, -1):
            later = totals[-1]
            either = stack([later[:, 1:], later[:, :-1] + logs[:, item, None]])
            totals.append(concatenate([0.0, log_sum_exp(either)]))
        return totals[::-1]

    def log_density(self, x: Value, weights: Value, size: Value) -> list[Product]:
        logs, adds_up = log(weights), supported(-magnitude(total(x) - size))
        return [(x, logs), (-1, select(size + 1, self._log_totals(logs, size)[0])), (adds_up,)]

    def draw(self, weights: Value, size: Value) -> Value:
        totals, levels, chosen = self._log_totals(log(weights), size), log(noise(DRAW_UNIFORM, weights)), []
        for item in range(weights.shape[-1]):
            passed_over = select(size + 1, totals[item + 1]) - select(size + 1, totals[item])
            chosen.append(less(passed_over, levels[:, item]))
            size = size - chosen[-1]
        return stack(chosen)
