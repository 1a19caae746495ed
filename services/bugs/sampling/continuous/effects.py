"""Families of effects that are independent given their prior's mean and precision, to be standardised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from services.bugs.distributions.symmetric import StudentT
from services.bugs.graph.walks import joined, marked, positions_in
from services.bugs.network.families import Family
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Ints, Routine
from services.geometry.effects import Prior, standardized
from services.geometry.transform import through
from services.samplers.target import Target

HEAVY_BELOW = 5  # degrees of freedom


@dataclass(frozen=True, eq=False)
class Effects:
    free: Ints
    moments: Ints
    """The slots of the means, and then of the precisions."""
    parents: Ints
    scales: Ints
    """The coordinates behind the precisions."""
    tails: Literal["normal", "light", "heavy"]


def has_heavy_tails(family: Family) -> bool:
    return isinstance(family.distribution, StudentT) and bool((family.parameters[2].low < HEAVY_BELOW).any())


def _effects(posterior: Posterior, family: Family, rows: Ints) -> Effects | None:
    """None unless these nodes have a location, an unknown precision, and no bounds."""
    standard = family.distribution.location_and_precision
    if not (standard and len(rows)) or family.restricted or family.limits is None:
        return None
    means, precisions = (value.broadcast(len(family))[rows] for value in standard(*family.parameters))
    if precisions.numbers is not None:
        return None
    free, moments = family.free[rows, 0], joined([means.slots, precisions.slots])
    effects = Effects(
        free, moments, posterior.parents(moments), posterior.parents(precisions.slots), "normal"
    )
    if not family.distribution.gaussian:
        effects = replace(effects, tails="heavy" if has_heavy_tails(family) else "light")
    return None if posterior.among(effects.parents, free).any() else effects


def independent_layers(posterior: Posterior, free: Ints) -> list[Effects]:
    """A layer for each family among these coordinates."""
    wanted = marked(posterior.graph, posterior.with_own_prior(free))
    found = (
        _effects(posterior, family, np.flatnonzero(wanted[family.free[:, 0]])) for family in posterior.latent
    )
    return [effects for effects in found if effects]


def stacked(posterior: Posterior, candidates: Sequence[Effects]) -> list[Effects]:
    """Those that can be standardized one inside another, the lowest level first."""
    layers: list[Effects] = []
    for effects in sorted(candidates, key=lambda each: -each.free.min()):
        if not posterior.among(effects.parents, joined(each.free for each in layers)).any():
            layers.append(effects)
    return layers


class StandardizedTarget:
    """The density of some coordinates, with layers of effects standardized: the lowest level first."""

    def __init__(self, posterior: Posterior, coordinates: Ints, layers: Sequence[Effects]) -> None:
        self.coordinates, self._names = coordinates, posterior.network.short_names(coordinates)
        self._density = posterior.density(posterior.terms_with(coordinates), coordinates, gradient=True)
        self._walled = posterior.is_walled(coordinates)
        self._layers = [
            (
                effects,
                Tape(
                    posterior.graph,
                    Sums.of_each(effects.moments),
                    effects.parents[posterior.among(effects.parents, coordinates)],
                    gradient=True,
                ),
                posterior.density(posterior.own_terms(effects.free), effects.free, gradient=True),
            )
            for effects in layers
        ]

    def bind(self, context: Context) -> tuple[Target, list[Routine]]:
        """Also the routines that learn the coordinates, to be run in each sweep."""
        target = replace(context.bound(self._density).target(self._names), walled=self._walled)
        learners: list[Routine] = []
        for effects, moments_tape, density_tape in self._layers:
            moments, density = context.bound(moments_tape), context.bound(density_tape)
            prior = Prior(
                places=positions_in(self.coordinates, effects.free),
                tails=effects.tails,
                pull=moments.routine("pull"),
                parents=positions_in(self.coordinates, moments_tape.varying),
                parent_position=moments.position,
                parent_gradient=moments.gradient,
                moments=moments.outputs,
                moment_slopes=moments.seeds,
                evaluate=moments.routine("evaluate"),
                differentiate=moments.routine("differentiate"),
                position=density.position,
                gradient=density.gradient,
                score=density.routine("evaluate", "differentiate"),
                pull_score=density.routine("pull"),
            )
            transform = standardized(target, prior, context.rng, context.clock)
            target, learners = through(target, transform), [*learners, *transform.learn]
        return target, learners
