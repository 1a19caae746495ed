"""Draws of the nodes that no data depend on, given their parents."""

from collections.abc import Callable
from functools import cache

import numpy as np

from services.bugs.graph.graph import Graph
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler, store
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.lowering import call
from services.samplers.step import Step


class StoreDraws(Routine):
    context: Context
    draw: Routine
    count: int
    draws: Floats
    places: Ints

    def run(self) -> float:
        call(self.draw)
        for i in range(self.count):
            store(self.context, self.places[i], self.draws[i])
        return 0.0


def redrawing(posterior: Posterior, free: Ints) -> Tape:
    """A tape whose pull and push replace these coordinates with a draw given their parents."""
    return Tape(posterior.graph, Sums.of_each(NOTHING), redrawn=np.sort(free))


def storing(graph: Graph, free: Ints, draws: Ints) -> Callable[[Context], Routine]:
    """Replaces these coordinates with the values of slots that are drawn afresh."""
    planned, places = cache(lambda: Tape(graph, Sums.of_each(draws))), graph.place[free].astype(np.int64)

    def routine(context: Context) -> Routine:
        bound = context.bound(planned())
        draw = bound.routine("pull", "evaluate")
        return StoreDraws(context=context, draw=draw, count=len(free), draws=bound.outputs, places=places)

    return routine


def _within_intervals(posterior: Posterior, free: Ints) -> Sampler:
    draw = storing(posterior.graph, free, joined(each.draws() for each in posterior.censored))
    names = posterior.network.short_names(free)
    return Sampler(free, lambda context: Step(draw(context), "truncated_simulation", names))


def _from_priors(posterior: Posterior, free: Ints) -> Sampler:
    tape, names = redrawing(posterior, free), posterior.network.short_names(free)
    return Sampler(
        free, lambda context: Step(context.bound(tape).routine("pull", "push"), "forward_simulation", names)
    )


def forward_samplers(posterior: Posterior) -> list[Sampler]:
    censored = joined(each.free for each in posterior.censored)
    free = posterior.simulated
    parts = ((_within_intervals, censored), (_from_priors, free[~posterior.among(free, censored)]))
    return [make(posterior, slots) for make, slots in parts if len(slots)]
