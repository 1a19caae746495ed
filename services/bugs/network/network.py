"""A whole program with its data: the data block run, and the model block built and checked."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.bugs.graph.algebra import is_continuous
from services.bugs.graph.graph import NONE, Graph, groups
from services.bugs.graph.values import Value
from services.bugs.graph.walks import joined
from services.bugs.language.syntax import CODE_POINTER, Program, Reference
from services.bugs.network.builder import Builder
from services.bugs.network.evaluator import RandomIndex
from services.bugs.network.families import Family
from services.bugs.network.inputs import Input
from services.bugs.network.ordering import variable_groups
from services.bugs.network.recursion import CycleFault
from services.bugs.network.sums import settle_sums
from services.bugs.network.terms import Terms, terms_of
from services.bugs.network.variables import Variable
from services.bugs.tape.tape import evaluate
from services.compiled.frames import Floats, Ints


@dataclass
class Network:
    graph: Graph
    variables: dict[str, Variable]
    families: list[Family]
    terms: Terms
    warnings: list[JobWarning]

    @cached_property
    def family_of_node(self) -> Ints:
        return np.repeat(np.arange(len(self.families)), [len(family) for family in self.families])

    @cached_property
    def _by_place(self) -> Ints:
        table = np.full((2, self.graph.state_size), NONE)
        for family in self.families:
            places = self.graph.place[family.free]
            missing = family.elements[:, ~family.variable.observed[family.elements[0]]]
            table[0, places], table[1, places] = family.nodes[:, None], missing[:, : places.shape[1]]
        return table

    def nodes_of(self, free: Ints) -> Ints:
        return self._by_place[0, self.graph.place[free]]

    def families_of(self, free: Ints) -> Ints:
        return self.family_of_node[self.nodes_of(free)]

    def coordinate_names(self, free: Ints) -> list[str]:
        """Where coordinates are not elements one for one, they borrow the first elements' names."""
        names, numbers = np.empty(len(free), object), self.families_of(free)
        for group in groups(numbers):
            elements = self._by_place[1, self.graph.place[free[group]]]
            names[group] = self.families[numbers[group[0]]].variable.names(elements)
        return names.tolist()

    def _elements_of(self, free: Ints) -> dict[Variable, Ints]:
        """The elements that these coordinates decide."""
        nodes = np.unique(self.nodes_of(free))
        chosen: dict[Variable, list[Ints]] = {}
        for group in groups(self.family_of_node[nodes]):
            family = self.families[self.family_of_node[nodes[group[0]]]]
            elements = family.elements[nodes[group] - family.first_node]
            chosen.setdefault(family.variable, []).append(elements[~family.variable.observed[elements]])
        return {variable: np.sort(np.concatenate(parts)) for variable, parts in chosen.items()}

    def element_names(self, free: Ints) -> list[str]:
        return [name for variable, each in self._elements_of(free).items() for name in variable.names(each)]

    def short_names(self, free: Ints) -> list[str]:
        """Like `element_names`, with just the variable's name where that is all of it."""
        names = []
        for variable, elements in self._elements_of(free).items():
            whole = len(elements) == (variable.slots != NONE).sum()
            names += [variable.name] if whole else variable.names(elements)
        return names


def _check_random_index(graph: Graph, random: RandomIndex) -> JobWarning | None:
    slots, name = graph.resolved(random.index.slots), random.reference.name
    if is_continuous(Value(graph, slots)):
        raise random.reference.fault(f"an index of {name} is continuous; use round(), or a discrete prior")
    low, high = graph.low[slots], graph.high[slots]
    outside = (low < 1) | (high > random.extent)
    certain = outside & (graph.is_constant(slots) | ((graph.place[slots] != NONE) & graph.whole[slots]))
    if (certain := certain & np.isfinite(high)).any():
        reach = f"from {low[certain][0]:g} to {high[certain][0]:g}"
        raise random.reference.fault(f"an index of {name} can run {reach}, but must lie in 1:{random.extent}")
    if not outside.any():
        return None
    message = (
        f"{random.reference.place}: a random index of {name} may be able to leave 1:{random.extent}. Values "
        "that would take it there are given probability zero; if that is not meant, bound the index."
    )
    return JobWarning(code="index_range", message=message, parameters=[name])


def _check_computed_outcome(built: Builder, variable: Variable, where: Reference) -> JobWarning | None:
    """`b[1] <- 0` beside a prior for all of b is more likely a slip than an outcome."""
    families = [each for each in built.families if each.variable is variable]
    if all(value.numbers is not None for each in families if each.observed for value in each.parameters):
        family = next(each for each in families if each.observed)
        detail = f"{variable.names(family.elements[0])[0]} is defined twice, here and on line {where.line}"
        raise family.relation.target.fault(detail)
    if all(each.observed for each in families):
        return None
    message = (
        f"{where.place}: these elements of {variable.name} also have a distribution, so they count as "
        "observations of it. If they are only meant to be fixed, leave them out of its loop."
    )
    return JobWarning(code="computed_outcome", message=message, parameters=[variable.name])


