"""A joint move for the few nodes in which the density jumps, and the nodes that they trade against.

A breakpoint and the slopes beside it lie on a ridge. NUTS cannot take it, and a slice moves it alone.
"""

from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, coupled, movable
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Routine
from services.samplers.ellipse import MOST_DIMENSIONS
from services.samplers.step import Step
from services.warmup.ellipses import with_ellipses


def breakpoint_samplers(posterior: Posterior) -> list[Sampler]:
    if not len(posterior.rough):
        return []
    few = posterior.free_of(lambda family: family.free.size <= SMALL_FAMILY)
    few = few[posterior.among(few, movable(posterior))]
    terms = posterior.terms_with(few[posterior.among(few, posterior.rough)])
    free = coupled(posterior, few[posterior.among(few, posterior.parents(terms.slots))])
    if not 1 < len(free) <= MOST_DIMENSIONS:
        return []
    tape, names = posterior.density(posterior.terms_with(free), free), posterior.network.short_names(free)

    def step(context: Context) -> Step:
        target = context.bound(tape).target(names)
        routine, _ = with_ellipses(Routine(), target, len(free), context.rng, context.clock, least_jump=0.0)
        return Step(routine, "elliptical_slice", names, tuned=True)

    return [Sampler(free, step)]
