"""Batches of conditionally independent nodes, which one pass over a tape updates together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.bugs.graph.walks import dependents, independent_units, owners
from services.bugs.network.terms import Terms
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Tape
from services.compiled.frames import Ints

MAX_BATCHES = 64
FEW_ENOUGH_FOR_OWN_TAPES = 8


@dataclass(frozen=True)
class Batch:
    """The tape's position is `units`, flattened. It has an output for each lane."""

    units: Ints
    tape: Tape
    lanes: int
    """The number of units; or 1, if they depend on one another and must take turns."""


def batches(posterior: Posterior, units: Ints, terms: Terms) -> Iterator[Batch]:
    """Each row of `units` holds coordinates that move together, under the density of these terms."""
    graph, order = posterior.graph, posterior.order
    for turn in range(MAX_BATCHES + 1):
        if not len(units):
            return
        moving = dependents(graph, order, units)
        order, terms = order[moving[order]], terms[moving[terms.slots]]
        chosen = independent_units(graph, order, units)
        if turn == MAX_BATCHES or (chosen.sum() == 1 and len(units) > FEW_ENOUGH_FOR_OWN_TAPES and turn >= 2):
            yield Batch(units, posterior.density(terms, units), 1)
            return
        lanes = owners(graph, order, units[chosen])[terms.slots]
        tape = posterior.density(terms[lanes >= 0], units[chosen], lanes[lanes >= 0])
        yield Batch(units[chosen], tape, int(np.count_nonzero(chosen)))
        units = units[~chosen]
