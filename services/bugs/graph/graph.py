"""The graph: every scalar is a slot, and slots are made in batches that share an operation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import LimitExceeded
from services.bugs.language.syntax import CODE_POINTER
from services.bugs.operations.base import Operation
from services.bugs.operations.design import DESIGN, design_bounds
from services.compiled.frames import Floats, Ints

Mask = NDArray[np.bool_]

NONE = -1
CONSTANT, CONTROL, PLACEHOLDER = -1, -2, -3  # what `Graph.batch` holds for a slot without one
# A node expands to several slots and operands; past these, the limit on nodes is being dodged.
SLOTS_PER_NODE, OPERANDS_PER_NODE = 6, 16

_COLUMNS: dict[str, tuple[type, Any]] = {
    "value": (np.float64, np.nan),
    "low": (np.float64, -np.inf),
    "high": (np.float64, np.inf),
    "whole": (np.bool_, False),
    "batch": (np.int32, CONSTANT),
    "first_operand": (np.int64, 0),
    "operand_count": (np.int32, 0),
    "place": (np.int32, NONE),
}


@dataclass(frozen=True)
class Batch:
    """Rows of one operation, whose results are consecutive slots from `first`."""

    operation: Operation
    first: int
    rows: int
    width: int
    shape: Ints | None = None
    """Of a trellis."""
    columns: Floats | None = None
    """Of a design: `width` by `rows` numbers. Its rows all have the same operands."""


class Graph:
    value: Floats
    """A constant's value."""
    low: Floats
    high: Floats
    whole: Mask
    """What is proven of every value that a slot can take."""
    batch: NDArray[np.int32]
    first_operand: Ints
    operand_count: NDArray[np.int32]
    """A slot's stretch of `operands`. Each later result of a row has the first as its only operand."""
    place: NDArray[np.int32]
    """Where a free slot lives in a chain's state. Its operands say how to draw it from its prior."""

    def __init__(self, max_nodes: int) -> None:
        self.max_nodes = max_nodes
        self.size = self.operand_total = self.state_size = self._cells = 0
        self.batches: list[Batch] = []
        self.operands = np.empty(1024, np.int64)
        self.identities: dict[tuple[Operation, bytes], Ints] = {}
        """Results known already, by operation and row."""
        self.declared: set[Operation] = set()
        self._operations: list[int] = []
        self._operation_of = np.zeros(3, np.int64)
        self._literals: dict[bytes, int] = {}
        self._first_literals: dict[bytes, int] = {}
        self._logs = np.full((2, 1), NONE, np.int32)  # its last column stands for all later slots
        for name, (kind, _) in _COLUMNS.items():
            setattr(self, name, np.empty(1024, kind))
        self.zero, self.one = self.literal(0.0), self.literal(1.0)
        # Set by a chain: the likelihood's power, and how starting values are drawn (see `Starter`).
        self.temperature, self.spread, self.modesty = self.free(self._allocate(3, batch=CONTROL))

    @property
    def nbytes(self) -> int:
        """Of its slots and their operands."""
        per_slot = sum(getattr(self, name).itemsize for name in _COLUMNS)
        return int(self.size * per_slot + self.operand_total * self.operands.itemsize)

    def check_room(self, slots: float = 0, operands: float = 0) -> None:
        if (
            self.size + slots > SLOTS_PER_NODE * self.max_nodes + 1000
            or self.operand_total + self._cells + operands > OPERANDS_PER_NODE * self.max_nodes + 1000
        ):
            what = "the program's expressions expand to too many nodes"
            raise LimitExceeded(what, "max_nodes", self.max_nodes, CODE_POINTER)

    def _allocate(self, count: int, **columns: Any) -> Ints:
        self.check_room(slots=count)
        start, self.size = self.size, self.size + count
        for name, (kind, default) in _COLUMNS.items():
            column = getattr(self, name)
            if self.size > len(column):
                # Untouched pages cost nothing, and copying does.
                grown: NDArray[Any] = np.empty(self.size * (8 if self.size < 2**21 else 2), kind)
                grown[:start] = column[:start]
                setattr(self, name, column := grown)
            column[start : self.size] = columns.get(name, default)
        return np.arange(start, self.size)

    def _store_operands(self, operands: Ints) -> int:
        self.check_room(operands=operands.size)
        start, self.operand_total = self.operand_total, self.operand_total + operands.size
        if self.operand_total > len(self.operands):
            grown = np.empty(3 * self.operand_total, np.int64)
            grown[:start] = self.operands[:start]
            self.operands = grown
        self.operands[start : self.operand_total] = operands.reshape(-1)
        return start

    def literal(self, number: float) -> int:
        key = np.float64(number).tobytes()
        if key not in self._literals:
            self._literals[key] = int(self._allocate(1)[0])
            self.fix(np.array([self._literals[key]]), np.array([number]))
        return self._literals[key]

    @contextmanager
    def own_literals(self) -> Iterator[None]:
        """Only the literals from before its first use are shared, so what is made inside stands alone."""
        self._first_literals = self._first_literals or dict(self._literals)
        outer, self._literals = self._literals, dict(self._first_literals)
        try:
            yield
        finally:
            self._literals = outer

    def constants(self, numbers: Floats) -> Ints:
        if numbers.size and (numbers == numbers.flat[0]).all():
            return np.full(numbers.shape, self.literal(numbers.flat[0]))
        slots = self._allocate(numbers.size)
        self.fix(slice(self.size - numbers.size, self.size), numbers.reshape(-1))
        return slots.reshape(numbers.shape)

    def fix(self, slots: Ints | slice, numbers: Floats) -> None:
        """Make slots constant. NaN has no values, so it widens no bounds."""
        missing = np.isnan(numbers)
        self.value[slots], self.batch[slots] = numbers, CONSTANT
        self.low[slots], self.high[slots] = (
            np.where(missing, np.inf, numbers),
            np.where(missing, -np.inf, numbers),
        )
        self.whole[slots] = missing | (numbers == np.floor(numbers))

    def is_constant(self, slots: Ints) -> Mask:
        return self.batch[slots] == CONSTANT

    def sizes(self, slots: Ints) -> Floats:
        """How many values these whole slots may take."""
        return self.high[slots] - self.low[slots] + 1

    def free(self, slots: Ints) -> Ints:
        self.place[slots] = self.state_size + np.arange(slots.size).reshape(slots.shape)
        self.state_size += slots.size
        return slots

    def add(self, operation: Operation, rows: Ints, prove: bool = True, shape: Ints | None = None) -> Ints:
        """A new slot for each result of each row of operands, which must exist if bounds are to be proved."""
        count, width = rows.shape
        results = operation.results(width)
        starts = self._store_operands(rows) + width * np.arange(count)
        batch = Batch(operation, self.size, count, width, shape)
        slots = self._allocate(count * results, batch=len(self.batches), operand_count=1).reshape(
            count, results
        )
        self.batches.append(batch)
        if results > 1:
            self.first_operand[slots] = self._store_operands(slots[:, 0]) + np.arange(count)[:, None]
        leading = slice(batch.first, self.size, results)
        self.first_operand[leading], self.operand_count[leading] = starts, width
        if prove:
            self.prove(batch, rows)
        return slots

    def add_design(self, columns: Floats, vector: Ints) -> Ints:
        """A new slot for the product of each row of a matrix, given by its columns, with one vector."""
        self.check_room(operands=columns.size)
        self._cells += columns.size
        width, count = columns.shape
        batch = Batch(DESIGN, self.size, count, width, columns=np.ascontiguousarray(columns))
        start = self._store_operands(vector)
        slots = self._allocate(count, batch=len(self.batches), first_operand=start, operand_count=width)
        self.batches.append(batch)
        self.prove(batch)
        return slots

    def prove(self, batch: Batch, rows: Ints | None = None) -> None:
        """Work out what the operands' bounds imply. `rows` saves looking them up."""
        operation, results = batch.operation, batch.operation.results(batch.width)
        slots = slice(batch.first, batch.first + batch.rows * results)
        if batch.columns is not None:
            vector = self.rows(np.array(batch.first), batch.width)
            with np.errstate(all="ignore"):
                self._narrow(slots, *design_bounds(batch.columns, self.low[vector], self.high[vector]))
            if self.whole[vector].all():
                self.whole[slots] = (batch.columns == np.floor(batch.columns)).all(axis=0)
            return
        if rows is None:
            rows = self.rows(np.arange(slots.start, slots.stop, results), batch.width)
        if operation.bounds:
            with np.errstate(all="ignore"):
                self._narrow(slots, *operation.bounds(self.low[rows], self.high[rows]))
        if operation.whole != "no":
            self.whole[slots] |= operation.whole == "always" or self.whole[rows].all(axis=1)

    def _narrow(self, slots: slice, low: Floats, high: Floats) -> None:
        np.fmax(self.low[slots], low, out=self.low[slots])
        np.fmin(self.high[slots], high, out=self.high[slots])

    def declare(self, operation: Operation, rows: Ints, results: Ints) -> None:
        """Record results that hold by construction, such as the sum of a simplex."""
        self.declared.add(operation)
        for row, result in zip(rows, results, strict=True):
            self.identities[operation, row.tobytes()] = result

    def declare_logs(self, slots: Ints, logs: Ints) -> None:
        """Record pairs of slots that hold log(x) and log(1 - x) more exactly than x could give them."""
        if (missing := slots.max() + 2 - self._logs.shape[1]) > 0:
            self._logs = np.pad(
                self._logs, ((0, 0), (0, missing + self._logs.shape[1])), constant_values=NONE
            )
        self._logs[:, slots] = logs.T

    def log_of(self, slots: Ints) -> Ints:
        return self._logs[0].take(slots, mode="clip").astype(np.int64)

    def log_complement_of(self, slots: Ints) -> Ints:
        return self._logs[1].take(slots, mode="clip").astype(np.int64)

    def rows(self, slots: Ints, width: int) -> Ints:
        """The operands of slots that lead their rows."""
        return self.operands.take(self.first_operand[slots][..., None] + np.arange(width))

    def end_operands(self, slots: Ints) -> tuple[Ints, Ints]:
        """The first and the last, as the factors of a product are. They mean nothing for a slot with none."""
        first = self.first_operand[slots]
        return self.operands[first], self.operands[first + np.maximum(self.operand_count[slots] - 1, 0)]

    def made_by(self, slots: Ints, *operations: Operation) -> Mask:
        if len(self._operations) < len(self.batches):
            self._operations += [id(batch.operation) for batch in self.batches[len(self._operations) :]]
            self._operation_of = np.array([*self._operations, 0, 0, 0])  # the last are for negative batches
        found = self._operation_of[self.batch[slots]]
        return reduce(np.logical_or, [found == id(operation) for operation in operations])

    def placeholders(self, count: int) -> Ints:
        """Stand-ins for values that a recursion uses before it has defined them."""
        starts = self._store_operands(np.arange(self.size, self.size + count)) + np.arange(count)
        return self._allocate(count, batch=PLACEHOLDER, first_operand=starts, operand_count=1)

    def define(self, placeholders: Ints, slots: Ints) -> None:
        self.operands[self.first_operand[placeholders]] = slots

    def resolved(self, slots: Ints) -> Ints:
        """Each placeholder replaced by what it stands for."""
        pending = self.batch[slots] == PLACEHOLDER
        return np.where(pending, self.operands[self.first_operand[slots]], slots) if pending.any() else slots


