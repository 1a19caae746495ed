"""Draws of the nodes that no data depend on, given their parents."""

import numpy as np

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


def _within_intervals(posterior: Posterior, free: Ints) -> Sampler:
    tape = Tape(posterior.graph, Sums.of_each(joined(each.draws() for each in posterior.censored)))
    places, names = posterior.graph.place[free].astype(np.int64), posterior.network.short_names(free)

    def step(context: Context) -> Step:
        bound = context.bound(tape)
        draw = bound.routine("pull", "evaluate")
        routine = StoreDraws(context=context, draw=draw, count=len(free), draws=bound.outputs, places=places)
        return Step(routine, "truncated_simulation", names)

    return Sampler(free, step)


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
