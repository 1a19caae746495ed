"""The log likelihood of each observed node."""

import numpy as np

from services.bugs.distributions.base import Univariate
from services.bugs.distributions.observed_functions import Interval
from services.bugs.graph.graph import NONE
from services.bugs.graph.walks import NOTHING
from services.bugs.network.families import Family
from services.bugs.network.terms import LIKELIHOOD
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Ints


def total_likelihood(posterior: Posterior) -> Sums:
    terms = posterior.network.terms[posterior.network.terms.parts == LIKELIHOOD]
    return Sums.of_all(terms.weights, terms.slots)


def _censored_masses(posterior: Posterior, seen: Family) -> tuple[Ints, Ints]:
    """Nodes of a `dinterval` over an unobserved time, and the log probability of their intervals.

    Given its time such a node has likelihood one, which would say nothing of the model's fit.
    """
    assert isinstance(seen.distribution, Interval)
    nodes, slots = [NOTHING], [NOTHING]
    times, cuts = (value.broadcast(len(seen), *value.shape[1:]) for value in seen.parameters)
    for family in posterior.latent:
        if not isinstance(family.distribution, Univariate) or family.restricted:
            continue
        row_of = np.full(posterior.graph.size, NONE)
        row_of[family.value.slots] = np.arange(len(family))
        observations = np.flatnonzero(row_of[times.slots] != NONE)
        rows = row_of[times.slots[observations]]
        only = np.concatenate([family.nodes[rows], seen.nodes[observations]])
        if (
            len(rows) == len(np.unique(rows)) > 0
            and np.isin(posterior.terms_with(family.free[rows]).nodes, only).all()
        ):
            edges = seen.distribution.edges(seen.value[observations], cuts[observations])
            parameters = [value.broadcast(len(family))[rows] for value in family.parameters]
            nodes.append(seen.nodes[observations])
            slots.append(family.distribution.log_mass(*edges, *parameters).slots)
    return np.concatenate(nodes), np.concatenate(slots)


def pointwise_likelihood(posterior: Posterior) -> Sums:
    network = posterior.network
    terms = network.terms[network.terms.parts == LIKELIHOOD]
    parts, counted = (
        [(terms.nodes, terms.weights, terms.slots)],
        np.zeros(len(posterior.informative), np.bool_),
    )
    for family in network.families:
        if isinstance(family.distribution, Interval):
            nodes, slots = _censored_masses(posterior, family)
            parts.append((nodes, np.ones(len(nodes)), slots))
            # The indicator of a time that was itself observed is no further observation.
            counted[family.nodes] = ~network.graph.is_constant(family.parameters[0].slots)
        else:
            counted[family.nodes] = family.observed
    nodes, weights, slots = map(np.concatenate, zip(*parts, strict=True))
    kept = counted[nodes]
    return Sums(int(counted.sum()), (np.cumsum(counted) - 1)[nodes[kept]], weights[kept], slots[kept])
