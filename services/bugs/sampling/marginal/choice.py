"""Whether summing out pays. It buys a draw that forgets the last, at the price of several gradients."""

from collections.abc import Callable

from services.bugs.graph.graph import NONE
from services.bugs.network.terms import LIKELIHOOD
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.pilot import Pilot
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.costs import DISPATCH, cost_of
from services.compiled.frames import Ints

SWEEPS = 60
# Measured on the programs of benchmarks/shapes: NUTS takes about 5 gradients of 2 passes each for
# an effective draw, where the marginal has few dimensions.
PASSES_PER_DRAW, FEW_DIMENSIONS = 10, 24
# One-at-a-time updates of chains and counts lose a factor of 25 to 100 there, which no short run can measure.
WORTH_IF_HARD = 40
BENEFIT_OF_THE_DOUBT = 2.0  # a short run flatters a slow sampler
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


def pays(posterior: Posterior, marginal: Marginal, trial: Callable[[bool, Ints, int], Pilot]) -> bool:
    """`trial` runs a pilot on the marginal or not, watching some coordinates, for some sweeps."""
    left, cost = marginal.posterior, pass_cost(marginal.posterior)
    plain_cost = pass_cost(posterior) + len(marginal.free)
    if not len(left.free) or PASSES_PER_DRAW * cost <= plain_cost:
        return True
    hard, is_usual = any(stage.hard for stage in marginal.stages), not _all_meet(posterior, marginal.free)
    if is_usual and hard and marginal.is_a_likelihood and cost <= WORTH_IF_HARD * plain_cost:
        return True
    watched = top_level(left)
    plain = trial(False, watched, SWEEPS).efficiency / BENEFIT_OF_THE_DOUBT
    if plain * PASSES_PER_DRAW * cost >= 1:
        return False
    if is_usual and marginal.is_complete and len(left.free) <= FEW_DIMENSIONS:
        return True
    summed = trial(True, watched, SWEEPS)
    return summed.efficiency >= plain and summed.divergences <= 1
