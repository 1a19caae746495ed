"""What a distribution declares, and what follows from that: tails, truncation and draws."""

import math
import sys
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from services.bugs.graph.algebra import (
    clamp,
    floor,
    if_negative,
    log_difference,
    log_sum_exp,
    total,
)
from services.bugs.graph.graph import Mask
from services.bugs.graph.logarithms import log, log_complement
from services.bugs.graph.values import Operand, Value, apply, stack
from services.bugs.operations.base import Operation
from services.bugs.operations.draws import DRAW_UNIFORM
from services.compiled.frames import Floats, Ints

Product = tuple[Operand, ...]
"""Factors of one term of a log density. Any axes beyond the node's own are summed over."""

Requirement = tuple[Value, str]
"""What may not be negative, and the words for that."""

LOG_HALF = math.log(0.5)
LARGEST = sys.float_info.max
NEARLY_WHOLE = 1e-7  # relative, as in R and JAGS


class Misuse(Exception):
    """Arguments that a function or distribution cannot take. The caller adds its name and place."""


class Ragged(Exception):
    """Instances differ in shape, and must be taken apart by these keys."""

    def __init__(self, keys: Ints) -> None:
        self.keys = keys


def nearest_counts(value: Value) -> Value:
    """Constants that miss a whole number by rounding, as 0.1 * 30 does, become that number."""
    if value.numbers is None:
        return value
    whole = np.rint(value.numbers)
    with np.errstate(invalid="ignore"):
        near = abs(value.numbers - whole) <= NEARLY_WHOLE * np.clip(abs(whole), 1, 1e4)
    return (
        value.like(np.where(near, whole, value.numbers)) if (near & (whole != value.numbers)).any() else value
    )


@dataclass(frozen=True)
class Domain:
    words: str
    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    whole: bool = False
    finite: bool = True

    def admits(self, numbers: Floats) -> Mask:
        inside = (np.isfinite(numbers) | (not self.finite)) & (numbers >= self.low) & (numbers <= self.high)
        if self.excludes_low:
            inside &= numbers > self.low
        return inside & (numbers == np.floor(numbers)) if self.whole else inside


REAL = Domain("a finite number")
POSITIVE = Domain("positive", 0, excludes_low=True)
NOT_NEGATIVE = Domain("zero or more", 0)
PROBABILITY = Domain("from 0 to 1", 0, 1)
COUNT = Domain("a whole number, zero or more", 0, whole=True)
DEFINITE = Domain("symmetric and positive definite")


@dataclass(frozen=True)
class Parameter:
    name: str
    domain: Domain
    rank: int = 0


def positive(*names: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(name, POSITIVE) for name in names)


def power_of_x(exponent: Value, log_x: Value) -> list[Product]:
    """(exponent - 1) log x, in two terms, so that the Jacobian cancels and a tiny exponent survives."""
    return [(exponent - 1, log_x)] if log_x.numbers is not None else [(exponent, log_x), (-1, log_x)]


def noise(operation: Operation, like: Value) -> Value:
    """An independent variate for each element of `like`."""
    return apply(operation, like.like(np.zeros(like.shape)))


def _collected(products: list[Product]) -> list[Product]:
    """a f + b f as (a + b) f, since f may be the logarithm of zero."""
    collected: list[Product] = []
    for factors in products:
        if collected and len(factors) == len(collected[-1]) == 2 and factors[1] is collected[-1][1]:
            factors = (collected.pop()[0] + factors[0], factors[1])
        collected.append(factors)
    return collected


def sum_of(products: list[Product], rank: int | None = None) -> Value:
    """The value of a log density whose nodes span the first `rank` axes, or else all of them."""
    result: Any = 0.0
    for factors in _collected(products):
        term = reduce(mul, factors)
        if rank is not None and isinstance(term, Value) and len(term.shape) > rank:
            term = total(term.flattened(len(term.shape) - rank))
        result = result + term
    return result


