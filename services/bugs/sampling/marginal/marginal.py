"""Sums out whichever discrete nodes it can: counts first, then change points, then other states."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import LimitExceeded
from services.bugs.distributions.discrete import Binomial, NegativeBinomial, Poisson
from services.bugs.graph.graph import groups
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.sampling.discrete.gates import scalar_discrete, scale_switches, sharp_gates
from services.bugs.sampling.marginal.counts import summed_counts
from services.bugs.sampling.marginal.stage import Stage
from services.bugs.sampling.marginal.states import ALLOWANCE, Ranges, summed_states
from services.bugs.sampling.marginal.thresholds import FEWEST_VALUES, summed_thresholds
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.compiled.frames import Ints, Routine, in_turn

MOST_STATES, STATES_OF_A_FEW = 128, 2048  # of a node; and of all the larger ones together
FEWEST_FOR_A_SERIES = 16


@dataclass(frozen=True)
class Marginal:
    """`posterior` is what is left once the stages, if there are any, have been summed out in turn."""

    posterior: Posterior
    stages: tuple[Stage, ...] = ()

    @property
    def free(self) -> Ints:
        return joined(stage.free for stage in self.stages)

    @property
    def is_a_likelihood(self) -> bool:
        """Whether the sums hold no part of the prior of a node that is left."""
        return not self.posterior.absorbed[self.posterior.network.nodes_of(self.posterior.free)].any()

    @property
    def is_complete(self) -> bool:
        """Whether, besides, no discrete node is left."""
        return self.is_a_likelihood and not self.posterior.graph.whole[self.posterior.free].any()

    def draw_back(self, context: Context) -> Routine:
        return in_turn(*(stage.draw(context) for stage in reversed(self.stages)))

    def then(self, summing: Callable[..., Stage | None], *arguments: object) -> "Marginal":
        with suppress(LimitExceeded):  # the graph has no room for it
            if stage := summing(self.posterior, *arguments):
                return replace(
                    self,
                    posterior=self.posterior.without(stage.free, stage.terms),
                    stages=(*self.stages, stage),
                )
        return self


def summable(posterior: Posterior, with_gates: bool = False) -> Ints:
    if not len(free := scalar_discrete(posterior)):
        return free
    gates = NOTHING if with_gates else sharp_gates(posterior)
    return free[~posterior.among(free, joined([scale_switches(posterior), gates]))]


def _lone_change_points(posterior: Posterior, free: Ints) -> Iterator[Ints]:
    """Two that meet in a term are enumerated in turn instead: the sum over one would be redone for each."""
    sizes = posterior.graph.sizes(free)
    wanted = (sizes >= FEWEST_VALUES) & np.isfinite(sizes)
    for group in groups(sizes[wanted]):
        parents = posterior.parents(posterior.terms_with(free[wanted][group]).slots)
        if posterior.graph.whole[parents].sum() == len(group):
            yield free[wanted][group]


def summed_out(posterior: Posterior, with_gates: bool = False) -> Marginal:
    graph, marginal, free = posterior.graph, Marginal(posterior), summable(posterior, with_gates)
    if not len(free):
        return marginal
    many = free[graph.sizes(free) >= FEWEST_FOR_A_SERIES]
    for family in reversed(posterior.latent):  # children first
        if isinstance(family.distribution, Poisson | Binomial | NegativeBinomial):
            rows = np.flatnonzero(posterior.among(family.free[:, 0], many))
            marginal = marginal.then(summed_counts, family, rows) if len(rows) else marginal
    free = free[~posterior.among(free, marginal.free)]
    for group in list(_lone_change_points(marginal.posterior, free)):
        marginal = marginal.then(summed_thresholds, group)
    free = free[~posterior.among(free, marginal.free) & (graph.sizes(free) <= STATES_OF_A_FEW)]
    sizes = graph.sizes(free).astype(np.int64)
    nodes, large = Ranges(free, graph.low[free], sizes), sizes[sizes > MOST_STATES].sum()
    if large > STATES_OF_A_FEW:
        nodes, large = nodes[sizes <= MOST_STATES], 0
    allowance = ALLOWANCE * (1 + large / MOST_STATES)
    return marginal.then(summed_states, nodes, allowance) if len(nodes.free) else marginal