def _cycle_in(
    program: Program, data: Mapping[str, Any], max_nodes: int, fixed: list[str]
) -> CycleFault | None:
    relations = [each for each in program.model if each.target.name not in fixed]
    try:
        Builder(relations, program.declarations, data, max_nodes).build()
    except CycleFault as cycle:
        return cycle
    except InvalidInput:
        pass  # the data were needed for a range or a bound
    return None


def _check_observed_cycles(program: Program, data: Mapping[str, Any], built: Builder) -> list[JobWarning]:
    """An observed node is a constant, which hides any cycle through it. Look again without the data.

    As in WinBUGS, a variable that is computed from data alone, such as a row's total, breaks a cycle.
    """
    looped = {
        name for names, recursive in variable_groups(program.model, (), data) if recursive for name in names
    }
    hidden = {
        family.variable for family in built.families if family.observed and family.variable.name in looped
    }
    graph = built.graph
    blanked = {each.name: values_of(graph, each, each.observed & (each.relation == NONE)) for each in hidden}
    if not hidden or not (cycle := _cycle_in(program, {**data, **blanked}, graph.max_nodes, [])):
        return []
    stochastic = {family.variable for family in built.families}
    derived = {
        each.name: values_of(graph, each)
        for each in (built.variables[name] for name in sorted(looped))
        if each not in stochastic and each.is_known(graph)
    }
    if not derived or _cycle_in(program, {**data, **blanked, **derived}, graph.max_nodes, list(derived)):
        raise cycle
    message = (
        f"{', '.join(list(derived)[:8])} is computed from the outcomes whose distribution it enters, and is "
        "taken as fixed. That is right for a total that was set by design, and otherwise uses the data twice."
    )
    return [JobWarning(code="outcome_as_input", message=message, parameters=list(derived))]


def values_of(graph: Graph, variable: Variable, wanted: Any = True) -> Floats:
    """The variable's constant elements that `wanted` marks, with NaN for the rest."""
    return np.where(wanted, variable.numbers(graph), np.nan).reshape(variable.shape)


def drawn_values(graph: Graph, variables: list[Variable], seed: np.random.SeedSequence) -> dict[str, Floats]:
    """One forward simulation of whole variables, with NaN for undefined elements."""
    slots = joined(variable.slots for variable in variables)
    numbers = np.where(slots == NONE, np.nan, graph.value[slots])
    unknown = (slots != NONE) & ~graph.is_constant(slots)
    if unknown.any():
        numbers[unknown] = evaluate(graph, slots[unknown], seed)
    parts = np.split(numbers, np.cumsum([len(variable.slots) for variable in variables]))
    return {
        variable.name: part.reshape(variable.shape) for variable, part in zip(variables, parts, strict=False)
    }


def _built(builder: Builder) -> Network:
    builder.build()
    graph, families, first_node = builder.graph, builder.families, 0
    settle_sums(graph, families, [each for each in builder.variables.values() if not isinstance(each, Input)])
    for family in families:
        family.first_node, first_node = first_node, first_node + len(family)
    warnings = [_check_random_index(graph, random) for random in builder.evaluator.random_indices]
    warnings += [_check_computed_outcome(builder, *each) for each in builder.computed_outcomes.items()]
    pieces = [piece for family in families for piece in terms_of(family) if len(piece)]
    # The constants go last, so that the rest can be had without a copy.
    terms = Terms.joined(sorted(pieces, key=lambda piece: int(piece.slots[0]) == graph.one))
    distinct = {warning.message: warning for warning in warnings if warning}
    return Network(graph, builder.variables, families, terms, list(distinct.values()))


def with_data_block(
    program: Program, data: Mapping[str, Any], limits: Limits, seed: int
) -> Mapping[str, Any]:
    if not program.data:
        return data
    block = _built(Builder(program.data, program.declarations, data, limits.max_nodes))
    defined = [block.variables[name] for name in dict.fromkeys(each.target.name for each in program.data)]
    return {**data, **drawn_values(block.graph, defined, np.random.SeedSequence([seed, 1]))}


def build_network(program: Program, data: Mapping[str, Any], limits: Limits) -> Network:
    """`data` includes whatever the data block made."""
    with suppress(RecursionError), np.errstate(all="ignore"):
        builder = Builder(program.model, program.declarations, data, limits.max_nodes)
        network = _built(builder)
        network.warnings += _check_observed_cycles(program, data, builder)
        return network
    raise LimitExceeded("the program is nested too deeply", "max_nesting", limits.max_nesting, CODE_POINTER)
