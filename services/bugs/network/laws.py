"""The right-hand side of a relation: a value, or a distribution with its parameters."""

from dataclasses import dataclass

import numpy as np

from schemas.errors import suggestion
from services.bugs.distributions.base import Distribution, Misuse, Shorthand, Univariate
from services.bugs.distributions.bounded import Uniform
from services.bugs.distributions.catalog import DISTRIBUTIONS, UNSUPPORTED
from services.bugs.distributions.improper import Flat, FlatDensity
from services.bugs.distributions.multivariate import Multivariate
from services.bugs.distributions.observed_functions import Sum
from services.bugs.graph.values import Value, concatenate, stack
from services.bugs.language.arguments import aligned, check_constants, conformed, with_rank, without_unit_axes
from services.bugs.language.syntax import Call, Relation
from services.bugs.network.evaluator import Evaluator
from services.bugs.network.scope import Scope


@dataclass(frozen=True)
class Law:
    """The right-hand side of a stochastic relation."""

    distribution: Distribution
    parameters: list[Value]
    bounds: list[Value | None]
    shape: tuple[int, ...]
    seen_between: tuple[Value | None, ...] = (None, None)
    """Limits that are an observation of the node, and no part of its distribution."""


def distribution_of(relation: Relation) -> Distribution:
    law = relation.value
    assert isinstance(law, Call)
    if law.name in UNSUPPORTED:
        raise law.fault(
            f"the distribution '{law.name}' is not supported; {UNSUPPORTED[law.name]}".rstrip("; ")
        )
    if law.name not in DISTRIBUTIONS:
        raise law.fault(f"unknown distribution '{law.name}'{suggestion(law.name, DISTRIBUTIONS)}")
    distribution = DISTRIBUTIONS[law.name]
    wanted = [parameter.name for parameter in distribution.parameters]
    if not law.arguments if isinstance(distribution, Sum) else len(law.arguments) != len(wanted):
        raise law.fault(
            f"{law.name} takes {len(wanted)} parameter(s) ({', '.join(wanted)}), not {len(law.arguments)}"
        )
    if relation.restriction and not isinstance(distribution, Univariate | Flat):
        raise law.fault(f"{law.name} cannot be truncated or censored")
    return distribution


def _flat_between(law: Law) -> Law:
    """Limits that are unknown only rule values out, so that nodes may bound one another."""
    fixed = [each if each and each.numbers is not None else None for each in law.bounds]
    unknown = tuple(each if each and each.numbers is None else None for each in law.bounds)
    if len(ends := [each for each in fixed if each and np.isfinite(each.low).all()]) == 2:
        return Law(Uniform(), ends, [None, None], ())
    return Law(law.distribution, law.parameters, fixed, (), unknown)


def right_side(evaluator: Evaluator, relation: Relation, scope: Scope) -> Value | Law:
    if not relation.stochastic:
        return evaluator.evaluate(relation.value, scope)
    assert isinstance(relation.value, Call)
    distribution, restriction = distribution_of(relation), relation.restriction
    arguments = [evaluator.evaluate(each, scope) for each in relation.value.arguments]
    limits = (restriction.lower, restriction.upper) if restriction else (None, None)
    try:
        if isinstance(distribution, Sum):
            whole = relation.value.name == "sum"
            parts = (
                concatenate([each.flattened(len(each.shape) - 1) for each in arguments])
                if whole
                else stack(aligned(arguments))
            )
            return Law(distribution, [parts], [None, None], parts.shape[1:-1])
        bounds = [
            with_rank(evaluator.evaluate(each, scope), 0, "a bound") if each else None for each in limits
        ]
        parameters = conformed(distribution, arguments)
        if isinstance(distribution, Shorthand):
            check_constants(distribution, parameters)
            distribution, parameters = distribution.expand(Value(evaluator.graph, numbers=[0.0]), *parameters)
        if restriction and isinstance(distribution, Univariate):
            distribution.check_tails(*parameters)
    except Misuse as misuse:
        raise relation.value.fault(f"{relation.value.name} {misuse}") from None
    shape = distribution.shape(*parameters) if isinstance(distribution, Multivariate) else ()
    if restriction and restriction.letter == "C":
        return Law(distribution, parameters, [None, None], (), tuple(bounds))
    law = Law(distribution, parameters, bounds, without_unit_axes(shape))
    return _flat_between(law) if isinstance(distribution, FlatDensity) else law
