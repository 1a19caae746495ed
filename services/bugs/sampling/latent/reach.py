"""Which inputs each of many outputs depends on, and which inputs can therefore be nudged together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import Graph, Mask
from services.bugs.graph.walks import Links, links_of
from services.bugs.sampling.analysis.precision import numbered
from services.compiled.frames import Ints
from services.compiled.jit import kernel
from services.geometry.colouring import colours_of
from services.geometry.hierarchy import Unsuited

WORK_PER_SLOT, ALLOWANCE = 30, 2_000_000  # outputs that share deep expressions each walk them again
MOST_CELLS = 30_000_000


@kernel
def _walk(
    links: Links,
    outputs: Ints,
    roots: Ints,
    moving: Mask,
    is_input: Mask,
    work: int,
    found: NDArray[np.int32],
) -> int:
    """`outputs` ascend. Returns how many pairs of an output and an input were found, or -1 if too many."""
    first, counts, operands, _, _ = links
    seen, stack, total = np.full(len(moving), -1, np.int32), np.empty(len(moving) + 1, np.int32), 0
    for at in range(len(roots)):
        output, top = outputs[at], 0
        if seen[roots[at]] != output:
            stack[0], seen[roots[at]], top = roots[at], output, 1
        while top:
            slot, top = stack[top - 1], top - 1
            if work < 0 or total == len(found):
                return -1
            if is_input[slot]:
                found[total, 0], found[total, 1], total = output, slot, total + 1
                continue
            work -= counts[slot]
            for operand in operands[first[slot] : first[slot] + counts[slot]]:
                if moving[operand] and seen[operand] != output:
                    stack[top], seen[operand], top = operand, output, top + 1
    return total


@dataclass(frozen=True)
class Reach:
    inputs: Ints
    colours: Ints
    """No output has two inputs of one colour."""
    members: NDArray[np.int32]
    """By colour and output, the position of an input; or one past the last, if there is none."""

    @staticmethod
    def of(graph: Graph, outputs: Ints, roots: Ints, moving: Mask, is_input: Mask) -> "Reach":
        """Output number `outputs[i]` depends on `roots[i]`."""
        order, work = np.argsort(outputs, kind="stable"), ALLOWANCE + WORK_PER_SLOT * int(moving.sum())
        found = np.empty((min(work, MOST_CELLS), 2), np.int32)
        if (total := _walk(links_of(graph), outputs[order], roots[order], moving, is_input, work, found)) < 0:
            raise Unsuited
        users, (inputs, used) = found[:total, 0].astype(np.int64), numbered(found[:total, 1].astype(np.int64))
        count = int(outputs.max(initial=-1)) + 1
        if np.square(np.bincount(users), dtype=float).sum() > 10 * work:
            raise Unsuited
        colours = colours_of(users, used, count, len(inputs))
        if (colours.max(initial=0) + 1) * count > MOST_CELLS:
            raise Unsuited
        members = np.full((colours.max(initial=0) + 1, count), len(inputs), np.int32)
        members[colours[used], users] = used
        return Reach(inputs, colours, members)
