"""What summing out may cost. It buys a draw that forgets the last, at the price of several gradients."""

import math

from services.bugs.graph.graph import NONE
from services.bugs.network.terms import LIKELIHOOD
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.costs import DISPATCH, cost_of
from services.compiled.frames import Ints
from services.models.sweeps import Entrant

# Measured on the programs of benchmarks/shapes: NUTS takes about 5 gradients of 2 passes each for
# an effective draw, where the marginal has few dimensions.
PASSES_PER_DRAW, FEW_DIMENSIONS = 10, 24
SWEEPS_IF_HARD = 400  # of one-at-a-time updates of chains and counts, which no short run can measure
MOST_THAT_MEET = 48


def pass_cost(posterior: Posterior) -> float:
    graph = posterior.graph
    computed = posterior.order[graph.place[posterior.order] == NONE]
    return cost_of(graph, computed) + DISPATCH * len(set(graph.batch[computed].tolist()))


def top_level(posterior: Posterior) -> Ints:
    """Continuous coordinates to judge a pilot by: those of small families, or else a few of the rest."""
    free = posterior.free_of(lambda family: not family.distribution.discrete)
    top = free[posterior.among(free, posterior.free_of(lambda family: len(family) <= SMALL_FAMILY))]
    return top if len(top) else free[:: 1 + len(free) // FEW_DIMENSIONS]


def _all_meet(posterior: Posterior, free: Ints) -> bool:
    """Whether the first and last data that these nodes reach depend on them all, as in variable selection.

    Their effects are then narrow if switched on and wide if not, which may cost NUTS far more than usual.
    """
    if not 1 < len(free) <= MOST_THAT_MEET:
        return False
    terms = posterior.terms_with(free)
    slots = terms.slots[terms.parts == LIKELIHOOD]
    return all(posterior.among(free, posterior.parents(slots[at:][:1])).all() for at in (0, -1))


def plain_and_summed(posterior: Posterior, marginal: Marginal) -> tuple[Entrant, Entrant]:
    left, cost = marginal.posterior, PASSES_PER_DRAW * pass_cost(marginal.posterior)
    is_usual, watched = not _all_meet(posterior, marginal.free), top_level(left)
    is_hard = is_usual and marginal.is_a_likelihood and any(stage.hard for stage in marginal.stages)
    least = (pass_cost(posterior) + len(marginal.free)) * (SWEEPS_IF_HARD if is_hard else 1)
    is_known = cost <= least or (is_usual and marginal.is_complete and len(left.free) <= FEW_DIMENSIONS)
    return (
        Entrant({}, least, watched=watched),
        Entrant({"summed": True}, cost, cost if is_known else math.inf, watched),
    )
