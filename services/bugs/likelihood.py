"""The log likelihood, in total and by observation."""

import numpy as np

from services.bugs.distributions.observed_functions import Interval, ObservedFunction
from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import joined
from services.bugs.network.network import Network
from services.bugs.network.terms import LIKELIHOOD, Terms
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums


def total_likelihood(terms: Terms) -> Sums:
    observed = terms[terms.parts == LIKELIHOOD]
    return Sums.of_all(observed.weights, observed.slots)


def observation_nodes(network: Network) -> Mask:
    counted = np.zeros(len(network.family_of_node), np.bool_)
    for family in network.families:
        counted[family.nodes] = family.observed
        if isinstance(family.distribution, Interval):
            # The indicator of a time that was itself observed is no further observation.
            counted[family.nodes] = ~network.graph.is_constant(family.parameters[0].slots)
    return counted


def mere_constraints(posterior: Posterior) -> list[str]:
    """Observed variables whose likelihood, given the unknowns, is one wherever it is not zero."""
    counted = observation_nodes(posterior.network)
    counted[joined(each.observations for each in posterior.censored)] = False
    functions = [
        each for each in posterior.network.families if isinstance(each.distribution, ObservedFunction)
    ]
    return [family.variable.name for family in functions if counted[family.nodes].any()]


def pointwise_likelihood(posterior: Posterior) -> Sums:
    counted = observation_nodes(posterior.network)
    terms = posterior.joint[counted[posterior.joint.nodes]]
    return Sums(int(counted.sum()), (np.cumsum(counted) - 1)[terms.nodes], terms.weights, terms.slots)
