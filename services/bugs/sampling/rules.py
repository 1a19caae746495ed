"""The table that decides which sampler updates which node."""

from collections.abc import Callable

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import joined, marked
from services.bugs.sampling.continuous.blocks import nuts_samplers
from services.bugs.sampling.continuous.breakpoints import breakpoint_samplers
from services.bugs.sampling.continuous.rescaling import rescaling_samplers
from services.bugs.sampling.continuous.slicing import slice_samplers, sum_keeping_samplers
from services.bugs.sampling.discrete.enumeration import enumeration_samplers
from services.bugs.sampling.discrete.switches import switch_samplers
from services.bugs.sampling.exact.conjugate import conjugate_samplers
from services.bugs.sampling.exact.forward import forward_samplers
from services.bugs.sampling.exact.gaussian import gaussian_samplers
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.marginal.restoring import drawing_back, on_the_side
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Sampler

Rule = Callable[[Posterior, Mask], list[Sampler]]
"""Samplers for those of the unclaimed coordinates that the rule can take."""


def _unbounded_counts(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    free = np.flatnonzero(unclaimed)
    return slice_samplers(posterior, free[posterior.graph.whole[free]])


def _not_smooth(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    return slice_samplers(posterior, np.sort(posterior.rough[unclaimed[posterior.rough]]))


# A node goes to the first rule that takes it. Whatever is left is sliced.
DISCRETE: tuple[Rule, ...] = (sum_keeping_samplers, enumeration_samplers, _unbounded_counts)
EXACT: tuple[Rule, ...] = (gaussian_samplers, conjugate_samplers)


def _rules(scheme: str, factored: Sampler | None) -> list[Rule]:
    if scheme != "auto":
        return [*DISCRETE, *(EXACT if scheme == "gibbs" else ())]
    return [*DISCRETE, lambda *_: [factored] if factored else [], *EXACT, _not_smooth, nuts_samplers]


def moves(posterior: Posterior, scheme: str, factored: Sampler | None = None) -> list[Sampler]:
    """A sampler for each of the informative nodes. `factored` is the one on sparse factors."""
    unclaimed = posterior.free
    samplers: list[Sampler] = []
    for rule in _rules(scheme, factored):
        if len(unclaimed):
            found = rule(posterior, marked(posterior.graph, unclaimed))
            claimed = joined(sampler.free for sampler in found)
            unclaimed, samplers = unclaimed[~posterior.among(unclaimed, claimed)], [*samplers, *found]
    if scheme == "discrete":
        return samplers
    # Given effects that have rounded to their mean, a plain slice would follow their scale down for ever.
    rescaling = rescaling_samplers(posterior, samplers)
    rest = np.sort(unclaimed[~posterior.among(unclaimed, joined(each.rescaled for each in rescaling))])
    joint = breakpoint_samplers(posterior) if scheme == "auto" else []
    return [*samplers, *(slice_samplers(posterior, rest) if len(rest) else []), *rescaling, *joint]


def ending(posterior: Posterior, marginal: Marginal) -> list[Sampler]:
    """What follows the moves on the marginal. Nodes with no data below come last, to see the new values."""
    if not marginal.stages:
        return [*switch_samplers(posterior), *forward_samplers(posterior)]
    # A switch is needed where it was not summed out, or where a child of it was not.
    if switches := [] if marginal.is_complete else switch_samplers(posterior):
        return [drawing_back(marginal), *switches, *forward_samplers(posterior)]
    return on_the_side([drawing_back(marginal), *forward_samplers(posterior)])
