"""Slots for weighted sums of other slots."""

import numpy as np

from services.bugs.graph.algebra import dot
from services.bugs.graph.graph import Graph, groups
from services.bugs.graph.values import Value
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints


def shared_constants(graph: Graph, numbers: Floats) -> Ints:
    """One slot for each distinct number, so that rows with equal numbers are seen to be the same."""
    distinct, which = np.unique(numbers, return_inverse=True)
    return graph.constants(distinct)[which].reshape(numbers.shape)


def slots_of(graph: Graph, sums: Sums) -> Ints:
    sums = sums.merged()
    counts, result = np.bincount(sums.targets, minlength=sums.count), np.full(sums.count, graph.zero)
    starts = np.cumsum(counts) - counts
    for targets in groups(counts):
        entries = starts[targets, None] + np.arange(counts[targets[0]])
        if entries.shape[1] == 1 and (sums.weights[entries] == 1).all():
            result[targets] = sums.slots[entries[:, 0]]
        elif entries.size:
            weights = Value(graph, shared_constants(graph, sums.weights[entries]))
            result[targets] = dot(Value(graph, sums.slots[entries]), weights).slots
    return result
