"""Distributions with a hidden draw summed out."""

import math
from functools import partial

import numpy as np

from services.bugs.distributions.base import (
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Misuse,
    Parameter,
    Product,
    positive,
    sum_of,
)
from services.bugs.distributions.bounded import Beta
from services.bugs.distributions.discrete import Binomial, Categorical, Count, log_choose
from services.bugs.distributions.symmetric import Normal
from services.bugs.graph.algebra import (
    clamp,
    dot,
    if_negative,
    ifelse,
    ilogit,
    less,
    log_sum_exp,
    select,
    total,
)
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Operand, Value, apply, stack
from services.bugs.operations.counts import SLACK
from services.bugs.operations.rising import LOG_RISING

log_rising = partial(apply, LOG_RISING)


class BetaBinomial(Count):
    name = "dbetabin"
    aliases = ("dbetabinom",)
    parameters = (*positive("first shape", "second shape"), Parameter("size", COUNT))

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return 0.0, parameters[2]

    def log_density(self, x: Value, a: Value, b: Value, size: Value) -> list[Product]:
        rising: list[Product] = [(log_rising(a, x),), (log_rising(b, size - x),)]
        return [*log_choose(size, x), *rising, (-1, log_rising(a + b, size))]

    def check_tails(self, *parameters: Value) -> None:
        if not np.isfinite(parameters[2].high).all():
            raise Misuse("needs a bound on its size, to add up a tail")

    def _table(self, a: Value, b: Value, size: Value) -> tuple[Value, Value]:
        """Every count, and its log probability, along a new last axis."""
        self.check_tails(a, b, size)
        most = max(size.high.max(), 0)
        size.graph.check_room(slots=8 * most * math.prod(np.broadcast_shapes(a.shape, b.shape, size.shape)))
        counts, size = size.like(np.arange(most + 1)), size[..., None]
        products = self.log_density(clamp(counts, 0.0, size), a[..., None], b[..., None], size)
        return counts, if_negative(size - counts, -math.inf, sum_of(products))

    def log_below(self, x: Value, *parameters: Value) -> Value:
        counts, logs = self._table(*parameters)
        return log_sum_exp(if_negative(x[..., None] - counts, -math.inf, logs))

    def log_above(self, x: Value, *parameters: Value) -> Value:
        counts, logs = self._table(*parameters)
        return log_sum_exp(if_negative(x[..., None] - counts, logs, -math.inf))

    def quantile(self, below: Value, above: Value, *parameters: Value) -> Value:
        _, logs = self._table(*parameters)
        lower, upper = [logs[..., 0]], [logs.like(-math.inf)]
        for count in range(1, logs.shape[-1]):
            lower.append(log_sum_exp(stack([lower[-1], logs[..., count]])))
            upper.append(log_sum_exp(stack([upper[-1], logs[..., -count]])))
        short = less(stack(lower), below[..., None] - 10 * SLACK)
        long = less(above[..., None] + 10 * SLACK, stack(upper))
        return ifelse(less(below, above), total(short), total(long))

    def draw(self, a: Value, b: Value, size: Value) -> Value:
        return Binomial().draw(ilogit(Beta().draw_unconstrained(a, b)), size)


class NormalMixture(Distribution):
    name = "dnormmix"
    parameters = (
        Parameter("means", REAL, 1),
        Parameter("precisions", POSITIVE, 1),
        Parameter("weights", NOT_NEGATIVE, 1),
    )

    def log_density(self, x: Value, means: Value, precisions: Value, weights: Value) -> list[Product]:
        *scaled, constant = Normal().log_density(x[:, None], means, precisions)
        return [(log_sum_exp(sum_of([(log(weights),), *scaled])),), (-1, log(total(weights))), constant]

    def draw(self, means: Value, precisions: Value, weights: Value) -> Value:
        component = Categorical().draw(weights)
        return Normal().draw(select(component, means), select(component, precisions))

    def typical(self, means: Value, precisions: Value, weights: Value) -> Value:
        return dot(weights, means) / total(weights)
