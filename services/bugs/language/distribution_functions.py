"""The d, p, q and logdensity functions of the distributions."""

import math
from collections.abc import Sequence
from functools import partial

from services.bugs.distributions.base import Distribution, Univariate, sum_of
from services.bugs.distributions.catalog import DISTRIBUTIONS
from services.bugs.distributions.observed_functions import ObservedFunction
from services.bugs.graph import algebra
from services.bugs.graph.algebra import exp, floor
from services.bugs.graph.logarithms import log, log_complement
from services.bugs.graph.values import Value
from services.bugs.language.arguments import (
    Function,
    Misuse,
    conformed,
    describe_shapes,
    scalar_function,
    with_rank,
)


def _if_valid(distribution: Distribution, parameters: Sequence[Value], result: Value) -> Value:
    """NaN where a parameter is outside its domain, so that no formula quietly gives a number."""
    for declared, value in zip(distribution.parameters, parameters, strict=True):
        domain = declared.domain
        if value.numbers is not None and not (admitted := domain.admits(value.numbers)).all():
            raise Misuse(
                f"needs its {declared.name} to be {domain.words}, not {value.numbers[~admitted][0]:.10g}"
            )
        for slack in (value - domain.low, domain.high - value) if domain.low > -math.inf else ():
            if (value.low < domain.low).any() or (value.high > domain.high).any():
                least = algebra.smallest(slack.flattened(declared.rank)) if declared.rank else slack
                result = algebra.if_negative(least, math.nan, result)
    return result


def _log_density(distribution: Distribution, x: Value, *parameters: Value) -> Value:
    if isinstance(distribution, Univariate):
        values = list(parameters)
    else:
        values = conformed(distribution, parameters)
        x = with_rank(x, distribution.rank, "its value")
        if distribution.rank and x.shape[1] != values[0].shape[1]:
            raise Misuse(f"cannot combine {describe_shapes([x, values[0]])}")
    result = sum_of(distribution.log_density(x, *values), len(x.shape) - distribution.rank)
    low, high = distribution.support(*values)
    slacks = [x - low] if (x.low < x.like(low).high).any() else []
    slacks += [high - x] if (x.high > x.like(high).low).any() else []
    slacks += [floor(x) - x] if distribution.discrete else []
    for slack in slacks:
        least = algebra.smallest(slack.flattened(distribution.rank)) if distribution.rank else slack
        result = algebra.if_negative(least, -math.inf, result)
    return _if_valid(distribution, values, result + 0 * x if isinstance(distribution, Univariate) else result)


def _density(distribution: Univariate, x: Value, *parameters: Value) -> Value:
    return exp(_log_density(distribution, x, *parameters))


def _probability(distribution: Univariate, x: Value, *parameters: Value) -> Value:
    return _if_valid(distribution, parameters, exp(distribution.log_cdf(x, *parameters)))


def _quantile(distribution: Univariate, p: Value, *parameters: Value) -> Value:
    return _if_valid(distribution, parameters, distribution.quantile(log(p), log_complement(p), *parameters))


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
        elif not isinstance(distribution, ObservedFunction):
            functions[f"logdensity.{stem}"] = Function(partial(_log_density, distribution), arity)
    return functions
