"""Lays slots out in a tape's memory, and writes the instructions that compute them.

Whatever changes with the tape's position lies at offsets from 0 up, and is computed by the body.
Whatever does not lies below 0, and is a constant or is computed once by the prelude. Constants that no
reverse pass writes behind stay outside that memory, and all chains read the one copy.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import NONE, Batch, Graph, Mask
from services.bugs.operations.base import Instruction, Loop, Operation
from services.bugs.operations.design import DESIGN
from services.bugs.operations.reductions import DOT
from services.bugs.operations.scratch import scratch_size
from services.bugs.operations.trellis import laid_out
from services.bugs.tape import instructions as moves
from services.bugs.tape import recurrence
from services.bugs.tape.schedule import Recurrence, schedule
from services.compiled.frames import Floats, Ints, machine_code

UNPLACED = np.iinfo(np.int32).min
STATE = np.iinfo(np.int64).max  # as an offset: the chain's state, rather than the tape's memory
OUTSIDE = 2**62  # plus an address, as an offset: numbers that the chains share
COLUMNS = {name: column for column, name in enumerate(Instruction.fields)}
OPERAND_FIELDS = ("first", "second", "third")
SHORTEST_RUN = 12  # of weighted values that earn a vector instruction of their own

Row = list[int]


def _is_consecutive(offsets: Ints) -> bool:
    return len(offsets) == 1 or bool((offsets[1:] - offsets[:-1] == 1).all())


def _runs(continues: Mask) -> tuple[Ints, Ints]:
    """Starts and lengths of the long runs, given whether each entry continues the one before."""
    starts = np.flatnonzero(np.concatenate([[True], ~continues]))
    lengths = np.diff(starts, append=len(continues) + 1)
    return starts[lengths >= SHORTEST_RUN], lengths[lengths >= SHORTEST_RUN]


class Assembler:
    def __init__(self, graph: Graph, varies: Mask, gradient: bool) -> None:
        self.graph = graph
        self.varies = varies
        self.gradient = gradient
        self.offsets = np.full(graph.size, UNPLACED, np.int32)
        self.below = self.above = 0
        self.constants: list[tuple[int, Floats]] = []
        self.shared: list[Ints | Floats] = []
        """Whatever the instructions know by its address."""
        self.prelude: list[Row] = []
        self.body: list[Row] = []
        self.reverse: list[Row] = []  # in the order of the body, so to be run backwards
        self._gathered: dict[bytes, int] = {}

    def allocate(self, count: int, varying: bool) -> int:
        if varying:
            self.above += count
            return self.above - count
        self.below += count
        return -self.below

    def place(self, slots: Ints, varying: bool) -> int:
        start = self.allocate(slots.size, varying)
        self.offsets[slots] = np.arange(start, start + slots.size).reshape(slots.shape)
        return start

    def constant(self, numbers: Floats) -> int:
        self.constants.append((self.allocate(numbers.size, False), numbers.reshape(-1)))
        return self.constants[-1][0]

    def locate(self, slots: Ints) -> Ints:
        unplaced = self.offsets[slots] == UNPLACED
        if unplaced.any():
            constants = np.unique(slots[unplaced])
            self.offsets[constants] = self.constant(self.graph.value[constants]) + np.arange(len(constants))
        return self.offsets[slots].astype(np.int64)

    def address(self, index: NDArray[np.integer]) -> int:
        self.shared.append(np.ascontiguousarray(index, np.int64))
        return int(self.shared[-1].ctypes.data)

    def outside(self, numbers: Floats) -> int:
        """As `constant`, for numbers that need no adjoints."""
        self.shared.append(np.ascontiguousarray(numbers, np.float64))
        return OUTSIDE + int(self.shared[-1].ctypes.data)

    @staticmethod
    def row(loop: Loop, **fields: Any) -> Row:
        fields["code"] = machine_code(loop, Instruction).address
        return [fields.get(name, 0) for name in COLUMNS]

    def _emit(self, varying: bool, forward: Loop, reverse: Sequence[Loop], **fields: Any) -> None:
        (self.body if varying else self.prelude).append(self.row(forward, **fields))
        if varying and self.gradient:
            self.reverse += [self.row(loop, **fields) for loop in reverse]

    def side_by_side(self, slots: Ints, adjoints: bool = True) -> int:
        """The offset of a vector of these slots' values, gathered if need be.

        `adjoints` says whether something may be passed back to it even if it is constant.
        """
        if len(slots) == 1 and not self.graph.is_constant(slots[0]) and self.offsets[slots[0]] != UNPLACED:
            return int(self.offsets[slots[0]])
        if self.graph.is_constant(slots).all():
            return (self.constant if adjoints else self.outside)(self.graph.value[slots])
        offsets = self.locate(slots)
        if _is_consecutive(offsets):
            return int(offsets[0])
        key = offsets.tobytes()
        if key not in self._gathered:
            varying = bool(self.varies[slots].any())
            out = self._gathered[key] = self.allocate(len(slots), varying)
            if (offsets == offsets[0]).all():
                self._emit(
                    varying,
                    moves.broadcast,
                    [moves.broadcast_reverse],
                    count=len(slots),
                    out=out,
                    first=offsets[0],
                )
            else:
                index = self.address(offsets)
                self._emit(
                    varying, moves.gather, [moves.gather_reverse], count=len(slots), out=out, index=index
                )
        return self._gathered[key]

    def _slopes(self, operation: Operation, rows: Ints) -> list[Loop]:
        varying = np.ravel(self.varies[rows].any(axis=0)).tolist() if operation.elementwise else [True]
        return [loop for loop, wanted in zip(operation.reverse, varying, strict=False) if loop and wanted]

    def _place_results(self, leading: Ints) -> tuple[Batch, Ints, int]:
        """With the operands: a row for each slot, or one for all of a design's."""
        batch = self.graph.batches[self.graph.batch[leading[0]]]
        results = leading[:, None] + np.arange(batch.operation.results(batch.width))
        rows = self.graph.rows(leading if batch.columns is None else leading[:1], batch.width)
        return batch, rows, self.place(results, self.varies[leading[0]])

    def _design(self, columns: Floats, vector: Ints) -> dict[str, Any]:
        """The fields of an instruction that starts at the first row of a matrix."""
        index = self.address(np.append(columns.shape[1], self.locate(vector)))
        return {"width": len(vector), "first": self.outside(columns), "index": index}

    def _compute_together(self, leading: Ints) -> None:
        (batch, rows, out), varying = self._place_results(leading), bool(self.varies[leading[0]])
        operation, count, half = batch.operation, len(leading), batch.width // 2
        forward, reverse = operation.forward, self._slopes(operation, rows) if self.gradient else []
        if operation.elementwise:
            fields = {
                name: self.side_by_side(column, adjoints=False)
                for name, column in zip(OPERAND_FIELDS, rows.T, strict=False)
            }
        elif batch.columns is not None and _is_consecutive(leading):
            fields = self._design(batch.columns, rows[0])
            fields["first"] += 8 * (leading[0] - batch.first)
        elif batch.columns is not None:
            fields = self._design(batch.columns.take(leading - batch.first, axis=1), rows[0])
        elif operation is DOT and count == 1:
            forward, reverse, count = moves.inner_product, [moves.inner_product_reverse], half
            left, right = self.side_by_side(rows[0, :half]), self.side_by_side(rows[0, half:])
            fields = {"width": int(self.varies[rows[0, :half]].any()), "first": left, "second": right}
        elif (
            operation is DOT
            and (rows[:, half:] == rows[0, half:]).all()
            and self.graph.is_constant(rows[:, :half]).all()
        ):
            forward, reverse = DESIGN.forward, self._slopes(DESIGN, rows)
            fields = self._design(self.graph.value[rows[:, :half].T], rows[0, half:])
        elif (
            operation is DOT and count >= SHORTEST_RUN * half and self.graph.is_constant(rows[:, :half]).all()
        ):
            self._combine(rows, out, varying)
            return
        else:
            fields = self._by_index(leading, rows, count)
        self._emit(varying, forward, reverse, count=count, out=out, **fields)

    def _combine(self, rows: Ints, out: int, varying: bool) -> None:
        """Rows of constant weights and then slots, a column at a time."""
        graph, (left, columns) = self.graph, np.split(rows.T, 2)
        weights, fixed = graph.value[left], graph.is_constant(columns).all(axis=1)
        start = self.outside((weights[fixed] * graph.value[columns[fixed]]).sum(axis=0))
        sources = [self.side_by_side(column) for column in columns[~fixed]]
        self._emit(varying, moves.duplicate, [], count=len(rows), out=out, first=start)
        for source, column, factors in zip(sources, columns[~fixed], weights[~fixed], strict=True):
            reverse = [moves.add_to_each_reverse] if self.varies[column].any() else []
            fields = {"count": len(rows), "out": out, "first": source, "second": self.outside(factors)}
            self._emit(varying, moves.add_to_each, reverse, **fields)

    def _by_index(self, leading: Ints, rows: Ints, count: int) -> dict[str, Any]:
        """The fields of an instruction that takes `count` of these rows, with operands anywhere."""
        batch, width = self.graph.batches[self.graph.batch[leading[0]]], rows.shape[1]
        scratch, index = scratch_size(batch.operation, count, width, batch.shape), self.locate(rows)
        if batch.shape is not None:
            index = laid_out(batch.shape, index)
        return {"width": width, "first": self.allocate(scratch, False), "index": self.address(index)}

    def _compute_in_turn(self, loop: Recurrence) -> None:
        """Runs of plain arithmetic become one instruction each, and any other row gets its own."""
        placed, varying = (
            [self._place_results(leading) for leading in loop.pieces],
            self.varies[loop.order[0]],
        )
        turns, (codes, lefts, rights) = np.argsort(loop.order), np.full((3, len(loop.order)), NONE)
        tables: dict[str, list[tuple[Ints, Ints]]] = {"forward": [], "reverse": []}

        def write(when: Ints, forward: Loop, reverse: Sequence[Loop], **fields: Any) -> None:
            for name, each in [("forward", forward), *(("reverse", slope) for slope in reverse)]:
                tables[name].append(
                    (np.stack(np.broadcast_arrays(when, *self.row(each, **fields))[1:], axis=1), when)
                )

        for leading, (batch, rows, _) in zip(loop.pieces, placed, strict=True):
            operation = batch.operation
            when, offsets = turns[np.searchsorted(loop.order, leading, sorter=turns)], self.locate(rows)
            if operation in recurrence.CODES:
                codes[when], lefts[when], rights[when] = (
                    recurrence.CODES[operation],
                    offsets[:, 0],
                    offsets[:, -1],
                )
                continue
            if operation.elementwise:
                fields: dict[str, Any] = dict(zip(OPERAND_FIELDS, offsets.T, strict=False))
            elif batch.columns is not None:
                fields = self._design(batch.columns, rows[0])
                fields["first"] += 8 * (leading - batch.first)
            else:
                fields = self._by_index(leading, rows, 1)
                fields["index"] += 8 * rows.shape[1] * np.arange(len(rows))
            slopes = self._slopes(operation, rows) if varying and self.gradient else []
            write(when, operation.forward, slopes, count=1, out=self.offsets[leading], **fields)
        steps, begins = recurrence.encoded(codes, self.offsets[loop.order].astype(np.int64), lefts, rights)
        first, end = np.flatnonzero(np.diff(codes != NONE, prepend=False, append=False)).reshape(-1, 2).T
        fields = {"count": begins[end] - begins[first], "index": self.address(steps) + 24 * begins[first]}
        write(
            first, recurrence.recur, [recurrence.recur_reverse] if varying and self.gradient else [], **fields
        )
        for name, table in (("forward", self.body if varying else self.prelude), ("reverse", self.reverse)):
            if tables[name]:
                written, when = map(np.concatenate, zip(*tables[name], strict=True))
                table.extend(written[np.argsort(when, kind="stable")].tolist())

    def compute(self, computed: Ints) -> None:
        """Write the instructions for these slots, which come parents first."""
        for work in schedule(self.graph, computed, self.varies):
            if isinstance(work, Recurrence):
                self._compute_in_turn(work)
            else:
                self._compute_together(work)

    def add_up(self, outputs: int, targets: Ints, weights: Floats, slots: Ints) -> None:
        """Add weighted values to the outputs. No pair of target and slot comes twice."""
        offsets = self.locate(slots)
        for step, forward, reverse in (
            (0, moves.add_to_one, moves.add_to_one_reverse),
            (1, moves.add_to_each, moves.add_to_each_reverse),
        ):
            if len(offsets) < SHORTEST_RUN:
                break
            order = np.argsort((targets - step * offsets) * 2**32 + offsets, kind="stable")
            targets, weights, offsets = targets[order], weights[order], offsets[order]
            left = np.ones(len(offsets), np.bool_)
            for start, length in zip(
                *_runs((np.diff(offsets) == 1) & (np.diff(targets) == step)), strict=True
            ):
                fields = {
                    "first": offsets[start],
                    "second": self.outside(weights[start : start + length].copy()),
                }
                self._emit(True, forward, [reverse], count=length, out=outputs + targets[start], **fields)
                left[start : start + length] = False
            targets, weights, offsets = targets[left], weights[left], offsets[left]
        if len(offsets):
            order = np.argsort(targets, kind="stable")
            used, counts = np.unique(targets, return_counts=True)
            index = self.address(np.concatenate([used, np.cumsum(counts), offsets[order]]))
            fields = {
                "count": len(used),
                "out": outputs,
                "second": self.outside(weights[order]),
                "index": index,
            }
            self._emit(True, moves.add_scattered, [moves.add_scattered_reverse], **fields)

    def transfer(self, slots: Ints, offset: int, to_state: bool) -> list[Row]:
        """Copy between the chain's state and a stretch of the tape's memory, skipping slots not free."""
        places, rows = self.graph.place[slots], []
        free = np.concatenate([[False], places != NONE, [False]])
        for start, end in (free[1:] != free[:-1]).nonzero()[0].reshape(-1, 2).tolist():
            here, index = offset + start, self.address(places[start:end])
            ends = {"out": STATE, "first": here} if to_state else {"out": here, "first": STATE}
            move = moves.scatter if to_state else moves.gather
            rows.append(self.row(move, count=end - start, index=index, **ends))
        return rows
