"""Tapes: compiled once for a model, and bound to the state of each chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from services.bugs.graph.graph import NONE, Graph, as_slice
from services.bugs.graph.walks import NOTHING, ancestors, dependents, marked
from services.bugs.tape import instructions as moves
from services.bugs.tape.assembler import COLUMNS, OUTSIDE, STATE, Assembler
from services.bugs.tape.costs import DISPATCH, cost_of_batches
from services.compiled.frames import Floats, Ints, Routine, unshared
from services.compiled.rng import Rng, seeded
from services.samplers.target import Target

Stage = Literal["pull", "evaluate", "differentiate", "push"]
POINTERS = slice(COLUMNS["values"], COLUMNS["third"] + 1)


@dataclass(frozen=True)
class Sums:
    """Output t is the sum of weight times slot over the entries whose target is t."""

    count: int
    targets: Ints
    weights: Floats
    slots: Ints

    @staticmethod
    def of_each(slots: Ints) -> "Sums":
        return Sums(slots.size, np.arange(slots.size), np.ones(slots.size), slots.reshape(-1))

    @staticmethod
    def of_all(weights: Floats, slots: Ints) -> "Sums":
        return Sums(1, np.zeros(len(slots), np.int64), weights, slots)

    def merged(self) -> "Sums":
        """Repeated slots have their weights added, which turns data into sufficient statistics."""
        keys = self.targets * 2**32 + self.slots
        if (keys[1:] > keys[:-1]).all() and self.weights.all():
            return self
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        weights = np.add.reduceat(self.weights[order], starts)
        kept = keys[starts[weights != 0]]
        return Sums(self.count, kept >> 32, weights[weights != 0], kept & (2**32 - 1))


class Tape:
    """Computes sums from the chain's state, in stages.

    pull           reads the state, and computes all that does not depend on `varying`
    evaluate       computes the rest, from `position`, which stands for the `varying` slots
    differentiate  fills `gradient`, given `seeds`, the slopes in the outputs
    push           writes `position` to the state; or the new values of `redrawn`, drawn by pull

    A computed slot in `varying` is a leaf too: the caller fills its position, not pull, and push skips it.
    One instruction writes all the results of a row, so of those that are needed all or none must be leaves.
    """

    def __init__(
        self,
        graph: Graph,
        sums: Sums,
        varying: Ints = NOTHING,
        gradient: bool = False,
        redrawn: Ints = NOTHING,
    ) -> None:
        sums, varying, opened = sums.merged(), varying.reshape(-1), marked(graph, redrawn)
        given = varying[graph.place[varying] == NONE]
        order = ancestors(graph, np.concatenate([sums.slots, redrawn]), opened, given=given)
        self.is_constant = not len(order) and not len(given)
        moving = dependents(graph, order, varying) if len(varying) else marked(graph, NOTHING)
        assembler = Assembler(graph, moving, gradient)
        is_leaf = (graph.place[order] != NONE) & ~opened[order]
        leaves, order = order[is_leaf], order[~is_leaf]
        held = np.sort(leaves[~moving[leaves]])
        assembler.prelude += assembler.transfer(held, assembler.place(held, False), to_state=False)
        assembler.prelude += assembler.transfer(varying, assembler.place(varying, True), to_state=False)
        assembler.compute(order)

        fixed, self.count = graph.is_constant(sums.slots), sums.count
        constants = np.bincount(
            sums.targets[fixed], sums.weights[fixed] * graph.value[sums.slots[fixed]], sums.count
        )
        self._outputs = assembler.allocate(max(sums.count, 1), False)
        start = assembler.row(
            moves.duplicate,
            count=sums.count,
            out=self._outputs,
            first=assembler.outside(constants.astype(float)),
        )
        assembler.body.append(start)
        rest = as_slice(~fixed)
        assembler.add_up(self._outputs, sums.targets[rest], sums.weights[rest], sums.slots[rest])

        written, offset = (redrawn, assembler.side_by_side(redrawn)) if len(redrawn) else (varying, 0)
        clear = [assembler.row(moves.clear_adjoints, count=assembler.above)] if gradient else []
        stages = {
            "pull": assembler.prelude,
            "evaluate": assembler.body,
            "differentiate": clear + assembler.reverse[::-1],
            "push": assembler.transfer(written, offset, to_state=True),
        }
        self._tables = {
            name: np.array(rows, np.int64).reshape(-1, moves.WORDS) for name, rows in stages.items()
        }
        batches, in_body = graph.batch[order], moving[order]
        body = cost_of_batches(graph, batches[in_body]) + len(sums.slots) / 2
        costs = {
            "pull": cost_of_batches(graph, batches[~in_body]) + len(held),
            "evaluate": body,
            "differentiate": body,
        }
        self.costs = {
            name: costs.get(name, len(written)) + DISPATCH * len(rows) for name, rows in stages.items()
        }
        self._shared, self._constants, self._gradient = assembler.shared, assembler.constants, gradient
        self._below, self._size = assembler.below, assembler.below + assembler.above
        self.varying = varying

    def bind(self, state: Floats, rng: Rng, work: Floats | None = None) -> "BoundTape":
        """`work` is a counter, to which each run adds its cost."""
        return BoundTape(self, state, rng, unshared(1) if work is None else work)


class BoundTape:
    def __init__(self, tape: Tape, state: Floats, rng: Rng, work: Floats) -> None:
        self._tape, self._state, self._rng, self._work = tape, state, rng, work
        self._memory = unshared((1 + tape._gradient, tape._size))
        self._origin, self._state_address = self._memory.ctypes.data + 8 * tape._below, state.ctypes.data
        values, adjoints = self._memory[0], self._memory[-1]
        for offset, numbers in tape._constants:
            values[tape._below + offset :][: len(numbers)] = numbers
        position = slice(tape._below, tape._below + len(tape.varying))
        outputs = slice(tape._below + tape._outputs, tape._below + tape._outputs + tape.count)
        self.position, self.outputs = values[position], values[outputs]
        self.gradient, self.seeds = (
            adjoints[part] if tape._gradient else np.zeros(len(values[part])) for part in (position, outputs)
        )
        self.seeds[:] = 1

    def routine(self, *stages: Stage) -> Routine:
        """Runs these stages in turn, and returns the first output."""
        table = np.concatenate([self._tape._tables[stage] for stage in stages])
        offsets = table[:, POINTERS].copy()
        addresses = np.where(offsets >= OUTSIDE, offsets - OUTSIDE, self._origin + 8 * offsets)
        addresses[offsets == STATE] = self._state_address
        table[:, POINTERS] = addresses
        table[:, COLUMNS["shift"]], table[:, COLUMNS["rng"]] = self._tape._size, self._rng.address
        cost = sum(self._tape.costs[stage] for stage in stages)
        routine = moves.Run(
            count=len(table), table=table, outputs=self.outputs, rng=self._rng, cost=cost, work=self._work
        )
        routine.held["tape"] = self  # the table holds bare addresses
        return routine

    def target(self, names: Sequence[str]) -> Target:
        """The first output as a log density of the position, which is taken to have no bounds."""
        unbounded = np.full(len(self.position), np.inf)
        return Target(
            names=tuple(names),
            lower=-unbounded,
            upper=unbounded,
            position=self.position,
            gradient=self.gradient,
            density=self.routine("evaluate"),
            density_and_gradient=self.routine("evaluate", "differentiate"),
            pull=self.routine("pull"),
            push=self.routine("push"),
            work=self._tape.costs["evaluate"] + self._tape.costs["differentiate"],
        )


def evaluate(graph: Graph, slots: Ints, seed: np.random.SeedSequence | None = None) -> Floats:
    """The values of slots, with any stochastic node behind them drawn from its prior."""
    state = np.full(graph.state_size, np.inf)  # so the spread is infinite
    needed = ancestors(graph, slots, np.ones(graph.size, np.bool_))
    redrawn = np.sort(needed[(graph.place[needed] != NONE) & (graph.batch[needed] >= 0)])
    tape = Tape(graph, Sums.of_each(slots), redrawn=redrawn).bind(
        state, seeded(seed or np.random.SeedSequence(0))
    )
    tape.routine("pull", "evaluate")()
    return tape.outputs.copy()
