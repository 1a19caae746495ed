"""Moves for counts that are added together, such as the young and the adults of one census.

The data hold their sum far more tightly than either, so one can rise only as the other falls.
"""

import numpy as np

from services.bugs.graph.graph import groups
from services.bugs.graph.walks import marked
from services.bugs.operations.arithmetic import ADD
from services.bugs.operations.reductions import SUM
from services.bugs.sampling.continuous.slicing import sum_keeping
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Sampler
from services.compiled.frames import Ints

MOST_PARTS = 4


def trading_samplers(posterior: Posterior, counts: Ints) -> list[Sampler]:
    """A count that is in several sums trades within the first."""
    graph, unpaired, samplers = posterior.graph, marked(posterior.graph, counts), []
    sums = posterior.order[graph.made_by(posterior.order, ADD, SUM)]
    sums = sums[(graph.operand_count[sums] > 1) & (graph.operand_count[sums] <= MOST_PARTS)]
    for group in groups(graph.operand_count[sums]):
        rows = graph.rows(sums[group], graph.operand_count[sums[group[0]]])
        rows = rows[unpaired[rows].all(axis=1)]
        is_first = np.zeros(rows.size, np.bool_)
        is_first[np.unique(rows, return_index=True)[1]] = True
        rows = rows[is_first.reshape(rows.shape).all(axis=1)]
        unpaired[rows] = False
        samplers += sum_keeping(posterior, rows)
    return samplers
