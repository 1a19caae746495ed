"""The order in which a tape computes its slots: whole batches where it can, one by one in a recursion."""

from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from services.bugs.graph.graph import NONE, Graph, Mask, expanded, groups
from services.bugs.graph.walks import depths_if_tangled
from services.compiled.frames import Ints

# A recursion is run a stage at a time if it has no more stages than this, or so many slots in each.
FEW_STAGES, WIDE_STAGE = 8, 24


@dataclass(frozen=True)
class Recurrence:
    pieces: list[Ints]
    """Its slots, by batch."""
    order: Ints


def _followers(graph: Graph, computed: Ints) -> Mask:
    """Marks the results of a row after its first, which that one's instruction writes."""
    followers = np.zeros(graph.size, np.bool_)
    single = computed[graph.operand_count[computed] == 1]
    parents = graph.operands[graph.first_operand[single]]
    for group in groups(graph.batch[same := single[graph.batch[parents] == graph.batch[single]]]):
        batch = graph.batches[graph.batch[same[group[0]]]]
        followers[same[group]] = batch.operation.results(batch.width) > 1
    return followers


def _split_by_batch(graph: Graph, slots: Ints) -> list[Ints]:
    batches = graph.batch[slots]
    starts = ((batches[1:] != batches[:-1]).nonzero()[0] + 1).tolist()
    return [slots[start:end] for start, end in pairwise([0, *starts, len(slots)])]


def _loops(graph: Graph, computed: Ints, pieces: Ints, followers: Mask) -> Iterator[tuple[Ints, bool]]:
    """Sets of whole pieces, each after those that it needs, and whether it needs itself."""
    piece_of, count = np.full(graph.size, NONE), int(pieces.max()) + 1
    piece_of[computed] = pieces
    readers, places = expanded(
        graph.first_operand[computed], graph.operand_count[computed] * ~followers[computed]
    )
    links = pieces[readers] * count + (needed := piece_of[graph.operands[places]])
    children, parents = np.divmod(np.unique(links[needed != NONE]), count)
    matrix = coo_array((np.ones(len(children)), (children, parents)), shape=(count, count))
    labels = connected_components(matrix, connection="strong")[1]
    members, looped = groups(labels[pieces]), set()
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(labels.tolist(), ()))
    for child, parent in zip(labels[children].tolist(), labels[parents].tolist(), strict=True):
        if child == parent:
            looped.add(child)
        else:
            sorter.add(child, parent)
    return ((computed[members[label]], label in looped) for label in sorter.static_order())


def schedule(graph: Graph, computed: Ints, varies: Mask) -> Iterator[Ints | Recurrence]:
    """For slots that come parents first. An array has rows of one batch that can be computed together."""
    followers = _followers(graph, computed)

    def keys(slots: Ints) -> Ints:
        return graph.batch[slots].astype(np.int64) + len(graph.batches) * varies[slots]

    def leading(slots: Ints) -> Ints:
        rows = slots[~followers[slots]]
        rows.sort()
        return rows

    def by_batch(slots: Ints) -> list[Ints]:
        """For slots in ascending order, as their batches then are too."""
        moves = varies[slots]
        parts = [slots[~moves], slots[moves]] if moves.any() and not moves.all() else [slots]
        return [piece for part in parts if len(part) for piece in _split_by_batch(graph, part)]

    if depths_if_tangled(graph, computed, followers) is None:
        yield from by_batch(leading(computed))
        return
    for slots, looped in _loops(
        graph, computed, np.unique(keys(computed), return_inverse=True)[1], followers
    ):
        rows = leading(slots)
        if not looped or (depths := depths_if_tangled(graph, slots, followers)) is None:
            yield from by_batch(rows)
            continue
        stages = depths[rows].astype(np.int64) * 2 * len(graph.batches) + keys(rows)
        if len(np.unique(stages)) <= max(FEW_STAGES, len(rows) / WIDE_STAGE):
            yield from (rows[stage] for stage in groups(stages))
        else:
            yield Recurrence(by_batch(rows), slots[~followers[slots]])
