"""Distributions of one whole number."""

import math
from typing import Any

import numpy as np

from services.bugs.distributions.base import (
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Distribution,
    Domain,
    Parameter,
    Product,
    Univariate,
)
from services.bugs.graph.algebra import (
    clamp,
    exp,
    if_negative,
    ifelse,
    less,
    log_gamma,
    select,
    softplus,
    total,
)
from services.bugs.graph.logarithms import log, log_complement, log_odds_behind
from services.bugs.graph.values import Operand, Value, apply, apply_to_rows, stack
from services.bugs.operations import counts, draws
from services.bugs.operations.rising import LOG_RISING
from services.bugs.operations.special import LOG_BETA_BELOW, LOG_GAMMA_ABOVE, LOG_GAMMA_BELOW

POISSON_FROM = 1 - 1e-9


def log_choose(size: Value, x: Value) -> list[Product]:
    return [(log_gamma(size + 1),), (-1, log_gamma(x + 1)), (-1, log_gamma(size - x + 1))]


def _successes(x: Value, probability: Value, size: Value) -> list[Product]:
    if log_odds := log_odds_behind(probability):
        return [(x, log_odds), (-1, size, softplus(log_odds))]
    return [(x, log(probability)), (size - x, log_complement(probability))]


def _level(below: Value, above: Value) -> Value:
    return if_negative(below - above, exp(below), -exp(above))


def _log_beta_tail(x: Value, a: Value, b: Value) -> Value:
    """log I_x(a, b), with its limits at a shape of zero, where a count is at the edge of its support."""
    return if_negative(b - 1e-300, -math.inf, if_negative(a - 1e-300, 0.0, apply(LOG_BETA_BELOW, x, a, b)))


class Count(Univariate):
    discrete = True

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return 0.0, math.inf


class Binomial(Count):
    name = "dbin"
    aliases = ("dbinom",)
    parameters = (Parameter("probability", PROBABILITY), Parameter("size", COUNT))

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return 0.0, parameters[1]

    def certain_range(self, probability: Value, size: Value) -> tuple[Any, Any]:
        return np.where(probability.low == 1, size.low, 0), np.where(probability.high == 0, 0, np.inf)

    def log_density(self, x: Value, probability: Value, size: Value) -> list[Product]:
        return [*log_choose(size, x), *_successes(x, probability, size)]

    def log_below(self, x: Value, probability: Value, size: Value) -> Value:
        return _log_beta_tail(1 - probability, size - x, x + 1)

    def log_above(self, x: Value, probability: Value, size: Value) -> Value:
        return _log_beta_tail(probability, x + 1, size - x)

    def quantile(self, below: Value, above: Value, probability: Value, size: Value) -> Value:
        return apply(counts.BINOMIAL_QUANTILE, _level(below, above), probability, size)

    def draw(self, probability: Value, size: Value) -> Value:
        return apply(draws.DRAW_BINOMIAL, probability, size)


class Bernoulli(Count):
    name = "dbern"
    parameters = (Parameter("probability", PROBABILITY),)

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return 0.0, 1.0

    def certain_range(self, probability: Value) -> tuple[Any, Any]:
        return Binomial().certain_range(probability, probability.like(1))

    def log_density(self, x: Value, probability: Value) -> list[Product]:
        return _successes(x, probability, x.like(1))

    def log_below(self, x: Value, probability: Value) -> Value:
        return Binomial().log_below(x, probability, x.like(1))

    def log_above(self, x: Value, probability: Value) -> Value:
        return Binomial().log_above(x, probability, x.like(1))

    def quantile(self, below: Value, above: Value, probability: Value) -> Value:
        return Binomial().quantile(below, above, probability, probability.like(1))

    def draw(self, probability: Value) -> Value:
        return Binomial().draw(probability, probability.like(1))


class Poisson(Count):
    name = "dpois"
    parameters = (Parameter("mean", NOT_NEGATIVE),)

    def certain_range(self, mean: Value) -> tuple[Any, Any]:
        return 0, np.where(mean.high == 0, 0, np.inf)

    def log_density(self, x: Value, mean: Value) -> list[Product]:
        return [(x, log(mean)), (-1, mean), (-1, log_gamma(x + 1))]

    def log_below(self, x: Value, mean: Value) -> Value:
        return if_negative(x, -math.inf, apply(LOG_GAMMA_ABOVE, mean, x + 1))

    def log_above(self, x: Value, mean: Value) -> Value:
        return if_negative(x, 0.0, apply(LOG_GAMMA_BELOW, mean, x + 1))

    def quantile(self, below: Value, above: Value, mean: Value) -> Value:
        return apply(counts.POISSON_QUANTILE, _level(below, above), mean, 0.0)

    def draw(self, mean: Value) -> Value:
        return apply(draws.DRAW_POISSON, mean)


