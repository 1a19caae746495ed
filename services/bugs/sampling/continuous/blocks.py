"""Samplers for the continuous nodes that have no exact draw: NUTS where they are coupled, else slices."""

from dataclasses import replace

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import SHARED, joined, owners
from services.bugs.sampling.continuous.effects import StandardizedTarget, independent_layers, stacked
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Ints
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.step import Step
from services.warmup.gradient import gradient_step

SMALL_FAMILY = 8


def movable(posterior: Posterior) -> Ints:
    """The continuous coordinates that no sum holds fixed."""
    free = posterior.free_of(lambda family: not family.distribution.discrete)
    summed = joined(fixed_sums(posterior))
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
    return free[posterior.among(free, posterior.parents(joined(values)))]


def _with_companions(posterior: Posterior, rest: Ints) -> Ints:
    """Adds nodes that have exact draws but would drag: co-parents and parents of those that have none."""
    network, smooth = posterior.network, movable(posterior)
    smooth = smooth[~posterior.among(smooth, posterior.rough)]
    few = posterior.free_of(lambda family: len(family) <= SMALL_FAMILY and not family.distribution.rank)
    normal = posterior.free_of(lambda family: family.distribution.gaussian)

    def parents_of(nodes: Ints, eligible: Ints) -> Ints:
        found = posterior.parents(posterior.terms_of(nodes).slots)
        return found[
            ~np.isin(network.nodes_of(found), nodes)
            & posterior.among(found, eligible)
            & posterior.among(found, smooth)
        ]

    drivers = _locating(posterior, rest)
    companions = parents_of(posterior.terms_with(drivers).nodes, np.concatenate([few, normal]))
    effects = companions[posterior.among(companions, normal)]
    return np.unique(np.concatenate([rest, companions, parents_of(network.nodes_of(effects), few)]))


def small_families_first(posterior: Posterior, free: Ints) -> tuple[Ints, int]:
    """The order for a metric that is dense over fixed effects and the like, and how many of those fit."""
    families = posterior.network.families_of(free)
    sizes = np.bincount(families)[families]
    order = np.lexsort((free, families, sizes))
    fitting = families[order] != families[order[DENSE_UP_TO]] if len(free) > DENSE_UP_TO else sizes > 0
    return free[order], int(fitting[:DENSE_UP_TO].sum())


def coupled(posterior: Posterior, free: Ints) -> Ints:
    """A node that shares no term with another is a problem in one dimension, which a slice does faster."""
    shared = owners(posterior.graph, posterior.order, free[:, None])[posterior.terms.slots] == SHARED
    return free[posterior.among(free, posterior.parents(posterior.terms.slots[shared]))]


def nuts_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    free = coupled(posterior, _with_companions(posterior, np.flatnonzero(unclaimed)))
    if not unclaimed[free].any():
        return []
    layers = stacked(posterior, independent_layers(posterior, free))
    free, block = small_families_first(posterior, free)
    target = StandardizedTarget(posterior, free, layers)
    alone = bool(posterior.among(posterior.parents(posterior.terms_with(free).slots), free).all())

    def step(context: Context) -> Step:
        density, learn = target.bind(context)
        density = replace(density, exclusive=alone and not learn)
        return gradient_step(density, learn, context.rng, context.clock, block)

    together = [each.free for each in layers if posterior.among(each.scales, free).all()]
    return [Sampler(free, step, joined(together))]