def as_slice(which: Mask | Ints) -> Mask | Ints | slice:
    """A mask that marks one stretch as a slice, which gives views and not copies."""
    if which.dtype != np.bool_ or not (count := np.count_nonzero(which)):
        return which
    start = int(which.argmax())
    return slice(start, start + count) if np.count_nonzero(which[start : start + count]) == count else which


def groups(keys: NDArray[Any]) -> list[Ints]:
    """The positions of each distinct key, in ascending order of key."""
    if not len(keys) or (keys == keys[0]).all():
        return [np.arange(len(keys))] if len(keys) else []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def expanded(starts: Ints, lengths: NDArray[Any]) -> tuple[Ints, Ints]:
    """For every position in these ranges: which range, and the position."""
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (starts - np.cumsum(lengths) + lengths)[which]


def distinct_rows(rows: Ints) -> tuple[Ints, Ints | None]:
    """The distinct rows in order of first appearance, and which each row is.

    Where few rows repeat they are all kept, with None, since a gather would cost more than it saved.
    """
    count, width = rows.shape
    if count == 1 or any((rows[1:, at] > rows[:-1, at]).all() for at in {0, width // 2, width - 1}):
        return rows, None
    if (rows == rows[0]).all():
        return rows[:1], np.zeros(count, np.int64)
    return _by_hash(rows, rows @ np.random.default_rng(0).integers(2**62, size=width))


def distinct_numbers(rows: Floats) -> tuple[Floats, Ints | None]:
    """As `distinct_rows`, for rows of numbers."""
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T.view(np.uint64):
        hashes ^= column
        hashes ^= hashes >> np.uint64(32)  # a round number has nothing in its low bits
        hashes *= np.uint64(0x2545F4914F6CDD1D)
    return _by_hash(rows, hashes)


def _by_hash(rows: NDArray[Any], hashes: NDArray[Any]) -> tuple[Any, Ints | None]:
    ordered = np.sort(hashes)  # several times quicker than finding the order
    if 1 + np.count_nonzero(ordered[1:] != ordered[:-1]) > 0.7 * len(rows):
        return rows, None
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    if (rows[first[which]] != rows).any():
        return rows, None
    order = np.argsort(first)
    return rows[first[order]], np.argsort(order)[which]
