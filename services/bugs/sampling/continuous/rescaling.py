"""Extra moves that slice a scale while its effects stretch with it.

Given its effects a scale near zero can hardly move, and given the scale neither can they.
"""

import numpy as np

from services.bugs.graph.walks import joined
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, movable
from services.bugs.sampling.continuous.effects import Effects, StandardizedTarget, independent_layers, stacked
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Ints, in_turn
from services.samplers.slice import slice_routine
from services.samplers.step import Step
from services.warmup.ellipses import with_ellipses

MOST_SCALES_TOGETHER = 16  # each slice evaluates every layer, so the cost grows as the square
LEAST_JUMP = 0.45  # of an elliptical slice: two then move about as far as a slice along each axis


def _scales(posterior: Posterior, effects: Effects, eligible: Ints) -> Ints:
    """A scale for every effect, as in a horseshoe prior, is too many to take in turn."""
    scales = effects.scales[posterior.among(effects.scales, eligible)]
    families = posterior.network.families_of(scales)
    return scales[np.bincount(families)[families] <= SMALL_FAMILY]


def _sampler(posterior: Posterior, layers: list[Effects], scales: Ints) -> Sampler:
    effects = joined(each.free for each in layers)
    coordinates = joined([scales, effects[~posterior.among(effects, scales)]])
    target = StandardizedTarget(posterior, coordinates, layers)

    def step(context: Context) -> Step:
        density, learn = target.bind(context)
        places = np.arange(len(scales))[:, None]
        routine = slice_routine(context.rng, context.clock, density.density, density.position, places)
        sweep = in_turn(density.pull, routine, density.push)
        if len(scales) > 1:  # scales trade against one another, which slices along the axes follow slowly
            sweep = with_ellipses(sweep, density, len(scales), context.rng, context.clock, LEAST_JUMP)[0]
        return Step(in_turn(*learn, sweep), "rescaling_slice", density.names, tuned=True)

    return Sampler(coordinates, step, rescaled=scales)


def rescaling_samplers(posterior: Posterior, others: list[Sampler]) -> list[Sampler]:
    free = movable(posterior)
    scalars = free[posterior.among(free, posterior.free_of(lambda family: not family.distribution.rank))]
    rest = free[~posterior.among(free, joined(sampler.standardized for sampler in others))]
    candidates = independent_layers(posterior, rest)
    scales = {each: found for each in candidates if len(found := _scales(posterior, each, scalars))}
    together = (
        stacked(posterior, list(scales))
        if len(np.unique(joined(scales.values()))) <= MOST_SCALES_TOGETHER
        else []
    )
    stacks = [together, *([each] for each in scales if each not in together)]
    return [
        _sampler(posterior, layers, np.unique(joined(scales[each] for each in layers)))
        for layers in stacks
        if layers
    ]
