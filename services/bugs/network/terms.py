"""The joint log density as a weighted sum of slots, and the checks that come with writing it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.bugs.distributions.base import DEFINITE, Parameter, Product, Univariate
from services.bugs.graph.algebra import floor, is_continuous, log_determinant, magnitude, supported, total
from services.bugs.graph.graph import Mask, as_slice
from services.bugs.graph.values import Value, apply, split_constants, times
from services.bugs.graph.walks import free_ancestors
from services.bugs.network.families import Family
from services.bugs.operations.arithmetic import VALID, product_of
from services.compiled.frames import Floats, Ints

# A fence holds a coordinate within its fixed bounds. It is part of the prior, and enumeration skips it.
PRIOR, LIKELIHOOD, JACOBIAN, FENCE = range(4)


@dataclass(frozen=True)
class Terms:
    slots: Ints
    weights: Floats
    nodes: Ints
    parts: NDArray[np.int8]

    def __getitem__(self, which: Mask | Ints) -> "Terms":
        chosen = as_slice(which)
        return Terms(self.slots[chosen], self.weights[chosen], self.nodes[chosen], self.parts[chosen])

    def __len__(self) -> int:
        return len(self.slots)

    @staticmethod
    def joined(pieces: "list[Terms]") -> "Terms":
        empty = Terms(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int8))
        return Terms(
            *(
                np.concatenate([getattr(each, part.name) for each in (empty, *pieces)])
                for part in fields(Terms)
            )
        )


def _first_row(faulty: Mask) -> int:
    return int(np.argwhere(faulty)[0, 0])


def _known(value: Value) -> tuple[Floats, Mask]:
    """The numbers, and which of them are constants."""
    if value.numbers is not None:
        return value.numbers, np.ones(value.shape, np.bool_)
    return value.graph.value[value.slots], value.graph.is_constant(value.slots)


def _per_node(requirement: Value) -> Product:
    return (total(requirement.flattened(len(requirement.shape) - 1)),)


def _parameter_requirements(family: Family, declared: Parameter, value: Value) -> Iterator[Product]:
    domain, (numbers, known) = declared.domain, _known(value)
    faulty = known & ~domain.admits(numbers)
    if domain.whole and is_continuous(value):
        raise family.fault(0, f"its {declared.name} must be a whole number; use round(), or a discrete prior")
    elif domain is DEFINITE and value.numbers is not None:
        faulty = np.isnan(log_determinant(value).low)
    if faulty.any():
        raise family.fault(_first_row(faulty), f"its {declared.name} must be {domain.words}")
    if value.numbers is None:
        if (value.low < domain.low).any():
            yield _per_node(apply(VALID, value - domain.low))
        if (value.high > domain.high).any():
            yield _per_node(apply(VALID, domain.high - value))
        if domain.whole and not value.graph.whole[value.slots].all():
            yield _per_node(supported(floor(value) - value))


def _joint_requirements(family: Family) -> Iterator[Product]:
    for slack, words in family.distribution.requirements(*family.parameters):
        if (faulty := slack.high < 0).any():
            raise family.fault(_first_row(faulty), words)
        if (slack.low < 0).any():
            yield (apply(VALID, slack),)


def _support_requirements(family: Family, x: Value) -> Iterator[tuple[Product, bool]]:
    """Each with whether it is a fence."""
    numbers, known = _known(x)
    if (faulty := np.isinf(numbers)).any():
        raise family.fault(_first_row(faulty), "the data are impossible, since the value must be finite")
    if family.distribution.discrete and (faulty := known & (numbers != np.floor(numbers))).any():
        raise family.fault(
            _first_row(faulty), "the data are impossible, since the value must be a whole number"
        )
    unfenced = (
        family.coordinates is not None and family.limits is None and family.coordinates.statistics is None
    )
    for bound, sign, side in zip(family.support(), (1, -1), ("below", "above"), strict=True):
        if bound.is_always(-sign * math.inf) or (
            bound.numbers is not None and not (family.observed or unfenced)
        ):
            continue
        slack = x - bound if sign == 1 else bound - x
        if (faulty := slack.high < 0).any():
            raise family.fault(
                _first_row(faulty), f"the data are impossible, since the value is {side} its range"
            )
        if unfenced or (slack.low < 0).any():
            yield _per_node(supported(slack)), bound.numbers is not None


def _impossible(family: Family, row: int) -> InvalidInput:
    if not family.observed:
        return family.fault(row, "these parameters give no distribution")
    x, *parameters = (each[row].numbers for each in (family.value, *family.parameters_by_row))
    reason = None if x is None else family.distribution.why_impossible(x, *parameters)
    reason = reason or "the density there is zero, infinite or undefined"
    return family.fault(row, f"the data are impossible: {reason}")


def _expanded(family: Family, products: list[Product], part: int) -> list[Terms]:
    graph, pieces, constant = family.graph, [], np.zeros(len(family))
    for product in products:
        weights: Any = np.ones(1)
        slots: Any = np.full(1, graph.one)
        factors = [family.parameters[0].like(factor) for factor in product]
        rank = max(1, *(len(factor.shape) for factor in factors))
        weights, slots = weights.reshape((1,) * rank), slots.reshape((1,) * rank)
        for factor in factors:
            if factor.numbers is None:
                numbers, symbols = split_constants(graph, factor.slots)
                slots = times(graph, *np.broadcast_arrays(slots, symbols))
            weights = product_of(weights, numbers if factor.numbers is None else factor.numbers)
        shape = np.broadcast_shapes((len(family), *(1,) * (rank - 1)), weights.shape, slots.shape)
        graph.check_room(operands=math.prod(shape))
        weights, slots = (np.broadcast_to(each, shape).reshape(len(family), -1) for each in (weights, slots))
        fixed = slots == graph.one
        if family.distribution.discrete and (ruled_out := np.isinf(weights) & ~fixed).any():
            # An unknown count times log(0): the count has to be zero.
            weights, slots = np.where(ruled_out, 1.0, weights), slots.copy()
            slots[ruled_out] = supported(-magnitude(Value(graph, slots[ruled_out]))).slots
        constant += np.where(fixed, weights, 0).sum(axis=1) + np.where(np.isfinite(weights), 0, np.nan).sum(
            axis=1
        )
        kept = ~fixed & (weights != 0)
        nodes = np.broadcast_to(family.nodes[:, None], kept.shape)[kept]
        pieces.append(Terms(slots[kept], weights[kept], nodes, np.full(len(nodes), part, np.int8)))
    if (faulty := ~np.isfinite(constant)).any():
        raise _impossible(family, _first_row(faulty))
    ones = np.full(len(family), graph.one)
    return [*pieces, Terms(ones, constant, family.nodes, np.full(len(family), part, np.int8))[constant != 0]]


def _rounding(family: Family) -> list[Product]:
    """An observation's own rounding error, for a component of a mixture that holds it alone.

    The component's mean can equal it to the last bit, and its width would then shrink for ever.
    """
    standard, x = family.distribution.location_and_precision, family.value
    if not (family.observed and standard) or x.numbers is None:
        return []
    precision = standard(*family.parameters)[1]
    if precision.numbers is not None or not x.graph.whole[free_ancestors(x.graph, precision.slots)].any():
        return []
    return [(-0.5, precision, x.like(np.square(np.spacing(x.numbers.clip(-1e150, 1e150)) / 4)))]


def terms_of(family: Family) -> list[Terms]:
    distribution, x, part = family.distribution, family.value, LIKELIHOOD if family.observed else PRIOR
    declared = zip(distribution.parameters, family.parameters, strict=True)
    products = [product for each in declared for product in _parameter_requirements(family, *each)]
    products += _joint_requirements(family)
    fences: list[Product] = []
    for product, is_fence in _support_requirements(family, x):
        (fences if is_fence and not family.observed else products).append(product)
    products += [*distribution.log_density(x, *family.parameters), *_rounding(family)]
    if (
        isinstance(distribution, Univariate)
        and distribution.proper
        and family.restricted
        and not family.censored
    ):
        mass = distribution.log_mass(distribution.just_below(family.lower), family.upper, *family.parameters)
        products.append((-1, mass))
    jacobian = family.coordinates.jacobian if family.coordinates else []
    with np.errstate(all="ignore"):
        groups = ((products, part), (fences, FENCE), (jacobian, JACOBIAN))
        return [terms for group, label in groups if group for terms in _expanded(family, group, label)]
