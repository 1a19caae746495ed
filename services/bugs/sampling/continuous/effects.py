"""Standardizes effects that are independent given their prior's mean m and precision t.

With the children's h and b, u = (t m + b) / (t + h) + z / sqrt(t + h).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from services.bugs.graph.walks import joined, marked
from services.bugs.network.families import Family
from services.bugs.sampling.continuous.rounding import safe_from_rounding
from services.bugs.sampling.continuous.standardization import (
    Change,
    Conversions,
    Effects,
    log_jacobian,
    positions_in,
)
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Frame, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.vectors import copy


class Layer(Frame):
    change: Change
    parent_count: int
    parents: Ints
    parent_position: Floats
    parent_gradient: Floats
    evaluate_priors: Routine
    differentiate_priors: Routine
    priors: Floats  # the means, and then the precisions
    prior_slopes: Floats
    centres: Floats


@compiled
def _locate(layer: Layer, position: Floats) -> None:
    change = layer.change
    for i in range(layer.parent_count):
        layer.parent_position[i] = position[layer.parents[i]]
    call(layer.evaluate_priors)
    for j in range(change.count):
        mean, variance = layer.priors[j], 1 / (layer.priors[change.count + j] + change.curvatures[j])
        layer.centres[j] = mean + (change.slopes[j] - change.curvatures[j] * mean) * variance
        change.scales[j] = math.sqrt(variance)


class Unstandardize(Routine):
    layer: Layer

    def run(self) -> float:
        layer, change = self.layer, self.layer.change
        _locate(layer, change.position)
        copy(change.position, change.inner_position, change.dimension)
        for j in range(change.count):
            place = change.effects[j]
            change.inner_position[place] = layer.centres[j] + change.scales[j] * change.position[place]
        return log_jacobian(change)


class Standardize(Routine):
    layer: Layer

    def run(self) -> float:
        layer, change = self.layer, self.layer.change
        _locate(layer, change.inner_position)
        copy(change.inner_position, change.position, change.dimension)
        for j in range(change.count):
            place = change.effects[j]
            change.position[place] = (change.position[place] - layer.centres[j]) / change.scales[j]
        return 0.0


class ChainRule(Routine):
    layer: Layer

    def run(self) -> float:
        layer, change = self.layer, self.layer.change
        copy(change.inner_gradient, change.gradient, change.dimension)
        for j in range(change.count):
            place, scale = change.effects[j], change.scales[j]
            slope = change.inner_gradient[place]
            lever = layer.priors[j] - layer.centres[j] - 0.5 * scale * change.position[place]
            change.gradient[place] = slope * scale
            layer.prior_slopes[j] = slope * layer.priors[change.count + j] * scale * scale
            layer.prior_slopes[change.count + j] = (slope * lever - 0.5) * scale * scale
        call(layer.differentiate_priors)
        for i in range(layer.parent_count):
            change.gradient[layer.parents[i]] += layer.parent_gradient[i]
        return 0.0


class IndependentEffects(Effects):
    def __init__(self, posterior: Posterior, free: Ints, means: Ints, precisions: Ints) -> None:
        self._priors = np.concatenate([means, precisions])
        super().__init__(posterior, free, posterior.parents(self._priors), posterior.parents(precisions))

    @property
    def are_normal(self) -> bool:
        network = self.posterior.network
        return network.families[network.families_of(self.free[:1])[0]].distribution.gaussian

    def planned(self, coordinates: Ints) -> Callable[[Change, Context], Conversions]:
        parents = self.parents[self.posterior.among(self.parents, coordinates)]
        priors = Tape(self.posterior.graph, Sums.of_each(self._priors), parents, gradient=True)

        def conversions(change: Change, context: Context) -> Conversions:
            tape = context.bound(priors)
            layer = Layer(
                change=change,
                parent_count=len(parents),
                parents=positions_in(coordinates, parents),
                parent_position=tape.position,
                parent_gradient=tape.gradient,
                evaluate_priors=tape.routine("evaluate"),
                differentiate_priors=tape.routine("differentiate"),
                priors=tape.outputs,
                prior_slopes=tape.seeds,
                centres=unshared(change.count),
            )
            standardize = in_turn(tape.routine("pull"), Standardize(layer=layer))
            plain = Conversions(standardize, Unstandardize(layer=layer), ChainRule(layer=layer))
            return safe_from_rounding(plain, change, tape.outputs, context.rng) if self.are_normal else plain

        return conversions


def _effects(posterior: Posterior, family: Family, rows: Ints) -> IndependentEffects | None:
    """None unless these nodes have a location, an unknown precision, and no bounds."""
    standard = family.distribution.location_and_precision
    if not (standard and len(rows)) or family.restricted or family.limits is None:
        return None
    means, precisions = (value.broadcast(len(family))[rows] for value in standard(*family.parameters))
    if precisions.numbers is not None:
        return None
    effects = IndependentEffects(posterior, family.free[rows, 0], means.slots, precisions.slots)
    return None if posterior.among(effects.parents, effects.free).any() else effects


def independent_layers(posterior: Posterior, free: Ints, taken: Sequence[Effects]) -> list[Effects]:
    """A layer for each family among these coordinates, other than those already taken."""
    wanted = marked(posterior.graph, posterior.with_own_prior(free))
    wanted[joined(each.free for each in taken)] = False
    found = (
        _effects(posterior, family, np.flatnonzero(wanted[family.free[:, 0]])) for family in posterior.latent
    )
    return [effects for effects in found if effects]