class Distribution:
    """Methods take the parameters in the order that a program gives them, with a row for each node."""

    name: str
    aliases: tuple[str, ...] = ()
    parameters: tuple[Parameter, ...]
    rank = 0
    discrete = False
    gaussian = False
    """Its log density is quadratic in its unconstrained coordinates."""
    proper = True
    """If not, its density lacks a constant and its draws are good only as starting values."""
    must_be_observed = False
    # Subclasses give these their own parameter lists.
    log_density: Any
    """(x, *parameters) -> list[Product], for an x within the support."""
    draw: Any
    """(*parameters) -> Value"""
    typical: Any = None
    """(*parameters) -> Value: where a chain starts if the distribution is vague."""
    support: Any = staticmethod(lambda *parameters: (-math.inf, math.inf))
    certain_range: Any = staticmethod(lambda *parameters: (-math.inf, math.inf))
    """(*parameters) -> the least and greatest value, as numbers, that the parameters' own bounds leave."""
    requirements: Any = staticmethod(lambda *parameters: [])
    """(*parameters) -> list[Requirement], beyond each parameter's domain."""
    why_impossible: Any = staticmethod(lambda *numbers: None)
    """(x, *parameters) -> words, if it can tell. Takes one node's numbers, with None for unknown ones."""
    location_and_precision: Any = None
    """(*parameters) -> (Value, Value), if its unconstrained coordinate is a location-scale family."""
    draw_unconstrained: Any = None
    """(*parameters) -> Value, where a draw would otherwise round to the edge of the support."""


class Shorthand(Distribution):
    """A name for a distribution that has to be built from the arguments, such as one over a map."""

    expand: Any
    """(the constant zero, *arguments) -> (Distribution, its parameters)"""


def _at_infinity(x: Value, limit: float, tail: Value) -> Value:
    """Data may give Inf for no limit."""
    return if_negative(LARGEST - x, limit, tail) if (x.low == math.inf).any() else tail


class Univariate(Distribution):
    """A distribution with tails, so it can be truncated and has p and q functions."""

    excludes_low = False
    """Its density at the lower end of its support is zero, though its formula there is undefined."""
    log_below: Any
    log_above: Any
    """(x, *parameters) -> log P(X <= x) and log P(X > x), for an x within the support."""
    quantile: Any
    """(log P(X <= x), log P(X > x), *parameters) -> x. Whichever is the smaller is the more exact."""

    def check_tails(self, *parameters: Value) -> None:
        """Raises `Misuse` if the tails cannot be worked out."""

    def _within(self, x: Value, parameters: tuple[Value, ...]) -> Value:
        low, high = self.support(*parameters)
        return clamp(floor(nearest_counts(x)), low - 1, high) if self.discrete else clamp(x, low, high)

    def log_cdf(self, x: Value, *parameters: Value) -> Value:
        return _at_infinity(x, 0.0, self.log_below(self._within(x, parameters), *parameters))

    def log_survival(self, x: Value, *parameters: Value) -> Value:
        return _at_infinity(x, -math.inf, self.log_above(self._within(x, parameters), *parameters))

    def just_below(self, lower: Value | None) -> Value | None:
        """An inclusive lower bound as an exclusive one."""
        return -floor(-nearest_counts(lower)) - 1 if lower and self.discrete else lower

    def log_mass(self, above: Value | None, up_to: Value | None, *parameters: Value) -> Value:
        """log P(above < X <= up_to), where at least one bound is given."""
        if above and up_to:
            below = self.log_cdf(above, *parameters)
            return if_negative(
                below - LOG_HALF,
                log_difference(self.log_cdf(up_to, *parameters), below),
                log_difference(self.log_survival(above, *parameters), self.log_survival(up_to, *parameters)),
            )
        if above:
            return self.log_survival(above, *parameters)
        assert up_to
        return self.log_cdf(up_to, *parameters)

    def draw_between(self, lower: Value | None, upper: Value | None, *parameters: Value) -> Value:
        share = noise(DRAW_UNIFORM, parameters[0])
        below, above = log(share), log_complement(share)
        if lower or upper:
            start = self.just_below(lower)
            mass = self.log_mass(start, upper, *parameters)
            below, above = below + mass, above + mass
            below = log_sum_exp(stack([below, self.log_cdf(start, *parameters)])) if start else below
            above = log_sum_exp(stack([above, self.log_survival(upper, *parameters)])) if upper else above
        return clamp(self.quantile(below, above, *parameters), lower or -math.inf, upper or math.inf)

    def draw(self, *parameters: Any) -> Value:
        return self.draw_between(None, None, *parameters)

    def typical(self, *parameters: Any) -> Value:
        half = parameters[0].like(np.array([LOG_HALF]))
        return self.quantile(half, half, *parameters)
