"""The table that decides which sampler updates which node."""

from collections.abc import Callable, Sequence

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import joined, marked
from services.bugs.sampling.continuous.blocks import nuts_samplers
from services.bugs.sampling.continuous.rescaling import rescaling_samplers
from services.bugs.sampling.continuous.slicing import slice_samplers, sum_keeping_samplers
from services.bugs.sampling.discrete.enumeration import enumeration_samplers
from services.bugs.sampling.discrete.switches import switch_samplers
from services.bugs.sampling.exact.conjugate import conjugate_samplers
from services.bugs.sampling.exact.forward import forward_samplers
from services.bugs.sampling.exact.gaussian import gaussian_samplers
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Sampler

Rule = Callable[[Posterior, Mask], list[Sampler]]
"""Samplers for those of the unclaimed coordinates that the rule can take."""


def _unbounded_counts(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    free = np.flatnonzero(unclaimed)
    return slice_samplers(posterior, free[posterior.graph.whole[free]])


def _not_smooth(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    return slice_samplers(posterior, np.sort(posterior.rough[unclaimed[posterior.rough]]))


def _the_rest(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    return slice_samplers(posterior, np.flatnonzero(unclaimed))


# A node goes to the first rule that takes it.
DISCRETE: tuple[Rule, ...] = (sum_keeping_samplers, enumeration_samplers, _unbounded_counts)
EXACT: tuple[Rule, ...] = (gaussian_samplers, conjugate_samplers)
RULES: dict[str, tuple[Rule, ...]] = {
    "auto": (*DISCRETE, *EXACT, _not_smooth, nuts_samplers, _the_rest),
    "gibbs": (*DISCRETE, *EXACT, _the_rest),
    "discrete": DISCRETE,
}


def assign(posterior: Posterior, scheme: str) -> Sequence[Sampler]:
    """One sweep, in order. Nodes with no data below them come last, so that they see the new values."""
    unclaimed = posterior.free
    samplers: list[Sampler] = []
    for rule in RULES[scheme]:
        if len(unclaimed):
            found = rule(posterior, marked(posterior.graph, unclaimed))
            claimed = joined(sampler.free for sampler in found)
            unclaimed, samplers = unclaimed[~posterior.among(unclaimed, claimed)], [*samplers, *found]
    samplers += switch_samplers(posterior)
    if scheme != "discrete":
        samplers += rescaling_samplers(posterior, samplers)
    return [*samplers, *forward_samplers(posterior)]
