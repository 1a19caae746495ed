"""Rows of trellises in the graph, and draws of the nodes that their paths stand for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from services.bugs.graph.graph import Graph
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.operations import trellis
from services.bugs.operations.base import Instruction
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine, in_turn, machine_code, unshared
from services.compiled.lowering import call
from services.samplers.step import tuning


@dataclass(frozen=True)
class Paths:
    """Pieces of one shape. Each has a row of `free` and `lows`, and `which` row of `operands`."""

    shape: Ints
    operands: Ints
    which: Ints
    free: Ints
    lows: Floats

    def log_sums(self, graph: Graph) -> Ints:
        """A slot for each row of operands."""
        return graph.add(trellis.TRELLIS, self.operands, shape=self.shape)[:, 0]


def one_layer(log_weights: Ints, free: Ints, lows: Floats) -> Paths:
    """For independent nodes, each with a row of log weights for its values."""
    count, size = log_weights.shape
    edges = np.stack([np.zeros(size, np.int64), np.arange(size)], axis=1)
    lists = ([1, 1, 2, size, 1, 1], [size, 1], [2, trellis.SCALED, 0], [0, size], edges, np.arange(size))
    return Paths(joined(map(np.array, lists)), log_weights, np.arange(count), free[:, None], lows[:, None])


class DrawPaths(Routine):
    context: Context
    forward: Instruction
    count: int
    which: Ints
    places: Ints
    lows: Floats
    shares: Floats
    chosen: Floats

    def run(self) -> float:
        context, length = self.context, self.forward.index[trellis.NODES]
        call(self.forward)
        for piece in range(self.count):
            first = piece * length
            if not self.forward.out[self.which[piece]] > -np.inf:
                context.failures[self.places[first]] += not tuning(context.clock)
                continue
            trellis.draw_path(self.forward, self.which[piece], context.rng, self.shares, self.chosen)
            for node in range(length):
                context.values[self.places[first + node]] = self.lows[first + node] + self.chosen[node]
        return 0.0


class SetValues(Routine):
    count: int
    places: Ints
    numbers: Floats
    values: Floats

    def run(self) -> float:
        for i in range(self.count):
            self.values[self.places[i]] = self.numbers[i]
        return 0.0


def path_draws(
    graph: Graph, groups: Sequence[Paths], known: Ints = NOTHING, values: Floats | None = None
) -> Callable[[Context], Routine]:
    """Also sets the `known` nodes, which have one possible value each."""

    @cache
    def planned() -> tuple[Tape, list[Ints]]:
        slots, which = np.unique(joined(each.operands for each in groups), return_inverse=True)
        parts = np.split(which, np.cumsum([each.operands.size for each in groups]))
        return Tape(graph, Sums.of_each(slots)), [
            trellis.laid_out(each.shape, part.reshape(each.operands.shape))
            for each, part in zip(groups, parts, strict=False)
        ]

    def draw(context: Context) -> Routine:
        tape, routines = context.bound(planned()[0]), []
        for paths, index in zip(groups, planned()[1], strict=True):
            count, width = paths.operands.shape
            scratch = unshared(trellis.workspace(paths.shape, count, width))
            forward = Instruction(
                code=machine_code(trellis.TRELLIS.forward, Instruction).address,
                count=count,
                width=width,
                shift=0,
                values=tape.outputs,
                out=unshared(count),
                first=scratch,
                second=scratch,
                third=scratch,
                index=index,
                rng=context.rng,
            )
            routines.append(
                DrawPaths(
                    context=context,
                    forward=forward,
                    count=len(paths.which),
                    which=paths.which,
                    places=graph.place[paths.free].astype(np.int64),
                    lows=paths.lows,
                    shares=unshared(paths.shape[trellis.EDGES]),
                    chosen=unshared(paths.shape[trellis.NODES]),
                )
            )
        places, numbers = graph.place[known].astype(np.int64), np.empty(0) if values is None else values
        fixed = SetValues(count=len(known), places=places, numbers=numbers, values=context.values)
        return in_turn(fixed, tape.routine("pull", "evaluate"), *routines)

    return draw
