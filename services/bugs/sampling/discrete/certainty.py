"""Whether a discrete node that has hardly moved is certain, or is pinned by the unknowns that it governs.

Its other values are weighed with those unknowns refitted. One label among many governs none, so its
conditional is ground enough.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, movable
from services.bugs.sampling.discrete.charts import Chart
from services.bugs.sampling.discrete.enumeration import MAX_VALUES
from services.bugs.sampling.discrete.gates import (
    Influence,
    by_variable,
    flipped_gates,
    ordinary_values,
    possible_values,
)
from services.bugs.sampling.discrete.governed import Governed
from services.bugs.sampling.discrete.surveying import DRAWS, Surveyor
from services.bugs.sampling.posterior import Posterior
from services.compiled.frames import Floats, Ints

LONGEST_STAY = 100  # sweeps away from its usual value, that each of a node's moves may stand for
FEWEST_MISSED = 20  # sweeps that it should have spent at other values
MOST_REFITS, MOST_NEEDED_REFITS = 8, 64


def suspects(posterior: Posterior, is_still: Mask) -> Ints:
    """`is_still` is by place."""
    influence, found = Influence(posterior), [NOTHING]
    for nodes in by_variable(posterior, MAX_VALUES):
        still = nodes[is_still[posterior.graph.place[nodes]]]
        if len(still) and (len(nodes) <= SMALL_FAMILY or influence.governs(nodes)):
            found.append(still)
    return joined(found)


def above_discrete_blocks(posterior: Posterior, nodes: Ints, summed: Ints) -> Ints:
    """Those whose other values cannot be weighed, since many discrete nodes of their own would be held."""
    few = joined(each for each in by_variable(posterior, MAX_VALUES) if len(each) <= SMALL_FAMILY)
    if not len(nodes := nodes[posterior.among(nodes, few)]):
        return nodes
    influence, held = Influence(posterior), np.setdiff1d(posterior.free, joined([summed, few]))
    if np.count_nonzero(posterior.graph.whole[held]) <= SMALL_FAMILY:
        return NOTHING
    held = np.setdiff1d(held, flipped_gates(posterior))
    sizes = [posterior.among(influence.discrete_block(each), held).sum() for each in nodes[:, None]]
    return nodes[np.array(sizes) > SMALL_FAMILY]


def _log_mass_range(surveyor: Surveyor, chart: Chart) -> tuple[float, float]:
    """Laplace's approximation and importance sampling. Where they differ, either may be off by as much."""
    central, weights = surveyor.log_mass(chart), surveyor.log_weights(chart, DRAWS, 1.0)
    sampled = float(logsumexp(weights)) - math.log(DRAWS)
    gap = np.fmin(abs(central - sampled), len(surveyor.governed.free))
    return min(central, sampled), max(central, sampled) + gap


def _refitted_log_odds(surveyor: Surveyor, gate: int, value: float) -> float:
    """Of this value against the present one, erring high."""
    present = surveyor.values[surveyor.governed.posterior.graph.place[gate]]
    here, there = surveyor.charts(
        gate, [present, value], held=np.zeros(len(surveyor.governed.hypers), np.bool_)
    )
    highest = _log_mass_range(surveyor, there)[1]
    return highest - _log_mass_range(surveyor, here)[0] if highest > -np.inf else -np.inf


def _log_odds(surveyor: Surveyor, gates: Ints, values: Floats) -> Floats:
    """First all with the effects integrated out, and then the likeliest with everything refitted.

    A gate that switches hyperparameters needs a refit. Past too many of those, it stays in doubt.
    """
    fit, first = surveyor.present_fit(), surveyor.governed.gates[0]
    present = surveyor.values[surveyor.governed.posterior.graph.place[first]]
    found = np.array(
        [surveyor.log_mass(surveyor.borrowed(*each, fit)) for each in zip(gates, values, strict=True)]
    )
    found -= surveyor.log_mass(surveyor.borrowed(first, present, fit))
    idle = {gate: surveyor.idle(gate) for gate in surveyor.governed.gates}
    graph, order = surveyor.governed.posterior.graph, np.argsort(-found, kind="stable")
    ends = (np.array([values, surveyor.values[graph.place[gates]]]) - graph.low[gates]).astype(np.int64).T
    needs_refit = np.array(
        [np.not_equal(*idle[gate][pair]).any() for gate, pair in zip(gates, ends, strict=True)]
    )
    found[needs_refit] = np.inf
    for at in np.union1d(order[:MOST_REFITS], order[needs_refit[order]][:MOST_NEEDED_REFITS]):
        found[at] = _refitted_log_odds(surveyor, gates[at], values[at])
    return np.where(np.isnan(found), np.inf, found)


def pinned(posterior: Posterior, nodes: Ints, values: Floats, moves: Floats, sweeps: int) -> Ints:
    """Those of the nodes that have moved far less than the probability of their other values calls for."""
    if not len(movable(posterior)):
        return NOTHING
    graph = posterior.graph
    is_other = possible_values(posterior, nodes, [values, ordinary_values(posterior, values)])
    is_other[np.arange(len(nodes)), (values[graph.place[nodes]] - graph.low[nodes]).astype(np.int64)] = False
    rows, choices = np.nonzero(is_other)
    if not len(rows) or not len((governed := Governed(posterior, np.unique(nodes[rows]))).free):
        return NOTHING
    log_odds = np.full(is_other.shape, -np.inf)
    log_odds[rows, choices] = _log_odds(
        Surveyor(governed, values), nodes[rows], graph.low[nodes[rows]] + choices
    )
    shares = np.nan_to_num(softmax(np.pad(log_odds, ((0, 0), (1, 0))), axis=1))
    # One that has moved may be on a visit to a rare value.
    moves = moves[graph.place[nodes]]
    missed = sweeps * (1 - np.where(moves < 1, shares[:, 0], shares.max(axis=1)))
    is_notable = missed > np.clip(FEWEST_MISSED, sweeps / 1000, sweeps / 50)
    return nodes[is_notable & (LONGEST_STAY * moves < missed)]
