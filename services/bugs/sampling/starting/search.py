"""A rough search for where a nonlinear mean fits the data.

A growth curve with vague priors has vast plateaus, and a chain that starts on one never leaves it.
So the top-level parameters are moved one at a time, with everything below held at its centre.
"""

import numpy as np

from services.bugs.graph.walks import ancestors, joined
from services.bugs.network.terms import LIKELIHOOD
from services.bugs.operations.arithmetic import DIVIDE, MULTIPLY, POWER
from services.bugs.sampling.exact.forward import redrawing
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine, in_turn
from services.compiled.lowering import call
from services.compiled.rng import uniform

MAX_ROOTS, MAX_SLOTS = 24, 3000
RESTARTS, PASSES = 16, 25
CLOSE_ENOUGH = 10.0  # in log density; taking the first such fit, not the best, keeps rival modes in view


class Climb(Routine):
    """Tries steps from a thousandth to ten thousand along each coordinate, and returns the height reached."""

    context: Context
    score: Routine
    count: int
    places: Ints
    values: Floats

    def run(self) -> float:
        best = call(self.score)
        for turn in range(PASSES * self.count):
            place = self.places[turn % self.count]
            for _ in range(8):
                origin, size = self.values[place], 10 ** (7 * uniform(self.context.rng) - 3)
                self.values[place] = origin + (size if uniform(self.context.rng) < 0.5 else -size)
                height = call(self.score)
                # A gain too small to matter would lead a parameter off across a plateau.
                if best + 0.02 * (1 + size) < height < np.inf or (
                    np.isfinite(height) and not np.isfinite(best)
                ):
                    best = height
                else:
                    self.values[place] = origin
        return best


def _has_nonlinear_mean(posterior: Posterior) -> bool:
    graph = posterior.graph
    means = [
        each.parameters[0]
        for each in posterior.network.families
        if each.observed and not each.distribution.rank
    ]
    used = ancestors(graph, joined(mean.slots for mean in means if mean.numbers is None))
    products, others = (
        graph.rows(used[graph.made_by(used, *each)], 2) for each in ([MULTIPLY], [DIVIDE, POWER])
    )
    return bool((~graph.is_constant(products)).all(axis=1).any() or (~graph.is_constant(others[:, 1])).any())


def roots_to_search(posterior: Posterior) -> Ints:
    """Empty unless the model is small, continuous and nonlinear."""
    roots = posterior.free_of(
        lambda family: (
            family.distribution.rank < 2 and all(each.numbers is not None for each in family.parameters)
        )
    )
    continuous = not len(posterior.free_of(lambda family: family.distribution.discrete))
    small = len(roots) <= MAX_ROOTS and len(posterior.order) <= MAX_SLOTS
    return roots if continuous and small and _has_nonlinear_mean(posterior) else roots[:0]


def search(
    posterior: Posterior, context: Context, roots: Ints, given: Ints, generator: np.random.Generator
) -> None:
    """Move the roots to a good fit, and the nodes below them near to where that centres them."""
    graph, values, terms = posterior.graph, context.values, posterior.terms
    free = posterior.free
    below = context.bound(redrawing(posterior, free[~posterior.among(free, joined([roots, given]))]))
    terms = terms[(terms.parts == LIKELIHOOD) | np.isin(terms.nodes, posterior.network.nodes_of(roots))]
    fit = context.bound(Tape(graph, Sums.of_all(terms.weights, terms.slots)))
    redraw, places = below.routine("pull", "push"), graph.place[roots].astype(np.int64)
    score = in_turn(redraw, fit.routine("pull", "evaluate"))
    climb = Climb(context=context, score=score, count=len(places), places=places, values=values)
    start, fits = values[places], []
    values[graph.place[graph.spread]] = 0
    for restart in range(RESTARTS):
        values[places] = start + generator.normal(0, restart % 4 * 2, len(places))
        fits.append((np.nan_to_num(climb(), nan=-np.inf), values[places]))
    best = max(height for height, _ in fits)
    values[places] = next(found for height, found in fits if height >= best - CLOSE_ENOUGH)
    values[graph.place[graph.spread]] = 0.01
    redraw()
    values[graph.place[graph.spread]] = np.inf
