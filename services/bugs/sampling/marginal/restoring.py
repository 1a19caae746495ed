"""The end of a sweep on the marginal: the nodes that were summed out are drawn back, and all below them.

The chain needs none of this. So it has a random stream of its own, and is skipped if nothing reads it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from services.bugs.sampling.discrete.counting import counting_moves
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Routine
from services.compiled.lowering import call
from services.compiled.rng import seeded
from services.samplers.step import Step


class IfRead(Routine):
    context: Context
    routine: Routine

    def run(self) -> float:
        return call(self.routine) if self.context.restoring[0] else 0.0


def drawing_back(marginal: Marginal) -> Sampler:
    posterior, free = marginal.posterior, marginal.free
    names, places = posterior.network.short_names(free), posterior.graph.place[free]

    def step(context: Context) -> Step:
        return Step(counting_moves(context, places, marginal.draw_back(context)), "summed_out", names)

    return Sampler(free, step)


def on_the_side(samplers: Sequence[Sampler]) -> list[Sampler]:
    def moved(sampler: Sampler, number: int) -> Sampler:
        def step(context: Context) -> Step:
            seed = np.random.SeedSequence([number, *context.rng.words.view(np.uint64).tolist()])
            aside = Context(**context.held)
            aside.rng = seeded(seed)
            made = sampler.step(aside)
            return replace(made, routine=IfRead(context=aside, routine=made.routine))

        return replace(sampler, step=step, aside=True)

    return [moved(sampler, number) for number, sampler in enumerate(samplers)]