class NegativeBinomial(Count):
    """Failures before `size` successes; none, if the size is zero."""

    name = "dnegbin"
    aliases = ("dnbinom",)
    parameters = (
        Parameter("probability", Domain("above 0 and at most 1", 0, 1, excludes_low=True)),
        Parameter("size", NOT_NEGATIVE),
    )

    def certain_range(self, probability: Value, size: Value) -> tuple[Any, Any]:
        return 0, np.where((probability.low == 1) | (size.high == 0), 0, np.inf)

    def log_density(self, x: Value, probability: Value, size: Value) -> list[Product]:
        rising = less(0.0, x), apply(LOG_RISING, size, x)
        arrangements: list[Product] = [rising, (-1, log_gamma(x + 1))]
        return [*arrangements, (size, log(probability)), (x, log_complement(probability))]

    def log_below(self, x: Value, probability: Value, size: Value) -> Value:
        # At a huge size the probability has rounded to one, and the count is a Poisson.
        limit = Poisson().log_below(x, -size * log(probability))
        return if_negative(probability - POISSON_FROM, _log_beta_tail(probability, size, x + 1), limit)

    def log_above(self, x: Value, probability: Value, size: Value) -> Value:
        return if_negative(x, 0.0, _log_beta_tail(exp(log_complement(probability)), x + 1, size))

    def quantile(self, below: Value, above: Value, probability: Value, size: Value) -> Value:
        near_one = less(POISSON_FROM, probability)
        limit = Poisson().quantile(below, above, ifelse(near_one, -size * log(probability), 0.0))
        exact = apply(counts.NEGATIVE_BINOMIAL_QUANTILE, _level(below, above), probability, size)
        return ifelse(near_one, limit, exact)

    def draw(self, probability: Value, size: Value) -> Value:
        intensity = ifelse(size, exp(apply(draws.DRAW_LOG_GAMMA, size)), 0.0)
        return Poisson().draw(intensity * exp(log_complement(probability) - log(probability)))


class Hypergeometric(Count):
    """Fisher's noncentral one: how many of `drawn` come from the first group."""

    name = "dhyper"
    parameters = (
        Parameter("first group's size", COUNT),
        Parameter("second group's size", COUNT),
        Parameter("number drawn", COUNT),
        Parameter("odds ratio", POSITIVE),
    )

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        first, second, drawn, _ = parameters
        return clamp(drawn - second, 0.0, math.inf), clamp(drawn, -math.inf, first)

    def _log_sum(self, table: tuple[Value, ...], start: Operand = 0.0, end: Operand = math.inf) -> Value:
        return apply_to_rows(counts.TABLE_SUM, stack([*table, start, end]))

    def log_density(self, x: Value, *table: Value) -> list[Product]:
        first, second, drawn, odds = table
        return [
            *log_choose(first, x),
            *log_choose(second, drawn - x),
            (x, log(odds)),
            (-1, self._log_sum(table)),
        ]

    def log_below(self, x: Value, *table: Value) -> Value:
        return self._log_sum(table, end=x) - self._log_sum(table)

    def log_above(self, x: Value, *table: Value) -> Value:
        return self._log_sum(table, start=x + 1) - self._log_sum(table)

    def quantile(self, below: Value, above: Value, *table: Value) -> Value:
        return apply_to_rows(
            counts.TABLE_QUANTILE, stack([*table, 0.0, math.inf, below + self._log_sum(table)])
        )


class Categorical(Distribution):
    name = "dcat"
    parameters = (Parameter("weights", NOT_NEGATIVE, rank=1),)
    discrete = True

    def support(self, weights: Value) -> tuple[Operand, Operand]:
        return 1.0, float(weights.shape[-1])

    def log_density(self, x: Value, weights: Value) -> list[Product]:
        chosen = log(select(x, weights)) if x.numbers is not None else select(x, log(weights))
        return [(chosen,), (-1, log(total(weights)))]

    def draw(self, weights: Value) -> Value:
        return apply_to_rows(draws.DRAW_CATEGORICAL, weights)
