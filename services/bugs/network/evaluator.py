"""Evaluates an expression for every instance of its loops at once."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded, suggestion
from services.bugs.distributions.base import Misuse, Ragged
from services.bugs.graph.algebra import at_most, ifelse, select
from services.bugs.graph.graph import NONE, Graph
from services.bugs.graph.values import Value
from services.bugs.language.arguments import describe_shape, without_unit_axes
from services.bugs.language.functions import FUNCTIONS, OVERLOADS, SHAPE_FUNCTIONS, UNSUPPORTED_FUNCTIONS
from services.bugs.language.syntax import (
    CODE_POINTER,
    Call,
    Expression,
    Located,
    Loop,
    Number,
    Operators,
    Reference,
)
from services.bugs.network.inputs import Input
from services.bugs.network.predictors import (
    Column,
    Factors,
    are_a_design,
    design_product,
    is_design_and_vector,
    is_product,
    is_sum_of_products,
)
from services.bugs.network.scope import Scope, in_even_parts
from services.bugs.network.variables import Variable
from services.compiled.frames import Ints

LARGEST_INDEX = 2**53


@dataclass(frozen=True)
class RandomIndex:
    """An index that is not known from the data, kept so that its range can be checked at the end."""

    reference: Reference
    index: Value
    extent: int


class UnknownVariable(InvalidInput):
    as_a_size = ""
    """What to add, if the name was to end a range."""


def flat_positions(shape: Sequence[int], indices: Sequence[Ints]) -> Ints:
    """Row-major positions, from indices counted from 1 with a row for each instance (or one for all)."""
    positions = np.zeros(1, np.int64)
    for axis, (size, index) in enumerate(zip(shape, indices, strict=True)):
        positions = positions[..., None] * size + (index - 1).reshape(
            len(index), *(1,) * axis, index.shape[1]
        )
    return positions


class Evaluator:
    def __init__(self, graph: Graph, find: Callable[[Reference], Variable]) -> None:
        self.graph = graph
        self.find = find
        self.random_indices: list[RandomIndex] = []

    def evaluate(self, expression: Expression, scope: Scope) -> Value:
        if isinstance(expression, Number):
            return Value(self.graph, numbers=[expression.value])
        if isinstance(expression, Reference):
            return self._look_up(expression, scope)
        if isinstance(expression, Operators):
            if is_sum_of_products(expression):
                return self._sum_of_products(expression, scope)
            return self._chain(expression, self._operands(expression, scope))
        if (
            expression.name == "sum"
            and len(expression.arguments) == 1
            and is_product(expression.arguments[0])
        ):
            return self._sum_over_product(expression, scope)
        if expression.name == ":" or expression.name in SHAPE_FUNCTIONS:
            numbers = (
                self._range(expression, scope) if expression.name == ":" else self._measure(expression, scope)
            )
            return Value(self.graph, numbers=numbers[:, 0] if numbers.shape[1] == 1 else numbers)
        arguments = self._held((",", self.evaluate(each, scope)) for each in expression.arguments)
        return self._call(expression, expression.name, [value for _, value in arguments])

    def _operands(self, expression: Operators, scope: Scope) -> Iterator[tuple[str, Value]]:
        """Each with the symbol before it, and evaluated only when it is asked for."""
        for symbol, operand in zip(("*", *expression.symbols), expression.operands, strict=True):
            yield symbol, self.evaluate(operand, scope)

    def _chain(self, where: Located, operands: Iterable[tuple[str, Value]]) -> Value:
        rest = iter(operands)
        value = next(rest)[1]
        for symbol, operand in rest:
            value = self._call(where, symbol, [value, operand])
        return value

    def _held(self, operands: Iterable[tuple[str, Value]], held: int = 0) -> Factors:
        """Refused as they mount up, rather than once all are held."""
        factors = []
        for symbol, value in operands:
            factors.append((symbol, value))
            held += math.prod(value.shape)
            self.graph.check_room(operands=held)
        return factors

    def _sum_of_products(self, expression: Operators, scope: Scope) -> Value:
        terms: list[tuple[str, Expression, Factors, Column | None]] = []
        held = 0
        for symbol, term in zip(("+", *expression.symbols), expression.operands, strict=True):
            if isinstance(term, Operators) and is_product(term):
                factors = self._held(self._operands(term, scope), held)
            else:
                factors = self._held([("*", self.evaluate(term, scope))], held)
            held += sum(math.prod(value.shape) for _, value in factors)
            terms.append((symbol, term, factors, Column.of(symbol, factors)))
        columns = [column for *_, column in terms if column]
        design = [("+", design_product(columns))] if are_a_design(columns) else []
        rest = (
            (symbol, self._chain(term, factors))
            for symbol, term, factors, column in terms
            if not (design and column)
        )
        return self._chain(expression, chain(design, rest))

    def _sum_over_product(self, call: Call, scope: Scope) -> Value:
        """`sum(X[i, ] * b)` is `inprod(X[i, ], b)`."""
        (product,) = call.arguments
        assert isinstance(product, Operators)
        factors = self._held(self._operands(product, scope))
        values = [value for _, value in factors]
        if product.symbols == ("*",) and is_design_and_vector(*values):
            return self._call(call, "inprod", values)
        return self._call(call, "sum", [self._chain(product, factors)])

    def _call(self, where: Located, name: str, arguments: list[Value]) -> Value:
        if name in UNSUPPORTED_FUNCTIONS:
            raise where.fault(f"the function '{name}' is not supported{UNSUPPORTED_FUNCTIONS[name]}")
        if name not in FUNCTIONS:
            raise where.fault(f"unknown function '{name}'{suggestion(name, [*FUNCTIONS, *SHAPE_FUNCTIONS])}")
        function = OVERLOADS.get((name, len(arguments)), FUNCTIONS[name])
        if not arguments or function.arity not in (None, len(arguments)):
            raise where.fault(
                f"{name} takes {function.arity or '1 or more'} argument(s), not {len(arguments)}"
            )
        try:
            value = function.build(*arguments)
        except Misuse as misuse:
            raise where.fault(f"'{name}' {misuse}") from None
        return value.reshape(value.shape[0], *without_unit_axes(value.shape[1:]))

    def _measure(self, call: Call, scope: Scope) -> Ints:
        if len(call.arguments) != 1:
            raise call.fault(f"{call.name} takes 1 argument, not {len(call.arguments)}")
        (argument,) = call.arguments
        if isinstance(argument, Reference) and argument.name not in scope.counters:
            # The shape is known even where the values are missing.
            variable = self.find(argument)
            indices = [self._index(each, scope) if each else None for each in argument.indices]
            extents = self._extents(variable, argument)
            sizes = [
                extent if index is None else index.shape[-1] if isinstance(index, np.ndarray) else 1
                for extent, index in zip(extents, indices, strict=False)
            ]
            shape = without_unit_axes(sizes) if any(argument.indices) else variable.shape
        else:
            shape = self.evaluate(argument, scope).shape[1:]
        return np.array([[math.prod(shape)] if call.name == "length" else shape or (1,)])

    def _whole(self, value: Value, where: Located, scope: Scope, what: str) -> Ints:
        if value.numbers is None:
            raise where.fault(f"{what} must be known from the data, but depends on an unobserved node")
        rounded = np.rint(value.numbers)
        with np.errstate(invalid="ignore"):
            bad = ~(abs(value.numbers - rounded) < 1e-9) | (abs(rounded) > LARGEST_INDEX)
        if bad.any():
            detail = f"{what} must be a whole number, not {value.numbers[bad][0]:.10g}"
            raise scope.fault(where, np.argwhere(bad)[0, 0], detail)
        return rounded.astype(np.int64)

    def whole_scalars(self, expression: Expression, scope: Scope, what: str) -> Ints:
        value = self.evaluate(expression, scope)
        if len(value.shape) > 1:
            raise expression.fault(f"{what} must be a scalar, not {describe_shape(value.shape[1:])}")
        return self._whole(value, expression, scope, what)

    def _ends(self, span: Call, scope: Scope) -> tuple[Ints, Ints]:
        """Each instance's start and length. A range that runs backwards is empty."""
        try:
            start, end = (self.whole_scalars(each, scope, "the end of a range") for each in span.arguments)
        except UnknownVariable as fault:
            raise InvalidInput(fault.detail + fault.as_a_size, fault.pointer) from None
        return start, np.maximum(end - start + 1, 0)

    def _range(self, span: Call, scope: Scope) -> Ints:
        start, lengths = self._ends(span, scope)
        if (lengths != lengths[0]).any():
            raise Ragged(lengths)
        start = start[:1] if (start == start[0]).all() else start
        if lengths[0] > self.graph.max_nodes:
            what = f"{span.place}: this range has {lengths[0]:,} values"
            raise LimitExceeded(what, "max_nodes", self.graph.max_nodes, CODE_POINTER)
        self.graph.check_room(operands=float(lengths[0]) * len(start))
        return start[:, None] + np.arange(lengths[0])

    def _index(self, expression: Expression, scope: Scope) -> Ints | Value:
        """Whole numbers with a row for each instance; or a value, if it is random."""
        if isinstance(expression, Reference) and expression.name in scope.counters and not expression.indices:
            return scope.counters[expression.name][:, None]
        value = self.evaluate(expression, scope)
        if value.numbers is None and len(value.shape) == 1:
            return value
        if len(value.shape) > 2:
            raise expression.fault(f"an index cannot be {describe_shape(value.shape[1:])}")
        what = "an index" if len(value.shape) == 1 else "a vector of indices"
        return self._whole(value.flattened(len(value.shape) - 1), expression, scope, what)

    def known_index(self, expression: Expression, scope: Scope, what: str) -> Ints:
        index = self._index(expression, scope)
        return self._whole(index, expression, scope, what) if isinstance(index, Value) else index

    def enter(self, loop: Loop, scope: Scope) -> Scope:
        """The instances of a loop's body."""
        span = loop.values
        if isinstance(span, Call) and span.name == ":" and scope.count:
            start, lengths = (np.broadcast_to(each, scope.count) for each in self._ends(span, scope))
            self._check_instances(loop, lengths.sum(dtype=float))
            outer = np.repeat(np.arange(scope.count), lengths)
            counter = np.arange(len(outer)) + (start - np.cumsum(lengths) + lengths)[outer]
        else:
            outer = counter = np.empty(0, np.int64)
            for instances, values in in_even_parts(
                scope, lambda part: self.known_index(span, part, "a loop's range")
            ):
                self._check_instances(loop, len(outer) + len(instances) * values.shape[1])
                outer = np.append(outer, np.repeat(instances, values.shape[1]))
                counter = np.append(counter, np.broadcast_to(values, (len(instances), values.shape[1])))
        return Scope(len(outer), scope[outer].counters | {loop.counter: counter})

    def _check_instances(self, loop: Loop, count: float) -> None:
        if count > self.graph.max_nodes:
            what = f"{loop.place}: the loop over {loop.counter} makes {count:,.0f} nodes"
            raise LimitExceeded(what, "max_nodes", self.graph.max_nodes, CODE_POINTER)

    def _extents(self, variable: Variable, reference: Reference) -> tuple[int, ...]:
        """The variable's shape with as many axes as the reference has indices."""
        count = len(reference.indices)
        if count == len(variable.shape) or reference.indices in ((), (None,)):
            return variable.shape
        kept = without_unit_axes(variable.shape)
        if count == len(kept) or not kept:
            return kept or (1,) * count
        raise reference.fault(
            f"{variable.name} is {describe_shape(variable.shape)}, but has {count} index(es) here"
        )

    def positions(
        self, variable: Variable, reference: Reference, indices: Sequence[Ints | None], scope: Scope
    ) -> Ints:
        """The elements that each instance refers to, with an axis for each index."""
        return flat_positions(*self._checked(variable, reference, indices, scope))

    def _checked(
        self, variable: Variable, reference: Reference, indices: Sequence[Ints | None], scope: Scope
    ) -> tuple[tuple[int, ...], list[Ints]]:
        """The extent of each axis, and indices into it that are filled in and in range."""
        extents = self._extents(variable, reference)
        padded = indices if len(indices) == len(extents) else [None] * len(extents)
        filled = [
            np.arange(1, size + 1)[None] if each is None else each
            for size, each in zip(extents, padded, strict=True)
        ]
        for axis, (size, index) in enumerate(zip(extents, filled, strict=True)):
            if index.size and not 1 <= index.min() <= index.max() <= size:
                instance, column = np.argwhere((index < 1) | (index > size))[0]
                shown = [str(each[instance % len(each), 0]) if each.shape[1] == 1 else "" for each in filled]
                shown[axis] = str(index[instance, column])
                source = " in the data" if variable.in_data else ""
                detail = f"{variable.name}[{','.join(shown)}] is out of range: {variable.name} is"
                raise scope.fault(reference, instance, f"{detail} {describe_shape(variable.shape)}{source}")
        instances = max((len(index) for index in filled), default=1)
        self.graph.check_room(operands=instances * math.prod(index.shape[1] for index in filled))
        return extents, filled

    def _look_up(self, reference: Reference, scope: Scope) -> Value:
        if reference.name in scope.counters:
            if reference.indices:
                raise reference.fault(f"{reference.name} is a loop counter, and cannot be indexed")
            return Value(self.graph, numbers=scope.counters[reference.name])
        variable = self.find(reference)
        indices = [self._index(each, scope) if each else None for each in reference.indices]
        random = {axis: index for axis, index in enumerate(indices) if isinstance(index, Value)}
        chosen = self._checked(
            variable, reference, [None if isinstance(each, Value) else each for each in indices], scope
        )
        if isinstance(variable, Input) and not (random or np.isnan(block := variable.block(*chosen)).any()):
            value = Value(self.graph, numbers=block, find=lambda: variable.slots[flat_positions(*chosen)])
            return value.reshape(value.shape[0], *without_unit_axes(value.shape[1:]))
        positions = flat_positions(*chosen)
        slots = variable.slots[positions]
        for axis, index in random.items():
            slots = self._reachable(slots, axis + 1, index)
        if (slots == NONE).any():
            where = np.argwhere(slots == NONE)[0]
            (name,) = variable.names(np.broadcast_to(positions, slots.shape)[tuple(where)].reshape(1))
            reason = (
                "is missing from the data and has no distribution" if variable.in_data else "is never defined"
            )
            raise scope.fault(reference, where[0], f"{name} {reason}")
        value = self._choose(reference, slots, random) if random else Value(self.graph, slots)
        return value.reshape(value.shape[0], *without_unit_axes(value.shape[1:]))

    def _reachable(self, slots: Ints, axis: int, index: Value) -> Ints:
        """Undefined entries that a random index cannot reach become NaN, and so no fault."""
        if (slots != NONE).all():
            return slots
        candidates = np.arange(1, slots.shape[axis] + 1).reshape(-1, *(1,) * (slots.ndim - axis - 1))
        low, high = (bound.reshape(-1, *(1,) * (slots.ndim - 1)) for bound in (index.low, index.high))
        return np.where(
            (slots == NONE) & ((candidates < low) | (candidates > high)), self.graph.literal(math.nan), slots
        )

    def _choose(self, reference: Reference, slots: Ints, random: dict[int, Value]) -> Value:
        """Several random indices become one, into the table of all their combinations."""
        combined = None
        for axis, index in random.items():
            extent = slots.shape[axis + 1]
            self.random_indices.append(RandomIndex(reference, index, extent))
            if combined and ((index.low < 1) | (index.high > extent)).any():
                index = ifelse(at_most(1.0, index) * at_most(index, float(extent)), index, math.nan)
            combined = (combined - 1) * extent + index if combined else index
        assert combined
        table = np.moveaxis(slots, [axis + 1 for axis in random], range(-len(random), 0))
        tables = Value(self.graph, table).flattened(len(random))
        return select(combined.reshape(-1, *(1,) * (len(tables.shape) - 2)), tables)
