"""The d, p, q and logdensity functions of the distributions."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from services.bugs.distributions.base import (
    LARGEST,
    PROBABILITY,
    Distribution,
    Misuse,
    Shorthand,
    Univariate,
    nearest_counts,
    sum_of,
)
from services.bugs.distributions.catalog import DISTRIBUTIONS
from services.bugs.distributions.observed_functions import ObservedFunction
from services.bugs.graph import algebra
from services.bugs.graph.algebra import equal, exp, floor, ifelse
from services.bugs.graph.logarithms import log, log_complement
from services.bugs.graph.values import Value
from services.bugs.language.arguments import (
    Function,
    check_constants,
    conformed,
    describe_shapes,
    scalar_function,
    with_rank,
    with_whole_sizes,
)

SMALLEST = math.ulp(0.0)


def _unless_negative(slack: Value, otherwise: float, result: Value, rank: int) -> Value:
    """`result`, where none of the slacks along the last `rank` axes is negative."""
    if not (slack.low < 0).any():
        return result
    return algebra.if_negative(algebra.smallest(slack.flattened(rank)) if rank else slack, otherwise, result)


def _if_valid(distribution: Distribution, parameters: Sequence[Value], result: Value) -> Value:
    """NaN where a parameter is outside its domain, so that no formula quietly gives a number."""
    check_constants(distribution, parameters)
    for declared, value in zip(distribution.parameters, parameters, strict=True):
        if (value.low < declared.domain.low).any():
            result = _unless_negative(value - declared.domain.low, math.nan, result, declared.rank)
        if (value.high > declared.domain.high).any():
            result = _unless_negative(declared.domain.high - value, math.nan, result, declared.rank)
    for slack, words in distribution.requirements(*parameters):
        if (slack.high < 0).any():
            raise Misuse(f"cannot take this: {words}")
        result = _unless_negative(slack, math.nan, result, len(slack.shape) - 1)
    return result


def _log_density(distribution: Distribution, x: Value, *parameters: Value) -> Value:
    rank, scalar = distribution.rank, isinstance(distribution, Univariate)
    if scalar:
        values = with_whole_sizes(distribution, parameters)
    else:
        values = conformed(distribution, parameters)
        x = with_rank(x, rank, "its value")
        if rank and x.shape[1] != values[0].shape[1]:
            raise Misuse(f"cannot combine {describe_shapes([x, values[0]])}")
    x = nearest_counts(x) if distribution.discrete else x
    result = sum_of(distribution.log_density(x, *values), None if scalar else 1)
    low, high = distribution.support(*values)
    if isinstance(distribution, Univariate) and distribution.excludes_low:
        low = low + SMALLEST
    slacks = [x - low] if (x.low < x.like(low).high).any() else []
    slacks += [high - x] if (x.high > x.like(high).low).any() else []
    slacks += [floor(x) - x] if distribution.discrete else []
    slacks += [LARGEST - algebra.magnitude(x)] if np.isinf(x.low).any() or np.isinf(x.high).any() else []
    for slack in slacks:
        result = _unless_negative(slack, -math.inf, result, rank)
    return _if_valid(distribution, values, result + 0 * x if scalar else result)


def _density(distribution: Univariate, x: Value, *parameters: Value) -> Value:
    return exp(_log_density(distribution, x, *parameters))


def _probability(distribution: Univariate, x: Value, *arguments: Value) -> Value:
    parameters = with_whole_sizes(distribution, arguments)
    logs = distribution.log_cdf(x, *parameters)
    if x.numbers is None and np.isinf(x.high).any():
        logs = algebra.if_negative(LARGEST - x, 0.0, logs)
    return _if_valid(distribution, parameters, exp(logs))


def _quantile(distribution: Univariate, p: Value, *arguments: Value) -> Value:
    if p.numbers is not None and not (admitted := PROBABILITY.admits(p.numbers)).all():
        raise Misuse(f"needs a probability {PROBABILITY.words}, not {p.numbers[~admitted][0]:.10g}")
    parameters, below, above = with_whole_sizes(distribution, arguments), log(p), log_complement(p)
    result = distribution.quantile(below, above, *parameters)
    if distribution.discrete:  # a search would stop where the tail rounds to nothing
        low, high = map(p.like, distribution.support(*parameters))
        last = ifelse(equal(distribution.log_survival(low, *parameters), -math.inf), low, high)
        result = ifelse(equal(above, -math.inf), last, ifelse(equal(below, -math.inf), low, result))
    for slack in (p, 1 - p):
        result = _unless_negative(slack, math.nan, result, 0)
    return _if_valid(distribution, parameters, result)


def distribution_functions() -> dict[str, Function]:
    functions = {}
    for name, distribution in DISTRIBUTIONS.items():
        stem, arity = name[1:], len(distribution.parameters) + 1
        if isinstance(distribution, Univariate):
            for prefix, build in (
                ("d", _density),
                ("p", _probability),
                ("q", _quantile),
                ("logdensity.", _log_density),
            ):
                functions[prefix + stem] = scalar_function(partial(build, distribution), arity)
        elif not isinstance(distribution, ObservedFunction | Shorthand):
            functions[f"logdensity.{stem}"] = Function(partial(_log_density, distribution), arity)
    return functions
