"""Samplers for the continuous nodes that have no exact draw: NUTS where they are coupled, else slices."""

from dataclasses import replace

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, SHARED, owners
from services.bugs.sampling.effects import Effects, effects_of, rescaling_sampler
from services.bugs.sampling.posterior import Context, Posterior, Sampler
from services.bugs.sampling.slicing import fixed_sums
from services.compiled.frames import Ints, in_turn
from services.samplers.nuts import nuts_step
from services.samplers.step import Step

SMALL_FAMILY = 8


def movable(posterior: Posterior) -> Ints:
    """The continuous coordinates that no sum holds fixed."""
    free = posterior.free_of(lambda family: not family.distribution.discrete)
    summed = np.concatenate([NOTHING, *(units.reshape(-1) for units in fixed_sums(posterior))])
    return free[~posterior.among(free, summed)]


def _locating(posterior: Posterior, free: Ints) -> Ints:
    """Those that are more than a normal's precision, which is nearly independent of its mean."""
    values = [
        value.slots.reshape(-1)
        for family in posterior.network.families
        for value in (
            *family.parameters[: 1 if family.distribution.gaussian else None],
            family.lower,
            family.upper,
        )
        if value and value.numbers is None and posterior.informative[family.nodes].any()
    ]
    return free[posterior.among(free, posterior.parents(np.concatenate([NOTHING, *values])))]


def _with_companions(posterior: Posterior, rest: Ints) -> Ints:
    """Adds nodes that have exact draws but would drag: co-parents and parents of those that have none."""
    network, terms, smooth = posterior.network, posterior.terms, movable(posterior)
    smooth = smooth[~posterior.among(smooth, posterior.rough)]
    few = posterior.free_of(lambda family: len(family) <= SMALL_FAMILY and not family.distribution.rank)
    normal = posterior.free_of(lambda family: family.distribution.gaussian)

    def parents_of(nodes: Ints, eligible: Ints) -> Ints:
        is_node = np.zeros(len(posterior.informative), np.bool_)
        is_node[nodes] = True
        found = posterior.parents(terms.slots[is_node[terms.nodes]])
        return found[
            ~is_node[network.nodes_of(found)]
            & posterior.among(found, eligible)
            & posterior.among(found, smooth)
        ]

    drivers = _locating(posterior, rest)
    companions = parents_of(posterior.terms_with(drivers).nodes, np.concatenate([few, normal]))
    effects = companions[posterior.among(companions, normal)]
    return np.unique(np.concatenate([rest, companions, parents_of(network.nodes_of(effects), few)]))


def _layers(posterior: Posterior, free: Ints) -> list[Effects]:
    """Normal effects to standardize, the lowest level first."""
    layers: list[Effects] = []
    below = NOTHING
    for family in reversed(posterior.latent):
        rows = (
            np.flatnonzero(posterior.among(family.free[:, 0], free))
            if family.distribution.gaussian
            else NOTHING
        )
        effects = effects_of(posterior, family, rows)
        if (
            effects
            and not posterior.among(effects.parents, lower := np.concatenate([below, effects.free])).any()
        ):
            layers, below = [*layers, effects], lower
    return layers


def nuts_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    rest = np.flatnonzero(unclaimed)
    if not len(rest):
        return []
    free = _with_companions(posterior, rest)
    # A node that shares no term with another is a problem in one dimension, which a slice does faster.
    shared = owners(posterior.graph, posterior.order, free[:, None])[posterior.terms.slots] == SHARED
    free = free[posterior.among(free, posterior.parents(posterior.terms.slots[shared]))]
    if not unclaimed[free].any():
        return []
    density = posterior.density(posterior.terms_with(free), free, gradient=True)
    layers = _layers(posterior, free)
    priors, names = (
        [each.priors(posterior, free, True) for each in layers],
        posterior.network.short_names(free),
    )

    def step(context: Context) -> Step:
        target, learners = context.bound(density).target(names), []
        for layer in priors:
            target, learn = layer.standardized(target, context)
            learn()
            learners.append(learn)
        nuts = nuts_step(target, context.rng, context.clock)
        return replace(nuts, routine=in_turn(*learners, nuts.routine))

    return [Sampler(free, step, np.concatenate([NOTHING, *(each.free for each in layers)]))]


def rescaling_samplers(posterior: Posterior, others: list[Sampler]) -> list[Sampler]:
    """Extra moves for the effects that no other sampler standardizes."""
    standardized = np.concatenate([NOTHING, *(sampler.standardized for sampler in others)])
    free, samplers = movable(posterior), []
    for family in posterior.latent:
        wanted = posterior.among(family.free[:, 0], free) & ~posterior.among(family.free[:, 0], standardized)
        if effects := effects_of(posterior, family, np.flatnonzero(wanted)):
            samplers.append(rescaling_sampler(posterior, effects, free))
    return [sampler for sampler in samplers if sampler]
