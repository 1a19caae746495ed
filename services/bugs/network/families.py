"""Stochastic nodes, in families that come from one relation and can be treated alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.base import Distribution, Univariate
from services.bugs.distributions.coordinates import Coordinates, free_slots
from services.bugs.distributions.multivariate import Dirichlet, Multivariate
from services.bugs.graph.algebra import clamp, exp, ifelse, ilogit, softplus
from services.bugs.graph.graph import Graph, groups
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Operand, Value, stack
from services.bugs.language.syntax import Relation
from services.bugs.network.variables import Variable
from services.compiled.frames import Floats, Ints

VAGUE_LOG_MASS = -15


@dataclass(eq=False)
class Family:
    """Arrays have a row for each node; a parameter may have one row for all."""

    relation: Relation
    variable: Variable
    distribution: Distribution
    elements: Ints
    parameters: list[Value]
    lower: Value | None = None
    upper: Value | None = None
    """From `T(,)` or `I(,)`."""
    observed: bool = False
    coordinates: Coordinates | None = None
    limits: Floats | None = None
    """Two columns: the fixed bounds that the coordinate of a continuous scalar is mapped between."""
    solved: bool = False
    """Its values are what an observed sum leaves over, so it has no coordinates."""
    first_node: int = 0

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, rows: Ints) -> "Family":
        def part(value: Value) -> Value:
            return value if value.shape[0] == 1 else value[rows]

        if len(rows) == len(self):
            return replace(self)
        return replace(
            self,
            elements=self.elements[rows],
            parameters=[part(value) for value in self.parameters],
            lower=self.lower and part(self.lower),
            upper=self.upper and part(self.upper),
        )

    @property
    def graph(self) -> Graph:
        return self.parameters[0].graph

    @property
    def nodes(self) -> Ints:
        return self.first_node + np.arange(len(self))

    @property
    def free(self) -> Ints:
        return self.coordinates.free.slots if self.coordinates else np.empty((len(self), 0), np.int64)

    @property
    def value(self) -> Value:
        shape = (
            self.distribution.shape(*self.parameters) if isinstance(self.distribution, Multivariate) else ()
        )
        return Value(self.graph, self.variable.slots[self.elements].reshape(len(self), *shape))

    @property
    def parameters_by_row(self) -> list[Value]:
        return [value.broadcast(len(self), *value.shape[1:]) for value in self.parameters]

    @property
    def restricted(self) -> bool:
        return bool(self.lower or self.upper)

    @property
    def censored(self) -> bool:
        """`I(,)` with fixed parameters is truncation; otherwise it is an observation of an interval.

        The remainder of a sum is likewise seen, but not as data.
        """
        restriction = self.relation.restriction
        fixed = all(value.numbers is not None for value in self.parameters)
        return self.solved or (
            self.restricted and restriction is not None and restriction.letter == "I" and not fixed
        )

    def support(self) -> tuple[Value, Value]:
        low, high = map(self.parameters[0].like, self.distribution.support(*self.parameters))
        return (
            clamp(self.lower, low, math.inf) if self.lower else low,
            clamp(self.upper, -math.inf, high) if self.upper else high,
        )

    def resolve(self) -> None:
        """Once a recursion has ended, replace its placeholders."""

        def resolved(value: Value) -> Value:
            return value if value.numbers is not None else Value(self.graph, self.graph.resolved(value.slots))

        self.parameters = [resolved(value) for value in self.parameters]
        self.lower, self.upper = self.lower and resolved(self.lower), self.upper and resolved(self.upper)

    def bound_coordinates(self) -> None:
        """Tell the graph the range of coordinates that are the nodes' own values."""
        if self.coordinates and self.limits is None and not isinstance(self.distribution, Dirichlet):
            low, high = self.support()
            free = self.free.reshape(-1) if self.distribution.rank == 0 else self.free
            least, most = (
                (np.ceil(low.low), np.floor(high.high))
                if self.distribution.discrete
                else (low.low, high.high)
            )
            lowest, highest = self.distribution.certain_range(*self.parameters)
            self.graph.low[free], self.graph.high[free] = np.maximum(least, lowest), np.minimum(most, highest)
            self.graph.whole[free] = self.distribution.discrete

    def describe(self, row: int) -> str:
        """The node's relation, with whatever is constant filled in."""

        def shown(value: Value | None, name: str = "") -> str:
            numbers = value[row % value.shape[0]].numbers if value else None
            if numbers is None or numbers.size > 8:
                return name
            text = ", ".join(f"{number:.10g}" for number in numbers.flat)
            return f"{name}{' = ' * bool(name)}{f'({text})' if numbers.ndim else text}"

        declared = zip(self.distribution.parameters, self.parameters, strict=True)
        arguments = ", ".join(shown(value, each.name) for each, value in declared if each.name)
        law = f"{self.distribution.name}({arguments})"
        bounds = f" T({shown(self.lower)},{shown(self.upper)})" if self.restricted else ""
        seen = self.value if self.variable.observed[self.elements[row]].all() else None
        return f"{shown(seen, self.variable.describe(self.elements[row]))} ~ {law}{bounds}"

    def fault(self, row: int, detail: str) -> InvalidInput:
        return self.relation.target.fault(f"{self.describe(row)}: {detail}")


