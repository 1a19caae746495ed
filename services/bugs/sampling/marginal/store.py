"""Sets up partial evaluation for a graph, and adds its results to that graph."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from services.bugs.graph.graph import CONSTANT, NONE, Graph, Mask, groups
from services.bugs.operations.base import Instruction
from services.bugs.operations.design import DESIGN
from services.bugs.operations.reductions import DOT
from services.bugs.operations.scratch import scratch_size
from services.bugs.sampling.marginal.expressions import (
    COMBINATION,
    LEAF,
    MOST_PEELED,
    NUMBER,
    SIMPLIFIED,
    Expressions,
    assign,
    evaluate,
    number,
    operand,
)
from services.compiled.frames import Floats, Ints, Routine, machine_code
from services.compiled.rng import Rng

T = TypeVar("T")
FEWEST_IN_A_BATCH = 24  # of one variant; fewer are not worth their own vector instructions


class Begin(Routine):
    expressions: Expressions

    def run(self) -> float:
        self.expressions.zero = number(self.expressions, 0.0)
        self.expressions.one = number(self.expressions, 1.0)
        return 0.0


class Substitute(Routine):
    expressions: Expressions
    count: int
    slots: Ints
    nodes: Ints
    values: Floats
    results: Ints

    def run(self) -> float:
        store = self.expressions
        for i in range(self.count):
            if i == 0 or self.nodes[i] != self.nodes[i - 1] or self.values[i] != self.values[i - 1]:
                store.epoch += 1
                assign(store, self.nodes[i], number(store, self.values[i]))
            self.results[i] = evaluate(store, self.slots[i])
        return 0.0


class MarkOperands(Routine):
    expressions: Expressions
    needed: Ints

    def run(self) -> float:
        store = self.expressions
        for reference in range(store.total - 1, store.slots - 1, -1):
            if self.needed[reference] and store.kinds[reference] != NUMBER:
                for column in range(store.counts[reference]):
                    self.needed[operand(store, reference, column)] = 1
        return 0.0


def _extended(values: Any, length: int, kind: type = np.int64) -> Any:
    result: Any = np.empty(length, kind)
    result[: len(values)] = values
    return result


def _as_dots(graph: Graph, frame: Expressions, designs: Ints) -> None:
    """Write these rows of designs as rows of DOT, with a new reference for each of their numbers."""
    for group in groups(graph.batch[designs]):
        slots, batch = designs[group], graph.batches[graph.batch[designs[group[0]]]]
        assert batch.columns is not None
        cells = frame.total + np.arange(len(slots) * batch.width).reshape(len(slots), -1)
        numbers = batch.columns.T[slots - batch.first]
        frame.kinds[cells], frame.counts[cells], frame.sources[cells] = NUMBER, 0, NONE
        frame.values[cells] = frame.lows[cells] = frame.highs[cells] = numbers
        rows = np.hstack([cells, graph.rows(slots, batch.width)])
        frame.operands[frame.operand_total :][: rows.size] = rows.reshape(-1)
        frame.kinds[slots], frame.counts[slots] = SIMPLIFIED.index(DOT), 2 * batch.width
        frame.firsts[slots] = frame.operand_total + 2 * batch.width * np.arange(len(slots))
        frame.total, frame.operand_total = frame.total + cells.size, frame.operand_total + rows.size


class Store:
    """Room for `room` new expressions, made from the slots that `moving` marks."""

    def __init__(self, graph: Graph, moving: Mask, room: int) -> None:
        size = graph.size
        moving, batch, computed = (
            np.pad(moving, (0, size - len(moving))),
            graph.batch[:size],
            graph.place[:size] == NONE,
        )
        changing = np.flatnonzero(moving & computed)
        designs = changing[graph.made_by(changing, DESIGN)]
        cells = int(graph.operand_count[designs].sum())
        capacity, operand_capacity = size + cells + room, graph.operand_total + 2 * cells + 4 * room
        used = [
            replace(each, operation=DOT, width=2 * each.width) if each.operation is DESIGN else each
            for each in (graph.batches[number] for number in np.unique(batch[changing]))
        ]
        wanted = dict.fromkeys(each.operation for each in used)
        self.graph, self.room, self.operations = graph, room, list(dict.fromkeys([*SIMPLIFIED, *wanted]))
        kind_of = {operation: kind for kind, operation in enumerate(self.operations)}
        kinds = np.array([*(kind_of.get(each.operation, LEAF) for each in graph.batches), LEAF])
        kinds = np.where(batch == CONSTANT, NUMBER, np.where(computed, kinds[np.maximum(batch, -1)], LEAF))

        widest = max((each.width for each in used), default=0) + 3
        self._scratch = np.empty(
            max((scratch_size(each.operation, 1, each.width) for each in used), default=0)
        )
        numbers, result = np.empty(widest), np.empty(1)
        self._folding = Instruction(
            code=0,
            count=1,
            width=0,
            shift=0,
            values=numbers,
            out=result,
            first=numbers,
            second=numbers[1:],
            third=numbers[2:],
            index=np.arange(widest),
            rng=Rng(s0=0, s1=0, s2=0, s3=0),
        )
        codes = np.zeros((len(kind_of), 2), np.int64)
        for each in wanted:
            first = numbers if each.elementwise else self._scratch
            codes[kind_of[each]] = machine_code(each.forward, Instruction).address, first.ctypes.data
        buckets = 1 << room.bit_length() + 1
        self.frame = Expressions(
            slots=size,
            capacity=capacity,
            operand_capacity=operand_capacity,
            total=size,
            operand_total=graph.operand_total,
            kinds=_extended(kinds, capacity),
            firsts=_extended(graph.first_operand[:size], capacity),
            counts=_extended(graph.operand_count[:size], capacity),
            operands=_extended(graph.operands[: graph.operand_total], operand_capacity),
            values=_extended(graph.value[:size], capacity, np.float64),
            lows=_extended(graph.low[:size], capacity, np.float64),
            highs=_extended(graph.high[:size], capacity, np.float64),
            sources=np.empty(capacity, np.int64),
            variants=np.empty(capacity, np.int64),
            mask=buckets - 1,
            buckets=np.zeros(buckets, np.int64),
            log_of=graph.log_of(np.arange(size)),
            log_complement_of=graph.log_complement_of(np.arange(size)),
            moving=np.pad(moving, (0, cells)).astype(np.int64),
            stamps=np.zeros(size + cells, np.int64),
            memo=np.zeros(size + cells, np.int64),
            path=np.empty(size + 1, np.int64),
            cursors=np.empty(size + 1, np.int64),
            row=np.empty(2 * capacity + widest, np.int64),
            key=np.empty(1, np.int64),
            folding=self._folding.words,
            codes=codes,
            numbers=numbers,
            result=result,
            part_references=np.empty(capacity + 1, np.int64),
            part_weights=np.empty(capacity + 1),
            positions=np.zeros(capacity, np.int64),
            pending=np.empty(MOST_PEELED + 2, np.int64),
            pending_weights=np.empty(MOST_PEELED + 2),
        )
        _as_dots(graph, self.frame, designs)
        Begin(expressions=self.frame)()

    def substitute(self, slots: Ints, nodes: Ints, values: Floats) -> Ints:
        """References for these slots, each with the one moving node behind it at a value."""
        results = np.empty(len(slots), np.int64)
        Substitute(
            expressions=self.frame,
            count=len(slots),
            slots=np.ascontiguousarray(slots, np.int64),
            nodes=np.ascontiguousarray(nodes, np.int64),
            values=np.ascontiguousarray(values, np.float64),
            results=results,
        )()
        return results

    def row(self, reference: int) -> Ints:
        return self.frame.operands[self.frame.firsts[reference] :][: self.frame.counts[reference]]

    def _batches(self, new: Ints) -> list[Ints]:
        """Like expressions together, so that they become vector instructions with few gathers."""
        frame = self.frame
        sources = np.where(
            frame.sources[new] == NONE, len(self.graph.batches), self.graph.batch[frame.sources[new]]
        )
        kinds = (sources * 1024 + frame.kinds[new] - COMBINATION) * 2**24 + frame.counts[new]
        variants = np.unique(kinds, return_inverse=True)[1] * 256 + np.minimum(frame.variants[new], 254)
        _, which, sizes = np.unique(variants, return_inverse=True, return_counts=True)
        return [
            new[group]
            for group in groups(np.where(sizes[which] < FEWEST_IN_A_BATCH, variants | 255, variants))
        ]

    def materialize(self, references: Ints) -> Ints:
        """Add what these need to the graph. Returns the slot of every reference that was needed."""
        frame, graph = self.frame, self.graph
        needed = np.zeros(frame.total, np.int64)
        needed[references] = 1
        MarkOperands(expressions=frame, needed=needed)()
        needed[[frame.zero, frame.one]] = 0
        new = frame.slots + np.flatnonzero(needed[frame.slots :])
        numbers, new = new[frame.kinds[new] == NUMBER], new[frame.kinds[new] != NUMBER]
        # Half the room is left, for the samplers that take over if this is refused.
        graph.check_room(slots=2 * (len(new) + len(numbers)), operands=2 * int(frame.counts[new].sum()))
        slots, batches = np.arange(frame.total), self._batches(new)
        slots[[frame.zero, frame.one]] = graph.zero, graph.one
        slots[numbers] = graph.constants(frame.values[numbers])
        slots[np.concatenate([new[:0], *batches])] = graph.size + np.arange(len(new))
        for batch in batches:
            kind, width = frame.kinds[batch[0]], frame.counts[batch[0]]
            rows = slots[frame.operands[frame.firsts[batch][:, None] + np.arange(width)]]
            graph.add(DOT if kind == COMBINATION else self.operations[kind], rows, prove=False)
        graph.low[slots[new]], graph.high[slots[new]] = frame.lows[new], frame.highs[new]
        graph.whole[slots[new]] = graph.whole[frame.sources[new]] & (frame.sources[new] != NONE)
        return slots


def with_room(graph: Graph, moving: Mask, work: Callable[[Store], T], room: int = 0) -> tuple[Store, T]:
    """Do the work in a store, and again in a larger one until it fits."""
    room += 4 * int(moving.sum()) + 4096
    while True:
        store = Store(graph, moving, room)
        result = work(store)
        if not store.frame.full:
            return store, result
        room *= 4
        graph.check_room(slots=room / 16)


def substituted(graph: Graph, moving: Mask, slots: Ints, nodes: Ints, values: Floats) -> Ints:
    """Slots for what these become, each with the one moving node behind it at a value."""
    store, references = with_room(graph, moving, lambda store: store.substitute(slots, nodes, values))
    return store.materialize(references)[references]
