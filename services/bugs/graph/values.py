"""Arrays of slots that behave like numbers: using them adds to the graph, or folds if it can."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import NONE, Graph, Mask, distinct_rows
from services.bugs.operations.arithmetic import ADD, DIVIDE, IFELSE, MULTIPLY, SUBTRACT
from services.bugs.operations.base import Instruction, Operation
from services.bugs.operations.reductions import SELECT
from services.bugs.operations.scratch import scratch_size
from services.compiled.frames import Floats, Ints, enter, machine_code
from services.compiled.rng import Rng


class Value:
    """Known numbers get slots only if something unknown is computed from them.

    Data come with a way to `find` their variable's slots, so that all uses of an element share one.
    """

    __array_ufunc__ = None  # so that an array on the left defers to the operators below

    def __init__(
        self,
        graph: Graph,
        slots: Ints | None = None,
        numbers: Any = None,
        find: Callable[[], Ints] | None = None,
    ) -> None:
        self.graph, self._find = graph, find
        if slots is None:
            self.numbers = self._held = np.asarray(numbers, np.float64)
        else:
            self.slots = self._held = np.asarray(slots, np.int64)
        self.shape: tuple[int, ...] = self._held.shape

    @cached_property
    def numbers(self) -> Floats | None:
        """The values, if all are constant."""
        return self.graph.value[self.slots] if self.graph.is_constant(self.slots).all() else None

    @cached_property
    def slots(self) -> Any:
        return np.asarray(self._find()) if self._find else self.graph.constants(self._held)

    def rearranged(self, arrange: Callable[[Any], Any]) -> "Value":
        held = arrange(self._held)
        if held.dtype == np.int64:
            return Value(self.graph, held)
        return Value(self.graph, numbers=held, find=self._find and (lambda: arrange(self.slots)))

    def __getitem__(self, key: Any) -> "Value":
        key = deepcopy(key) if self._find else key  # it may be used later, when its owner has changed it
        return self.rearranged(lambda held: held[key])

    def reshape(self, *shape: int) -> "Value":
        return self.rearranged(lambda held: held.reshape(shape))

    def broadcast(self, *shape: int) -> "Value":
        return self if shape == self.shape else self.rearranged(lambda held: np.broadcast_to(held, shape))

    def flattened(self, dimensions: int) -> "Value":
        """With its last `dimensions` axes made one."""
        lead = len(self.shape) - dimensions
        return self.reshape(*self.shape[:lead], math.prod(self.shape[lead:]))

    def transposed(self) -> "Value":
        return self.rearranged(lambda held: held.swapaxes(-1, -2))

    def like(self, other: "Operand") -> "Value":
        return other if isinstance(other, Value) else Value(self.graph, numbers=other)

    def is_always(self, number: float) -> bool:
        return self.numbers is not None and bool((self.numbers == number).all())

    @property
    def low(self) -> Floats:
        return self.graph.low[self.slots] if self.numbers is None else self.numbers

    @property
    def high(self) -> Floats:
        return self.graph.high[self.slots] if self.numbers is None else self.numbers

    def __add__(self, other: "Operand") -> "Value":
        return apply(ADD, self, other)

    def __radd__(self, other: "Operand") -> "Value":
        return apply(ADD, other, self)

    def __sub__(self, other: "Operand") -> "Value":
        return apply(SUBTRACT, self, other)

    def __rsub__(self, other: "Operand") -> "Value":
        return apply(SUBTRACT, other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return apply(MULTIPLY, self, other)

    def __rmul__(self, other: "Operand") -> "Value":
        return apply(MULTIPLY, other, self)

    def __truediv__(self, other: "Operand") -> "Value":
        return apply(DIVIDE, self, other)

    def __rtruediv__(self, other: "Operand") -> "Value":
        return apply(DIVIDE, other, self)

    def __neg__(self) -> "Value":
        return apply(SUBTRACT, 0.0, self)


Operand = Value | float | NDArray[Any]


def _values(operands: Sequence[Operand]) -> list[Value]:
    some = next(operand for operand in operands if isinstance(operand, Value))
    return [some.like(operand) for operand in operands]


def _common_shape(shapes: set[tuple[int, ...]]) -> tuple[int, ...]:
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def concatenate(parts: Sequence[Operand]) -> Value:
    """Along the last axis, with the others broadcast. A bare number is one element."""
    values = [value if value.shape else value.reshape(1) for value in _values(parts)]
    graph, lead = values[0].graph, _common_shape({value.shape[:-1] for value in values})
    graph.check_room(operands=math.prod(lead) * sum(value.shape[-1] for value in values))
    known = all(value.numbers is not None for value in values)
    held: list[Any] = [value.numbers if known else value.slots for value in values]
    joined = np.concatenate(
        [
            each if each.shape[:-1] == lead else np.broadcast_to(each, (*lead, each.shape[-1]))
            for each in held
        ],
        axis=-1,
    )
    return Value(graph, numbers=joined) if known else Value(graph, joined)


def stack(parts: Sequence[Operand]) -> Value:
    """Along a new last axis."""
    return concatenate([value.rearranged(lambda held: held[..., None]) for value in _values(parts)])


def fold(operation: Operation, rows: Floats) -> Floats:
    """The results of an operation on rows of numbers."""
    count, width = rows.shape
    if operation.with_numpy:
        with np.errstate(all="ignore"):
            results = operation.with_numpy(*rows.T) if operation.elementwise else operation.with_numpy(rows)
        return np.asarray(results, np.float64).reshape(count, 1)
    out = np.empty((count, operation.results(width)))
    columns = (
        [*np.array(rows.T, order="C")]
        if operation.elementwise
        else [np.empty(scratch_size(operation, count, width))]
    )
    columns *= 3
    instruction = Instruction(
        code=machine_code(operation.forward, Instruction).address,
        count=count,
        width=width,
        shift=0,
        values=np.ascontiguousarray(rows),
        out=out,
        first=columns[0],
        second=columns[1],
        third=columns[2],
        index=np.arange(rows.size),
        rng=Rng(s0=0, s1=0, s2=0, s3=0),
    )
    enter(instruction)
    return out


def _decided_choices(graph: Graph, operation: Operation, rows: Ints) -> tuple[Mask, Ints]:
    """Rows of `ifelse` or an index whose choice is constant, and what they choose."""
    choice = graph.value[rows[:, 0]]
    decided = graph.is_constant(rows[:, 0])
    if operation is IFELSE:
        choice = np.where(choice != 0, 1, 2)
    decided &= (choice >= 1) & (choice < rows.shape[1]) & (choice == np.floor(choice))
    return decided, rows[decided, choice[decided].astype(np.int64)]


def _new_results(graph: Graph, operation: Operation, rows: Ints) -> Ints:
    rows, which = distinct_rows(rows)
    if len(rows) > 1 and operation not in graph.declared:
        results = graph.add(operation, rows)
    else:
        keys = [(operation, row.tobytes()) for row in rows]
        unknown = [position for position, key in enumerate(keys) if key not in graph.identities]
        if unknown:
            graph.identities.update(
                zip([keys[i] for i in unknown], graph.add(operation, rows[unknown]), strict=True)
            )
        results = np.array([graph.identities[key] for key in keys])
    return results if which is None else results[which]


def _results(graph: Graph, operation: Operation, rows: Ints) -> Ints:
    if operation.random:
        return graph.add(operation, rows)
    constant = graph.is_constant(rows[:, 0]) & graph.is_constant(rows[:, -1])
    if not constant.any() and operation not in (IFELSE, SELECT):
        return _new_results(graph, operation, rows)
    results = np.full((len(rows), operation.results(rows.shape[1])), NONE)
    constant[constant] = graph.is_constant(rows[constant]).all(axis=1)
    if constant.any():
        results[constant] = graph.constants(fold(operation, graph.value[rows[constant]]))
    if operation in (IFELSE, SELECT):
        decided, chosen = _decided_choices(graph, operation, rows)
        results[decided, 0] = chosen
    pending = results[:, 0] == NONE
    if pending.any():
        results[pending] = _new_results(graph, operation, rows[pending])
    return results


def apply_to_rows(operation: Operation, rows: Value) -> Value:
    """Apply an operation along the last axis."""
    graph, (*lead, width) = rows.graph, rows.shape
    shape = rows.shape if operation.square_result else tuple(lead)
    if 0 in lead:
        return Value(graph, numbers=np.empty(shape))
    if rows.numbers is not None and not operation.random:
        return Value(graph, numbers=fold(operation, rows.numbers.reshape(-1, width)).reshape(shape))
    return Value(graph, _results(graph, operation, rows.slots.reshape(-1, width)).reshape(shape))


def _without_work(operation: Operation, left: Value, right: Value) -> Value | None:
    neutral = 1 if operation in (MULTIPLY, DIVIDE) else 0
    if right.is_always(neutral) or (operation is MULTIPLY and left.is_always(0)):
        return left
    if operation in (ADD, MULTIPLY) and (left.is_always(neutral) or right.is_always(0)):
        return right
    return None


def apply(operation: Operation, *operands: Operand) -> Value:
    """Apply an operation element by element, broadcasting as NumPy does."""
    values = _values(operands)
    if operation in (ADD, SUBTRACT, MULTIPLY, DIVIDE) and (same := _without_work(operation, *values)):
        return same.broadcast(*_common_shape({value.shape for value in values}))
    return apply_to_rows(operation, stack(values))


def times(graph: Graph, left: Ints, right: Ints) -> Ints:
    """The slots of the products, making none where a factor is the constant one."""
    result = np.where(left == graph.one, right, left)
    both = (left != graph.one) & (right != graph.one)
    if both.any():
        result[both] = apply(MULTIPLY, Value(graph, left[both]), Value(graph, right[both])).slots
    return result


def split_constants(graph: Graph, slots: Ints) -> tuple[Floats, Ints]:
    """Each slot as a number times a slot, one of which is one."""
    constant = graph.is_constant(slots)
    return np.where(constant, graph.value[slots], 1.0), np.where(constant, graph.one, slots)