def unconstrained(x: Value, low: Operand, high: Operand) -> Value:
    """The coordinate of x, between bounds that are each finite in every row or in none."""
    above, below = (np.isfinite(x.like(bound).low).all() for bound in (low, high))
    if above and below:
        return log(x - low) - log(high - x)
    return log(x - low) if above else log(high - x) if below else x


def _starting_centre(family: Family, parameters: list[Value]) -> Value:
    """The typical value; or on request 1, where a vague positive prior puts that far higher."""
    distribution, typical = family.distribution, family.distribution.typical(*parameters)
    assert family.limits is not None
    if typical.numbers is None or not isinstance(distribution, Univariate):
        return typical
    low, high = family.limits.T
    vague = (low >= 0) & (low + 2 < np.minimum(typical.numbers, high))
    if vague.any():
        vague &= distribution.log_cdf(typical.like(low + 1), *parameters).low > VAGUE_LOG_MASS
    modest = np.where(vague, low + 1, typical.numbers)
    return ifelse(Value(family.graph, family.graph.modesty), modest, typical) if vague.any() else typical


def natural_draw(family: Family) -> Value:
    """New values for the nodes, from their distribution."""
    distribution, parameters = family.distribution, family.parameters_by_row
    if isinstance(distribution, Univariate) and family.restricted:
        return distribution.draw_between(family.lower, family.upper, *parameters)
    return distribution.draw(*parameters)


def _scalar_coordinates(family: Family) -> Coordinates:
    distribution, graph, parameters = family.distribution, family.graph, family.parameters_by_row
    if family.limits is None:
        draw = natural_draw(family)
    elif distribution.draw_unconstrained and not family.restricted:
        draw = distribution.draw_unconstrained(*parameters)
    else:
        draw = unconstrained(natural_draw(family), *family.limits.T)
    if family.limits is None:
        free = free_slots(draw, None if distribution.discrete else distribution.typical(*parameters))[:, None]
        return Coordinates(free, free)

    low, high = family.limits.T
    u = free_slots(draw, unconstrained(_starting_centre(family, parameters), low, high))
    if np.isfinite(family.limits).all():
        share, logs = ilogit(u), stack([-softplus(-u), -softplus(u)])
        graph.declare_logs(share.slots, logs.slots)
        value = low + (high - low) * share
        graph.low[value.slots], graph.high[value.slots] = low, high
        return Coordinates(value[:, None], u[:, None], [(logs,), (np.log(high - low),)], logs)
    if np.isfinite(family.limits).any():
        distance = exp(u)
        value = low + distance if np.isfinite(low).all() else high - distance
        return Coordinates(value[:, None], u[:, None], [(u,)], stack([u, distance]))
    return Coordinates(u[:, None], u[:, None])


def _with_coordinates(family: Family) -> Family:
    missing = ~family.variable.observed[family.elements[0]]
    if isinstance(family.distribution, Multivariate):
        if not (missing.all() or family.distribution.may_be_partly_observed):
            raise family.fault(0, "this distribution cannot be partly observed")
        family.coordinates = family.distribution.coordinates(missing, *family.parameters_by_row)
    else:
        family.coordinates = _scalar_coordinates(family)
    family.bound_coordinates()
    return family


def split(family: Family, summed: bool) -> Iterator[Family]:
    """Part a relation's nodes by what is observed, and give coordinates to what is not.

    Nodes that are `summed` by a `dsum` keep their own scale, so that a move can keep their sum.
    """
    seen = family.variable.observed[family.elements]
    traits = seen
    if isinstance(family.distribution, Dirichlet):
        traits = np.hstack([seen, np.broadcast_to(family.parameters[0].high == 0, seen.shape)])
    keys = np.zeros(1) if (traits == traits[0]).all() else np.unique(traits, axis=0, return_inverse=True)[1]
    for rows in groups(np.broadcast_to(keys.reshape(-1), len(family))):
        part = family[rows]
        part.observed = bool(seen[rows[0]].any())
        if seen[rows[0]].all():
            yield part
        elif part.distribution.must_be_observed:
            raise part.fault(0, "it must be observed; give it any number in the data")
        elif part.distribution.discrete or part.distribution.rank or summed:
            yield _with_coordinates(part)
        else:
            low, high = part.support()
            limits = np.stack([np.broadcast_to(bound, len(part)) for bound in (low.low, high.high)], axis=1)
            if (empty := ~(limits[:, 0] < limits[:, 1])).any():
                raise part.fault(int(empty.argmax()), "the lower bound must be below the upper bound")
            for alike in groups(np.isfinite(limits) @ [1, 2]):
                yield _with_coordinates(replace(part[alike], limits=limits[alike]))
