"""Questions about who depends on whom."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import CONSTANT, NONE, Graph, Mask
from services.compiled.frames import Ints
from services.compiled.jit import kernel

NOTHING = np.empty(0, np.int64)
SHARED = -2

Links = tuple[Ints, NDArray[np.int32], Ints, NDArray[np.int32], NDArray[np.int32]]


class Cycle(Exception):
    def __init__(self, slots: Ints) -> None:
        self.slots = slots


def links_of(graph: Graph) -> Links:
    return graph.first_operand, graph.operand_count, graph.operands, graph.batch, graph.place


def joined(parts: Iterable[Ints]) -> Ints:
    return np.concatenate([NOTHING, *(part.reshape(-1) for part in parts)])


def positions_in(slots: Ints, wanted: Ints) -> Ints:
    order = np.argsort(slots, kind="stable")
    return order[np.searchsorted(slots[order], wanted)]


def marked(graph: Graph, slots: Ints) -> Mask:
    mask = np.zeros(graph.size, np.bool_)
    mask[slots] = True
    return mask


@kernel
def _depth_first(
    links: Links,
    roots: Ints,
    opened: Mask,
    floor: int,
    visits: NDArray[np.uint8],
    found: Ints,
    path: Ints,
    cursor: Ints,
) -> int:
    """How many slots were found; or minus the length of the path, which ends by closing a cycle."""
    first, counts, operands, batch, place = links
    total, finished = 0, -1  # the last row of many operands, which all the rows of a design share
    for root in roots:
        if visits[root] or batch[root] == CONSTANT or root < floor:
            continue
        top, path[0], cursor[0], visits[root] = 0, root, 0, 1
        while top >= 0:
            slot = path[top]
            if cursor[top] == counts[slot] > 2:
                finished = first[slot]
            is_done = cursor[top] == counts[slot] or first[slot] == finished
            if is_done or (place[slot] != NONE and not opened[slot]):
                visits[slot], found[total] = 2, slot
                total, top = total + 1, top - 1
                continue
            parent = operands[first[slot] + cursor[top]]
            cursor[top] += 1
            if visits[parent] != 2 and batch[parent] != CONSTANT and parent >= floor:
                top += 1
                path[top], cursor[top] = parent, 0
                if visits[parent]:
                    return -top - 1
                visits[parent] = 1
    return total


def ancestors(
    graph: Graph, roots: Ints, through: Mask | None = None, floor: int = 0, given: Ints = NOTHING
) -> Ints:
    """The roots and every slot that they need, parents first, without constants.

    A free slot is a leaf unless `through` marks it. Slots below `floor` are left out, and so are those
    that are `given`, with whatever only they need.
    """
    found, path, cursor = (np.empty(graph.size + 1, np.int64) for _ in range(3))
    opened = np.zeros(graph.size, np.bool_) if through is None else through
    roots = np.array(roots, np.int64).reshape(-1)
    visits = np.zeros(graph.size, np.uint8)
    visits[given] = 2
    total = _depth_first(links_of(graph), roots, opened, floor, visits, found, path, cursor)
    if total < 0:
        path = path[:-total]
        raise Cycle(path[np.argmax(path == path[-1]) : -1])
    found.resize(total, refcheck=False)  # in place, where a copy would double the peak
    return found


def free_ancestors(graph: Graph, roots: Ints, through: Mask | None = None) -> Ints:
    found = ancestors(graph, roots, through)
    return found[(graph.place[found] != NONE) & (graph.batch[found] >= 0)]


@kernel
def _pass_labels_down(
    links: Links, order: Ints, labels: NDArray[np.int32], beaten: Mask, contest: bool
) -> None:
    first, counts, operands, _, place = links
    for slot in order:
        if place[slot] != NONE or labels[slot] != NONE:
            continue
        label = NONE
        for position in range(first[slot], first[slot] + counts[slot]):
            other = labels[operands[position]]
            if other in (NONE, label) or (contest and beaten[other]):
                continue
            if label == NONE:
                label = other
            elif contest:
                beaten[max(label, other)] = True
                label = min(label, other)
            else:
                label = SHARED
                break
        labels[slot] = label


def labelled(
    graph: Graph, order: Ints, slots: Ints, labels: Any, beaten: Mask | None = None
) -> NDArray[np.int32]:
    """For each slot, the one label of the `slots` that it depends on; else NONE or SHARED."""
    result = np.full(graph.size, NONE, np.int32)
    result[slots] = labels
    contest = beaten is not None
    _pass_labels_down(
        links_of(graph), order, result, np.zeros(0, np.bool_) if beaten is None else beaten, contest
    )
    return result


def dependents(graph: Graph, order: Ints, slots: Ints) -> Mask:
    """Marks these slots, and those of `order` that change with them."""
    return labelled(graph, order, slots, 0) != NONE


def owners(graph: Graph, order: Ints, units: Ints) -> NDArray[np.int32]:
    """For each slot, the one row of `units` that it depends on."""
    return labelled(graph, order, units, np.arange(len(units))[:, None])


def independent_units(graph: Graph, order: Ints, units: Ints) -> Mask:
    """Marks rows of `units`, at least one, of which no two reach the same slot of `order`."""
    beaten = np.zeros(len(units), np.bool_)
    labelled(graph, order, units, np.arange(len(units))[:, None], beaten)
    return ~beaten


@kernel
def _measure_depths(links: Links, computed: Ints, followers: Mask, depths: NDArray[np.int32]) -> bool:
    first, counts, operands, batch, _ = links
    tangled = False
    for slot in computed:
        deepest = 0
        for position in range(first[slot], first[slot] + counts[slot]):
            parent = operands[position]
            deepest = max(deepest, depths[parent])
            tangled |= depths[parent] > 0 and batch[parent] >= batch[slot] and not followers[slot]
        depths[slot] = deepest + 1
    return tangled


def depths_if_tangled(graph: Graph, computed: Ints, followers: Mask) -> NDArray[np.int32] | None:
    """Each slot's distance from the leaves; None if computing batch after batch would do."""
    depths = np.zeros(graph.size, np.int32)
    return depths if _measure_depths(links_of(graph), computed, followers, depths) else None
