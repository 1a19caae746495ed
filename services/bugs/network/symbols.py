"""The variables of a block, made when first named: from the data, a declaration or their definition."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded, suggestion
from services.bugs.graph.graph import Graph
from services.bugs.language.arguments import (
    describe_shape,
    without_unit_axes,
)
from services.bugs.language.syntax import CODE_POINTER, Located, Reference
from services.bugs.network.evaluator import Evaluator, UnknownVariable
from services.bugs.network.inputs import Input
from services.bugs.network.scope import Scope
from services.bugs.network.variables import Variable, as_numbers


class UnknownSize(InvalidInput):
    pass


class Symbols:
    def __init__(
        self,
        graph: Graph,
        declarations: Sequence[Reference],
        data: Mapping[str, Any],
        defined: Collection[str],
    ) -> None:
        self.graph = graph
        self.evaluator = Evaluator(graph, self.find)
        self.variables: dict[str, Variable] = {}
        self._declarations = {declaration.name: declaration for declaration in declarations}
        self._data, self._defined = data, defined

    def known_beforehand(self, references: Iterable[Reference]) -> tuple[set[str], set[str]]:
        """Reads the data that these name. Returns the variables of known value, and of known shape."""
        for reference in references:
            if reference.name in self._data:
                self.find(reference)
        complete = {name for name, variable in self.variables.items() if variable.observed.all()}
        return complete, {
            *self.variables,
            *(name for name, each in self._declarations.items() if each.indices),
        }

    def check_nodes(self, where: Located, count: float, what: str) -> None:
        if count > self.graph.max_nodes:
            what = f"{where.place}: {what} {count:,.0f} nodes"
            raise LimitExceeded(what, "max_nodes", self.graph.max_nodes, CODE_POINTER)

    def create(self, reference: Reference, shape: tuple[int, ...]) -> Variable:
        held = sum(each.size for each in self.variables.values() if not each.in_data) if shape else 0
        if reference.name not in self._data:
            self.check_nodes(reference, held + math.prod(shape), f"with {reference.name}, the arrays have")
        self.variables[reference.name] = Variable(reference.name, shape)
        return self.variables[reference.name]

    def declared_shape(self, name: str) -> tuple[int, ...] | None:
        declaration = self._declarations.pop(name, None)  # so that `var n[n]` cannot recurse
        if declaration is None or not declaration.indices or None in declaration.indices:
            return None
        sizes = [
            self.evaluator.whole_scalars(each, Scope(), "a dimension")[0]
            for each in declaration.indices
            if each
        ]
        if min(sizes) < 0:
            raise declaration.fault(f"{name} is declared with the dimension {min(sizes)}")
        return tuple(map(int, sizes))

    def find(self, reference: Reference) -> Variable:
        name = reference.name
        if name in self.variables:
            return self.variables[name]
        declared = self.declared_shape(name)
        if name in self._data:
            numbers = as_numbers(self._data[name], name, f"/data/{name}", order="F")
            if declared and without_unit_axes(declared) != without_unit_axes(numbers.shape):
                shapes = f"{describe_shape(declared)}, but in the data it is {describe_shape(numbers.shape)}"
                raise reference.fault(f"{name} is declared as {shapes}")
            if name in self._defined:
                self.create(reference, declared or numbers.shape).observe(self.graph, numbers)
            else:
                self.variables[name] = Input(name, self.graph, numbers.reshape(declared or numbers.shape))
        elif declared and name in self._defined:
            self.create(reference, declared)
        elif name in self._defined:
            fault = reference.fault(f"there is a cycle: the size or indices of {name} depend on {name}")
            raise UnknownSize(fault.detail, fault.pointer)
        elif name == "Inf":
            self.create(reference, ()).observe(self.graph, np.array(np.inf))
        else:
            raise self._unknown(reference)
        return self.variables[name]

    def _unknown(self, reference: Reference) -> UnknownVariable:
        name = reference.name
        advice = suggestion(name, {*self._data, *self._defined}) or "; supply it in the data or define it"
        fault = UnknownVariable(reference.fault(f"unknown variable '{name}'{advice}").detail, CODE_POINTER)
        arrays = [each for each in self.variables.values() if each.in_data and each.shape]
        for rows, _ in Counter(each.shape[0] for each in arrays).most_common(not reference.indices):
            array = next(each for each in arrays if each.shape[0] == rows)
            column = f"[{',1' * (len(array.shape) - 1)}]" if len(array.shape) > 1 else ""
            fault.as_a_size = (
                f"{'' if advice.endswith('?') else '.'} The data have {rows} rows of {array.name}: if {name} "
                f'counts them, add "{name}": {rows} to the data, or write length({array.name}{column})'
            )
        return fault

    def measured_without_data(self, reference: Reference) -> InvalidInput:
        advice = suggestion(reference.name, self._data) or "; supply it, with null for values to be drawn"
        return reference.fault(f"{reference.name} is not in the data, so its length is unknown{advice}")
