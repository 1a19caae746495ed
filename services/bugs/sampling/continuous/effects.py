"""Standardizes effects that are independent given their prior's mean m and precision t.

With the children's h and b, u = (t m + b) / (t + h) + z / sqrt(t + h). Under a heavy-tailed prior, z is
in turn c sinh(w / c). The tails in w are exponential, so a trajectory can go out along them and back.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from services.bugs.distributions.symmetric import StudentT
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
from services.compiled.elementary import exp, log
from services.compiled.frames import Floats, Frame, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.vectors import copy, total

HEAVY_BELOW = 5  # degrees of freedom
BEND = 2.0  # c


class Layer(Frame):
    change: Change
    heavy: int
    standard: Floats  # z
    stretches: Floats  # dz / dw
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
            layer.standard[j] = change.position[change.effects[j]]
        bent = _bend(layer) if layer.heavy else 0.0
        for j in range(change.count):
            change.inner_position[change.effects[j]] = layer.centres[j] + change.scales[j] * layer.standard[j]
        return bent + log_jacobian(change)


@compiled
def _bend(layer: Layer) -> float:
    """From w to z. Returns the log Jacobian."""
    change = layer.change
    for j in range(change.count):
        rising = exp(layer.standard[j] / BEND)
        layer.standard[j], layer.stretches[j] = BEND * (rising - 1 / rising) / 2, (rising + 1 / rising) / 2
    for j in range(change.count):
        change.scratch[j] = log(layer.stretches[j])
    return total(change.scratch, change.count)


class Standardize(Routine):
    layer: Layer

    def run(self) -> float:
        layer, change = self.layer, self.layer.change
        _locate(layer, change.inner_position)
        copy(change.inner_position, change.position, change.dimension)
        for j in range(change.count):
            place = change.effects[j]
            z = (change.position[place] - layer.centres[j]) / change.scales[j]
            change.position[place] = BEND * math.asinh(z / BEND) if layer.heavy else z
        return 0.0


class ChainRule(Routine):
    layer: Layer

    def run(self) -> float:
        layer, change = self.layer, self.layer.change
        copy(change.inner_gradient, change.gradient, change.dimension)
        for j in range(change.count):
            place, scale = change.effects[j], change.scales[j]
            slope = change.inner_gradient[place]
            lever = layer.priors[j] - layer.centres[j] - 0.5 * scale * layer.standard[j]
            change.gradient[place] = slope * scale
            if layer.heavy:
                stretch = layer.stretches[j]
                change.gradient[place] = slope * scale * stretch + layer.standard[j] / (BEND**2 * stretch)
            layer.prior_slopes[j] = slope * layer.priors[change.count + j] * scale * scale
            layer.prior_slopes[change.count + j] = (slope * lever - 0.5) * scale * scale
        call(layer.differentiate_priors)
        for i in range(layer.parent_count):
            change.gradient[layer.parents[i]] += layer.parent_gradient[i]
        return 0.0


class IndependentEffects(Effects):
    def __init__(self, posterior: Posterior, free: Ints, means: Ints, precisions: Ints, heavy: bool) -> None:
        self._priors, self._heavy = np.concatenate([means, precisions]), heavy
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
                heavy=self._heavy,
                standard=unshared(change.count),
                stretches=unshared(change.count),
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
    heavy = isinstance(family.distribution, StudentT) and bool((family.parameters[2].low < HEAVY_BELOW).any())
    if precisions.numbers is not None:
        return None
    effects = IndependentEffects(posterior, family.free[rows, 0], means.slots, precisions.slots, heavy)
    return None if posterior.among(effects.parents, effects.free).any() else effects


def independent_layers(posterior: Posterior, free: Ints, taken: Sequence[Effects]) -> list[Effects]:
    """A layer for each family among these coordinates, other than those already taken."""
    wanted = marked(posterior.graph, posterior.with_own_prior(free))
    wanted[joined(each.free for each in taken)] = False
    found = (
        _effects(posterior, family, np.flatnonzero(wanted[family.free[:, 0]])) for family in posterior.latent
    )
    return [effects for effects in found if effects]
