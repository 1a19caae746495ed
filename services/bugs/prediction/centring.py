"""Holds at its fitted value whatever a program centres or scales by, such as `mean(x)` or the T of `t / T`.

Worked out afresh from new rows, it would change what the fitted coefficients mean.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from schemas.settings import Limits
from services.bugs.language.syntax import (
    Call,
    Expression,
    Loop,
    Number,
    Program,
    Reference,
    Relation,
    references,
)
from services.bugs.network.network import Network, build_network, values_of
from services.bugs.prediction.structure import Structure, children, names_in, parts

POOLING = ("mean", "sd", "sum", "prod", "max", "min", "inprod")
ARITHMETIC = {"+", "-", "*", "/"}
Nature = Literal["number", "size", "summary", "other"]


def pooled_axes(structure: Structure, call: Expression, counters: set[str]) -> list[tuple[str, int]]:
    """Those that a call such as `mean(x[, k])` runs along, whichever turn of a loop it is in."""
    if not isinstance(call, Call) or call.name not in POOLING:
        return []
    arrays = [each for each in parts(call) if isinstance(each, Reference) and each.name not in counters]
    return [
        (name, place)
        for each in arrays
        for name, place in structure.spans(each)
        if place >= len(each.indices) or counters.isdisjoint(names_in(each.indices[place]))
    ]


class Centring:
    def __init__(self, structure: Structure, fitted: Network, data: Mapping[str, Any]) -> None:
        graph, self._structure = fitted.graph, structure
        self._known = {
            name: values_of(graph, each) for name, each in fitted.variables.items() if each.is_known(graph)
        } | {name: values for name, values in data.items() if name not in fitted.variables}
        self._rows = structure.alike({(name, 0) for name in structure.observed}, data)
        layout = {
            name
            for relation in structure.relations
            for part in (relation.target, *relation.expressions())
            for each, _ in references(part)
            for index in (*each.indices, *(loop.values for loop in relation.loops))
            for name in names_in(index)
        } | {name for each in structure.relations for loop in each.loops for name in names_in(loop.values)}
        self._layout = {name for name in structure.above(layout & self._known.keys()) if name in self._known}
        self._sizes = {name for name in self._layout if getattr(self._known[name], "size", 1) == 1}
        self._fitted_by = structure.above(structure.observed)
        self._summaries: set[str] = set()
        self._used: set[tuple[str, ...]] = set()
        """What the fit itself centred by. Elsewhere, `sum(x)` is of the new x."""
        self._held: list[Relation] = []
        self.descriptions: dict[str, set[str]] = {}
        """Of each expression that is held, the variables that it reads."""

    def held(self, program: Program, limits: Limits) -> tuple[Program, dict[str, Any]]:
        """The program with each such expression made a variable, and those variables' values."""
        found = None
        while found != (found := len(self._summaries) + len(self._used)):
            self._held, self.descriptions = [], {}
            data, model = (tuple(map(self._relation, block)) for block in (program.data, program.model))
        if not self._held:
            return program, {}
        network = build_network(Program((), (), tuple(self._held)), self._known, limits)
        variables = [network.variables[each.target.name] for each in self._held]
        values = {each.name: values_of(network.graph, each) for each in variables}
        return replace(program, data=data, model=model), values

    def _relation(self, relation: Relation) -> Relation:
        if relation.target.name in self._layout and not relation.stochastic:
            return relation
        if relation.stochastic:  # a distribution is no function of its arguments
            assert isinstance(relation.value, Call)
            arguments = tuple(self._rewritten(each, relation) for each in relation.value.arguments)
            return replace(relation, value=replace(relation.value, arguments=arguments))
        if self._nature(relation.value, relation) == "summary":
            self._summaries.add(relation.target.name)
        return replace(relation, value=self._rewritten(relation.value, relation))

    def _rewritten(self, node: Expression, relation: Relation) -> Expression:
        if isinstance(node, Reference | Number):
            return node
        if self._nature(node, relation) == "summary":
            return self._hold(node, relation)
        rewritten = [self._rewritten(each, relation) for each in children(node)]
        if isinstance(node, Call):
            return replace(node, arguments=tuple(rewritten))
        counters = {loop.counter for loop in relation.loops}
        natures = [self._nature(each, relation) for each in node.operands]
        has_counter = any(isinstance(each, Reference) and each.name in counters for each in node.operands)
        if set(node.symbols) <= ARITHMETIC and (has_counter or "summary" in natures):
            for place, each in enumerate(node.operands):
                if natures[place] == "size" and self._is_used(("size", *sorted(names_in(each))), relation):
                    rewritten[place] = self._hold(each, relation)
        return replace(node, operands=tuple(rewritten))

    def _is_used(self, key: tuple[str, ...], relation: Relation) -> bool:
        if relation.target.name in self._fitted_by:
            self._used.add(key)
        return key in self._used

    def _nature(self, node: Expression, relation: Relation) -> Nature:
        counters = {loop.counter for loop in relation.loops}
        if isinstance(node, Number):
            return "number"
        if isinstance(node, Reference):
            if node.name in counters or self._is_for_one_row(node, counters):
                return "other"
            return (
                "summary" if node.name in self._summaries else "size" if node.name in self._sizes else "other"
            )
        if isinstance(node, Call) and node.name in ("length", "dim"):
            return "size" if names_in(node) <= self._known.keys() else "other"
        if self._pools_data(node, relation, counters):
            return "summary"
        natures = {self._nature(each, relation) for each in children(node)}
        order: tuple[Nature, ...] = ("other", "summary", "size")
        return next((each for each in order if each in natures), "number")

    def _is_for_one_row(self, reference: Reference, counters: set[str]) -> bool:
        return any(
            counters & names_in(index)
            and ((reference.name, place) in self._rows or reference.name in self._structure.observed)
            for place, index in enumerate(reference.indices)
        )

    def _pools_data(self, node: Expression, relation: Relation, counters: set[str]) -> bool:
        axes = pooled_axes(self._structure, node, counters)
        arrays = [each for each in parts(node) if isinstance(each, Reference)] if axes else []
        return (
            isinstance(node, Call)
            and not self._structure.counted.isdisjoint(axes)
            and names_in(node) - counters <= self._known.keys()
            and not any(each.name in counters or self._is_for_one_row(each, counters) for each in arrays)
            and self._is_used((node.name, *sorted({name for name, _ in axes})), relation)
        )

    def _hold(self, node: Expression, relation: Relation) -> Reference:
        needed, loops = names_in(node), list[Loop]()
        for loop in reversed(relation.loops):
            if loop.counter in needed:
                loops.insert(0, loop)
                needed |= names_in(loop.values)
        calls = [each for each in parts(node) if isinstance(each, Call) and each.name in POOLING]
        arrays = [names_in(each) - self._sizes - {loop.counter for loop in loops} for each in calls]
        texts = [f"{call.name}({', '.join(sorted(each))})" for call, each in zip(calls, arrays, strict=True)]
        description = f"{', '.join(texts or sorted(names_in(node)))} on line {node.line}"
        self.descriptions[description] = names_in(node)
        counters = tuple(Reference(node.line, node.column, loop.counter, ()) for loop in loops)
        target = Reference(
            node.line, node.column, f"the fitted {description} ({len(self._held) + 1})", counters
        )
        self._held.append(Relation(target, node, loops=tuple(loops)))
        return target
