"""Rough costs of computing slots, so that samplers can be chosen by counting and not by a clock.

The unit is about a nanosecond on a recent x86 core. Only ratios matter.
"""

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import Batch, Graph
from services.bugs.operations import arithmetic, series, special, transcendental, trellis
from services.compiled.frames import Ints

DISPATCH = 4.0
PLAIN, ELEMENTARY, INTEGRAL, LIBRARY = 0.4, 2.0, 5.0, 25.0
SERIES_TERMS = 10
_ELEMENTARY = (
    transcendental.EXP,
    transcendental.LOG,
    transcendental.LOG1P,
    transcendental.ILOGIT,
    transcendental.SOFTPLUS,
)


def _cost_of_a_slot(batch: Batch) -> float:
    operation = batch.operation
    if batch.shape is not None:
        return ELEMENTARY * batch.width + batch.shape[trellis.EDGES] * (
            PLAIN if batch.rows >= trellis.FEWEST_TO_PACK else 1.0
        )
    if batch.columns is not None:
        return batch.width
    if operation is series.SERIES:
        return SERIES_TERMS * PLAIN * batch.width
    if not operation.elementwise:
        return 2.0 if operation.square_result or operation.jumps else batch.width / 2
    if operation in _ELEMENTARY:
        return ELEMENTARY
    if operation in (special.LOG_GAMMA, special.PHI, special.LOG_PHI):
        return INTEGRAL
    return (
        PLAIN
        if operation.forward.__module__ == arithmetic.__name__ and operation is not arithmetic.POWER
        else LIBRARY
    )


def cost_of(graph: Graph, slots: Ints) -> float:
    """Of computing each once, from operands that are at hand."""
    return cost_of_batches(graph, graph.batch[slots])


def cost_of_batches(graph: Graph, numbers: NDArray[np.int32]) -> float:
    """The same, given each slot's batch."""
    counts = np.bincount(numbers)
    return float(
        sum(counts[number] * _cost_of_a_slot(graph.batches[number]) for number in np.flatnonzero(counts))
    )
