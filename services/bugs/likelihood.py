"""The log likelihood, in total and by observation."""

import numpy as np

from services.bugs.distributions.observed_functions import Interval
from services.bugs.network.terms import LIKELIHOOD, Terms
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums


def total_likelihood(terms: Terms) -> Sums:
    observed = terms[terms.parts == LIKELIHOOD]
    return Sums.of_all(observed.weights, observed.slots)


def pointwise_likelihood(posterior: Posterior) -> Sums:
    counted = np.zeros(len(posterior.informative), np.bool_)
    for family in posterior.network.families:
        counted[family.nodes] = family.observed
        if isinstance(family.distribution, Interval):
            # The indicator of a time that was itself observed is no further observation.
            counted[family.nodes] = ~posterior.graph.is_constant(family.parameters[0].slots)
    terms = posterior.joint[counted[posterior.joint.nodes]]
    return Sums(int(counted.sum()), (np.cumsum(counted) - 1)[terms.nodes], terms.weights, terms.slots)
