"""Builds the network of one block of a program, a relation at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.base import nearest_counts
from services.bugs.distributions.observed_functions import ObservedFunction, Sum
from services.bugs.graph.graph import NONE, Graph
from services.bugs.graph.values import Value
from services.bugs.language.arguments import describe_shape, without_unit_axes
from services.bugs.language.syntax import Loop, Reference, Relation, references
from services.bugs.network.censoring import interval_observation
from services.bugs.network.families import Family, split
from services.bugs.network.laws import Law, distribution_of, right_side
from services.bugs.network.ordering import mentions, variable_groups
from services.bugs.network.recursion import Recursion
from services.bugs.network.scope import Scope, in_even_parts
from services.bugs.network.symbols import Symbols, UnknownSize
from services.bugs.network.variables import Variable
from services.compiled.frames import Floats, Ints


@dataclass(frozen=True, eq=False)
class Piece:
    """Instances of one relation whose left-hand sides have the same shape."""

    number: int
    relation: Relation
    scope: Scope
    indices: list[Ints | None]


class Builder:
    def __init__(
        self,
        relations: Sequence[Relation],
        declarations: Sequence[Reference],
        data: Mapping[str, Any],
        max_nodes: int,
    ) -> None:
        self.graph = Graph(max_nodes)
        self.relations = relations
        self.families: list[Family] = []
        self._numbers: dict[str, list[int]] = {}
        for number, relation in enumerate(relations):
            self._numbers.setdefault(relation.target.name, []).append(number)
        self._symbols = Symbols(self.graph, declarations, data, self._numbers)
        self.evaluator, self.variables = self._symbols.evaluator, self._symbols.variables
        self.computed_outcomes: dict[Variable, Reference] = {}
        """Variables that are computed from the data and also have a distribution, with where."""
        self._scopes: dict[Loop, Scope] = {}
        self._measured: dict[Piece, Value] = {}
        """Right-hand sides that were built to learn their shape, and need not be built again."""
        self._nodes = 0
        laws = [(each, distribution_of(each)) for each in relations if each.stochastic]
        self._summed = self._added_up([each for each, law in laws if isinstance(law, Sum)])

    def _added_up(self, sums: list[Relation]) -> set[str]:
        """The variables in these observed sums, also by way of deterministic ones."""
        names: set[str] = set()
        while sums:
            found = {found.name for each in sums for found, _ in references(each.value)} - names
            names |= found
            sums = [self.relations[each] for name in found for each in self._numbers.get(name, ())]
            sums = [each for each in sums if not each.stochastic]
        return names

    def build(self) -> None:
        mentioned = [reference for relation in self.relations for reference, _ in mentions(relation)]
        known = self._symbols.known_beforehand(
            [*mentioned, *(relation.target for relation in self.relations)]
        )
        for names, recursive in variable_groups(self.relations, *known):
            try:
                pieces = {name: self._pieces(name) for name in names}
                targets = [target for name in names for target in self._targets(name, pieces[name])]
            except UnknownSize as fault:
                raise self._unmeasured(names) or fault from None
            defined = [self.variables[name] for name in names]
            recursion = Recursion(self.graph, defined) if recursive else None
            first_family = len(self.families)
            for piece, elements in sorted(targets, key=lambda target: target[0].number):
                self._define(piece, elements)
            if recursion:
                recursion.close(self.families[first_family:], self.relations)

    def _unmeasured(self, names: list[str]) -> InvalidInput | None:
        """An outcome that was left out of the data, though the program asks for its length."""
        absent = {each.target.name for each in self.relations if each.stochastic} - self.variables.keys()
        for reference, shape_only in (found for relation in self.relations for found in mentions(relation)):
            if shape_only and reference.name in absent and reference.name in names:
                return self._symbols.measured_without_data(reference)
        return None

    def _scope(self, loops: Sequence[Loop]) -> Scope:
        scope = Scope()
        for loop in loops:
            if loop not in self._scopes:
                self._scopes[loop] = self.evaluator.enter(loop, scope)
            scope = self._scopes[loop]
        return scope

    def _pieces(self, name: str) -> list[Piece]:
        pieces = []
        for number in self._numbers[name]:
            relation = self.relations[number]
            scope, target = self._scope(relation.loops), relation.target
            if name in scope.counters:
                raise target.fault(f"{name} is a loop counter, and cannot be defined")

            def indices(part: Scope, target: Reference = target) -> list[Ints | None]:
                return [
                    self.evaluator.known_index(each, part, "an index on the left") if each else None
                    for each in target.indices
                ]

            for instances, found in in_even_parts(scope, indices):
                if all(index is None or index.size for index in found):
                    pieces.append(Piece(number, relation, scope[instances], found))
        return pieces

    def _infer_shape(self, pieces: list[Piece]) -> tuple[int, ...]:
        """The largest index on each axis. Where all are empty, the right-hand side says."""
        rank = max(
            (len(piece.indices) for piece in pieces if any(piece.relation.target.indices)), default=None
        )
        extents = [0] * (rank or 0)
        for piece in pieces:
            for axis, index in enumerate(piece.indices if len(piece.indices) == rank else ()):
                extents[axis] = max(extents[axis], 0 if index is None else max(int(index.max()), 1))
        if not pieces or (rank and all(extents)):
            return tuple(extents) or (0,)
        piece = next((each for each in pieces if len(each.indices) == rank), pieces[0])
        if not piece.relation.target.indices and self._is_scalar(piece.relation):
            return ()
        right = right_side(self.evaluator, piece.relation, piece.scope[np.arange(1)])
        if piece.scope.count == 1 and isinstance(right, Value):
            self._measured[piece] = right
        sizes = list(right.shape if isinstance(right, Law) else right.shape[1:])
        if rank is None:
            return tuple(sizes) or (1,) * len(piece.indices)
        for axis, index in enumerate(piece.indices):
            size = sizes.pop(0) if sizes and (index is None or index.shape[1] > 1) else 1
            extents[axis] = extents[axis] or size
        return tuple(extents)

    def _is_scalar(self, relation: Relation) -> bool:
        """Without evaluating the right-hand side, which within a recursion cannot be done yet."""
        return (relation.stochastic and not distribution_of(relation).rank) or self._needs_unbuilt(relation)

    def _needs_unbuilt(self, relation: Relation) -> bool:
        unbuilt = [found.name for found, _ in mentions(relation) if found.name in self._numbers]
        return any(
            name not in self.variables or (self.variables[name].slots == NONE).all() for name in unbuilt
        )

    def _targets(self, name: str, pieces: list[Piece]) -> list[tuple[Piece, Ints]]:
        """The elements that each piece defines, once it is sure that nothing else does."""
        first = self.relations[self._numbers[name][0]].target
        if name not in self.variables:
            self._symbols.create(first, self._symbols.declared_shape(name) or self._infer_shape(pieces))
        variable, targets = self.variables[name], []
        for piece in pieces:
            target = piece.relation.target
            positions = self.evaluator.positions(variable, target, piece.indices, piece.scope)
            elements = np.broadcast_to(positions, (piece.scope.count, *positions.shape[1:]))
            self._nodes += elements.size
            self._symbols.check_nodes(target, self._nodes, "the program has")
            targets.append((piece, elements.reshape(len(elements), *without_unit_axes(elements.shape[1:]))))
        targets = self._without_computed_outcomes(variable, targets)
        for piece, elements in targets:
            self._claim(variable, piece, elements.reshape(piece.scope.count, -1))
        return targets

    def _without_computed_outcomes(
        self, variable: Variable, targets: list[tuple[Piece, Ints]]
    ) -> list[tuple[Piece, Ints]]:
        """As in WinBUGS, what is computed from data alone may also have a distribution. It is then data."""
        if len({piece.relation.stochastic for piece, _ in targets}) < 2:
            return targets
        stochastic, rest = np.zeros(len(variable.slots), np.bool_), []
        for piece, elements in targets:
            stochastic[elements] |= piece.relation.stochastic
        for piece, elements in targets:
            twice = not piece.relation.stochastic and stochastic[elements].any()
            once_each = (
                twice and not variable.observed[elements].any() and np.unique(elements).size == elements.size
            )
            if once_each and (numbers := self._known_numbers(piece, elements)) is not None:
                variable.slots[elements], variable.observed[elements] = self.graph.constants(numbers), True
                self.computed_outcomes.setdefault(variable, piece.relation.target)
            else:
                rest.append((piece, elements))
        return rest

    def _known_numbers(self, piece: Piece, elements: Ints) -> Floats | None:
        if self._needs_unbuilt(piece.relation):
            return None
        numbers, expression = np.empty(elements.shape), piece.relation.value
        for instances, value in in_even_parts(
            piece.scope, lambda part: self.evaluator.evaluate(expression, part)
        ):
            if value.numbers is None or value.shape[1:] != elements.shape[1:]:
                return None
            numbers[instances] = value.numbers
        for instance, *_ in np.argwhere(np.isnan(numbers))[:1]:
            raise piece.scope.fault(piece.relation.target, instance, "this outcome comes out as NaN")
        return numbers

    def _claim(self, variable: Variable, piece: Piece, elements: Ints) -> None:
        def refuse(faulty: Any, detail: str) -> None:
            if faulty.any():
                instance, column = np.argwhere(faulty)[0]
                (name,) = variable.names(elements[instance, column : column + 1])
                raise piece.scope.fault(piece.relation.target, instance, f"{name} {detail}")

        earlier = variable.relation[elements]
        line = self.relations[earlier.max()].target.line if earlier.size else 0
        refuse(earlier != NONE, f"is defined twice, here and on line {line}")
        serial = np.arange(elements.size, dtype=np.int32).reshape(elements.shape)
        variable.relation[elements] = serial
        refuse(variable.relation[elements] != serial, "is defined twice, by different turns of its loop")
        variable.relation[elements] = piece.number
        if not piece.relation.stochastic:
            refuse(variable.observed[elements], "is in the data, so it cannot also be defined with <-")

    def _define(self, piece: Piece, all_elements: Ints) -> None:
        relation = piece.relation
        variable = self.variables[relation.target.name]
        censors = relation.restriction and relation.restriction.letter == "C"
        if censors and (seen := variable.observed[all_elements].reshape(len(all_elements), -1)[:, 0]).any():
            # The limits of a value that was seen mean nothing, and may be missing.
            for rows, meant in ((seen, replace(relation, restriction=None)), (~seen, relation)):
                part = replace(piece, relation=meant, scope=piece.scope[np.flatnonzero(rows)])
                if rows.any():
                    self._define(part, all_elements[rows])
            return
        for instances, right in in_even_parts(
            piece.scope,
            lambda part: self._measured.pop(piece, None) or right_side(self.evaluator, relation, part),
        ):
            elements = all_elements[instances]
            shape = right.shape if isinstance(right, Law) else right.shape[1:]
            if shape != elements.shape[1:]:
                left = f"{variable.name} here is {describe_shape(elements.shape[1:])}"
                detail = f"{left}, but the right-hand side is {describe_shape(shape)}"
                raise piece.scope.fault(relation.target, instances[0], detail)
            if isinstance(right, Value):
                self._assign(variable, elements, right)
                continue
            parameters = right.parameters
            if isinstance(right.distribution, Sum):  # each element is a node of its own
                parts = parameters[0].broadcast(*elements.shape, parameters[0].shape[-1])
                elements, parameters = elements.reshape(-1), [parts.reshape(elements.size, -1)]
            family = Family(
                relation, variable, right.distribution, elements.reshape(len(elements), -1), parameters
            )
            family.lower, family.upper = right.bounds
            self._add(family)
            if any(right.seen_between):
                self.families.append(interval_observation(family, *right.seen_between))

    def _add(self, family: Family) -> None:
        variable = family.variable
        if family.distribution.discrete and variable.observed.any():
            counts = family.elements[variable.observed[family.elements]]
            variable.slots[counts] = nearest_counts(Value(self.graph, variable.slots[counts])).slots
        if isinstance(observable := family.distribution, ObservedFunction):
            seen = variable.observed[family.elements[:, 0]]
            unseen, family = family[np.flatnonzero(~seen)], family[np.flatnonzero(seen)]
            if len(unseen):
                self._assign(variable, unseen.elements[:, 0], observable.function(*unseen.parameters))
        for part in split(family, variable.name in self._summed) if len(family) else ():
            self.families.append(part)
            if part.coordinates:
                self._assign(
                    variable, part.elements[:, ~variable.observed[part.elements[0]]], part.coordinates.value
                )

    def _assign(self, variable: Variable, elements: Ints, value: Value) -> None:
        slots, placeholders = np.broadcast_to(value.slots, elements.shape), variable.slots[elements]
        if elements.size and placeholders.flat[0] != NONE:
            self.graph.define(placeholders, slots)
        variable.slots[elements] = slots
