"""Writes slots as linear combinations of chosen ones, which both proves conjugacy and computes it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from services.bugs.graph.algebra import equal
from services.bugs.graph.graph import NONE, Batch, Graph, Mask, as_slice, groups
from services.bugs.graph.values import Value, split_constants, times
from services.bugs.operations.arithmetic import ADD, DIVIDE, IFELSE, MULTIPLY, SUBTRACT
from services.bugs.operations.base import Operation
from services.bugs.operations.reductions import DOT, SELECT, SUM
from services.compiled.frames import Floats, Ints

MAX_ENTRIES = 20_000_000
# A recursion has exponentially many paths, so the work is held to this many entries for each slot
# that moves, and an allowance. A step through one batch takes as long as STEP_WORK entries.
WORK_PER_SLOT, ALLOWANCE, STEP_WORK = 24, 200_000, 1000


@dataclass(frozen=True)
class Entries:
    """Each adds number times symbol times slot to its row. No symbol depends on the chosen slots."""

    rows: Ints
    slots: Ints
    numbers: Floats
    symbols: Ints

    @staticmethod
    def of(graph: Graph, slots: Ints, numbers: Floats | None = None) -> "Entries":
        weights = np.ones(len(slots)) if numbers is None else numbers
        return Entries(np.arange(len(slots)), slots, weights, np.full(len(slots), graph.one))

    @staticmethod
    def joined(parts: "list[Entries]") -> "Entries":
        return _drained(list(parts))

    def __getitem__(self, which: Mask | Ints | slice) -> "Entries":
        which = which if isinstance(which, slice) else as_slice(which)
        return Entries(self.rows[which], self.slots[which], self.numbers[which], self.symbols[which])

    def __len__(self) -> int:
        return len(self.rows)

    def merged(self) -> "Entries":
        keys = np.stack([self.rows, self.slots, self.symbols], axis=1)
        (rows, slots, symbols), which = (
            (distinct := np.unique(keys, axis=0, return_inverse=True))[0].T,
            distinct[1],
        )
        return Entries(rows, slots, np.bincount(which.reshape(-1), self.numbers).astype(float), symbols)


Coefficients = Callable[[Ints, Ints], Value]
"""The slopes of a result in its operands, given their rows and columns."""


def _slopes(
    graph: Graph, operation: Operation, operands: Ints, moving: Mask
) -> tuple[Mask, Coefficients] | None:
    """Which rows are not linear in their moving operands, and the slopes of the others."""
    width, never = operands.shape[1], np.zeros(len(operands), np.bool_)
    if operation in (ADD, SUM, SUBTRACT):
        return never, lambda row, column: Value(graph, numbers=1 - 2 * column * (operation is SUBTRACT))
    if operation in (MULTIPLY, DOT):
        half = width // 2
        both = (moving[:, :half] & moving[:, half:]).sum(axis=1) > 0
        return both, lambda row, column: Value(graph, operands[row, (column + half) % width])
    if operation is DIVIDE:
        return moving[:, 1], lambda row, column: 1 / Value(graph, operands[row, 1])
    if operation is SELECT:
        return moving[:, 0], lambda row, column: equal(Value(graph, operands[row, 0]), column * 1.0)
    if operation is IFELSE:
        return moving[:, 0], lambda row, column: equal(
            equal(Value(graph, operands[row, 0]), 0.0), column - 1.0
        )
    return None


def _through_design(graph: Graph, batch: Batch, entries: Entries, wanted: Mask | None) -> Entries:
    assert batch.columns is not None
    vector = graph.rows(entries.slots[0], batch.width)
    columns = np.arange(batch.width) if wanted is None else np.flatnonzero(wanted[vector])
    numbers = batch.columns[np.ix_(columns, entries.slots - batch.first)]
    numbers *= entries.numbers
    rows, symbols = (np.tile(each, len(columns)) for each in (entries.rows, entries.symbols))
    return Entries(rows, np.repeat(vector[columns], len(entries)), numbers.reshape(-1), symbols)


def _addends(operation: Operation, is_moving: Mask) -> Mask:
    """The operands that each give one term of the result, whether or not they move."""
    if operation in (MULTIPLY, DOT):
        left = is_moving[:, : is_moving.shape[1] // 2]
        return np.hstack([left, ~left])
    places = np.arange(is_moving.shape[1])
    kept = places == 0 if operation is DIVIDE else places >= (operation in (SELECT, IFELSE))
    return np.broadcast_to(kept, is_moving.shape)


def _expand(graph: Graph, entries: Entries, moving: Mask, offsets: bool) -> tuple[Entries, Mask]:
    """One step back through entries of one batch; and which of them were not linear."""
    batch = graph.batches[graph.batch[entries.slots[0]]]
    most = MAX_ENTRIES if batch.columns is not None else 2 * MAX_ENTRIES  # half a row is coefficients
    if batch.operation.square_result or len(entries) * batch.width > most:
        return entries[:0], np.ones(len(entries), np.bool_)
    if batch.columns is not None:
        return _through_design(graph, batch, entries, None if offsets else moving), np.zeros(
            len(entries), np.bool_
        )
    operands = graph.rows(entries.slots, batch.width)
    is_moving = moving[operands]
    rule = _slopes(graph, batch.operation, operands, is_moving)
    if rule is None or rule[0].all():
        return entries[:0], np.ones(len(entries), np.bool_)
    failed, coefficients = rule
    followed = _addends(batch.operation, is_moving) if offsets else is_moving
    columns, rows = np.nonzero((followed & ~failed[:, None]).T)
    slopes, numbers, symbols = coefficients(rows, columns), entries.numbers[rows], entries.symbols[rows]
    if slopes.numbers is None:
        constants, unknowns = split_constants(graph, slopes.slots)
        numbers, symbols = numbers * constants, times(graph, symbols, unknowns)
    else:
        numbers = numbers * slopes.numbers
    return Entries(entries.rows[rows], operands[rows, columns], numbers, symbols), failed


def _drained(parts: list[Entries]) -> Entries:
    """Joins them and empties the list, a field at a time, so that they are never all held twice."""
    if len(parts) == 1:
        return parts.pop()
    fields = list(zip(*(vars(each).values() for each in parts), strict=True))
    parts.clear()
    return Entries(*(np.concatenate(fields.pop(0)) for _ in range(len(fields))))


def _extent(graph: Graph, moving: Mask) -> int:
    return int(graph.operand_count[: len(moving)] @ moving) // 2


def _as_offsets(graph: Graph, entries: Entries) -> Entries:
    numbers, symbols = split_constants(graph, entries.slots)
    ones, symbols = np.full(len(entries), graph.one), times(graph, entries.symbols, symbols)
    return Entries(entries.rows, ones, entries.numbers * numbers, symbols)[numbers * entries.numbers != 0]


def linearize(
    graph: Graph, entries: Entries, moving: Mask, is_final: Callable[[Ints], Mask], offsets: bool = False
) -> tuple[Entries, Ints]:
    """Entries whose slots are all final, and the rows that failed.

    Whatever is not `moving` is left out; or with `offsets`, becomes the symbol of an entry whose slot is one.
    """
    finished, failed = [], np.zeros(entries.rows.max(initial=0) + 1, np.bool_)
    budget = min(ALLOWANCE + WORK_PER_SLOT * (len(entries) + _extent(graph, moving)), 4 * MAX_ENTRIES)
    for turn in count():
        if offsets:
            finished.append(_as_offsets(graph, entries[~moving[entries.slots]]))
        entries = entries[moving[entries.slots] & (entries.numbers != 0) & ~failed[entries.rows]]
        if turn % 8 == 7:  # paths that part and meet again would otherwise double without end
            entries = entries.merged()
        final = is_final(entries.slots)
        finished.append(entries[final])
        stuck = ~final & (graph.place[entries.slots] != NONE)
        failed[entries.rows[stuck]] = True
        entries = entries[~final & ~stuck]
        steps = groups(graph.batch[entries.slots])
        budget -= STEP_WORK * len(steps) + int(graph.operand_count[entries.slots].sum()) // 2
        if not len(entries) or budget < 0:
            break
        expanded = []
        for group in steps:
            further, nonlinear = _expand(graph, entries[group], moving, offsets)
            expanded.append(further)
            failed[entries.rows[group[nonlinear]]] = True
        del further
        entries = _drained(expanded)
    failed[entries.rows] = True
    return _drained(finished), np.flatnonzero(failed)
