"""Random effects measured against their own mean and spread, which takes the funnel out of a hierarchy.

An effect u with prior mean m and precision t, whose children contribute about exp(b u - h u^2 / 2),
becomes z with u = (t m + b) / (t + h) + z / sqrt(t + h). With h = 0 that is the non-centred form, and
for large h the centred one. Any h and b give the same posterior; good ones are learnt in burn-in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from services.bugs.graph.values import Value
from services.bugs.network.families import Family
from services.bugs.sampling.posterior import Context, Posterior, Sampler
from services.bugs.tape.tape import Sums, Tape
from services.compiled.elementary import log
from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import uniform
from services.compiled.vectors import copy, total
from services.samplers.slice import slice_routine
from services.samplers.step import Step
from services.samplers.target import Target

LEARNING_SHARE = 0.3  # of burn-in; the rest is left for NUTS to adapt to the coordinates
MAX_SCALES = 8


class Layer(Frame):
    dimension: int
    position: Floats
    gradient: Floats
    inner_position: Floats
    inner_gradient: Floats
    inner_differentiate: Routine
    count: int
    effects: Ints
    parent_count: int
    parents: Ints
    parent_position: Floats
    parent_gradient: Floats
    evaluate_priors: Routine
    differentiate_priors: Routine
    priors: Floats  # the means, and then the precisions
    prior_slopes: Floats
    curvatures: Saved[Floats]
    slopes: Saved[Floats]
    centres: Floats
    scales: Floats
    scratch: Floats


@compiled
def _locate(layer: Layer, position: Floats) -> None:
    for i in range(layer.parent_count):
        layer.parent_position[i] = position[layer.parents[i]]
    call(layer.evaluate_priors)
    for j in range(layer.count):
        mean, variance = layer.priors[j], 1 / (layer.priors[layer.count + j] + layer.curvatures[j])
        layer.centres[j] = mean + (layer.slopes[j] - layer.curvatures[j] * mean) * variance
        layer.scales[j] = math.sqrt(variance)


class Unstandardize(Routine):
    """Sets the inner position, and returns the log Jacobian."""

    layer: Layer

    def run(self) -> float:
        layer = self.layer
        _locate(layer, layer.position)
        copy(layer.position, layer.inner_position, layer.dimension)
        for j in range(layer.count):
            layer.inner_position[layer.effects[j]] = (
                layer.centres[j] + layer.scales[j] * layer.position[layer.effects[j]]
            )
        for j in range(layer.count):
            layer.scratch[j] = log(layer.scales[j])
        return total(layer.scratch, layer.count)


class Standardize(Routine):
    layer: Layer

    def run(self) -> float:
        layer = self.layer
        _locate(layer, layer.inner_position)
        copy(layer.inner_position, layer.position, layer.dimension)
        for j in range(layer.count):
            layer.position[layer.effects[j]] = (
                layer.position[layer.effects[j]] - layer.centres[j]
            ) / layer.scales[j]
        return 0.0


class ChainRule(Routine):
    layer: Layer

    def run(self) -> float:
        layer = self.layer
        copy(layer.inner_gradient, layer.gradient, layer.dimension)
        for j in range(layer.count):
            place, scale = layer.effects[j], layer.scales[j]
            slope, shift = layer.inner_gradient[place], layer.priors[j] - layer.centres[j]
            layer.gradient[place] = slope * scale
            layer.prior_slopes[j] = slope * layer.priors[layer.count + j] * scale * scale
            layer.prior_slopes[layer.count + j] = (
                (slope * (shift - 0.5 * scale * layer.position[place]) - 0.5) * scale * scale
            )
        call(layer.differentiate_priors)
        for i in range(layer.parent_count):
            layer.gradient[layer.parents[i]] += layer.parent_gradient[i]
        return 0.0


class Learn(Routine):
    """Averages h and b from the gradient here and a small random step away."""

    context: Context
    layer: Layer
    pull: Routine
    until: int
    steps: Floats

    def run(self) -> float:
        layer, iteration = self.layer, self.context.clock.iteration
        if iteration >= self.until:
            return 0.0
        call(self.pull)
        _locate(layer, layer.inner_position)
        call(layer.inner_differentiate)
        for j in range(layer.count):
            self.steps[j] = math.copysign(1e-3 * layer.scales[j], uniform(self.context.rng) - 0.5)
            layer.scratch[j] = layer.inner_gradient[layer.effects[j]]
            layer.inner_position[layer.effects[j]] += self.steps[j]
        call(layer.inner_differentiate)
        rate = 6 / (6 + iteration)
        for j in range(layer.count):
            effect, precision = (
                layer.inner_position[layer.effects[j]] - self.steps[j],
                layer.priors[layer.count + j],
            )
            curvature = (layer.scratch[j] - layer.inner_gradient[layer.effects[j]]) / self.steps[
                j
            ] - precision
            curvature = max(curvature, 0.0)
            slope = layer.scratch[j] + precision * (effect - layer.priors[j]) + curvature * effect
            if math.isfinite(slope):
                layer.curvatures[j] += rate * (curvature - layer.curvatures[j])
                layer.slopes[j] += rate * (slope - layer.slopes[j])
        return 0.0


@dataclass(frozen=True)
class Effects:
    """Nodes whose prior precision is unknown. `parents` are the coordinates behind mean and precision."""

    free: Ints
    means: Ints
    precisions: Ints
    parents: Ints

    def priors(self, posterior: Posterior, coordinates: Ints, gradient: bool) -> "Priors":
        order = np.argsort(coordinates)
        parents = self.parents[posterior.among(self.parents, coordinates)]
        tape = Tape(
            posterior.graph, Sums.of_each(np.concatenate([self.means, self.precisions])), parents, gradient
        )
        return Priors(
            tape, *(order[np.searchsorted(coordinates[order], slots)] for slots in (self.free, parents))
        )


@dataclass(frozen=True)
class Priors:
    """The effects' means and precisions, with the effects' and their parents' places in a target."""

    tape: Tape
    effects: Ints
    parents: Ints

    def standardized(self, inner: Target, context: Context) -> tuple[Target, Routine]:
        """The target with these effects as z, and the routine that learns their h and b."""
        tape, count = context.bound(self.tape), len(self.effects)
        position, gradient = np.zeros((2, inner.dimension))
        layer = Layer(
            dimension=inner.dimension,
            position=position,
            gradient=gradient,
            inner_position=inner.position,
            inner_gradient=inner.gradient,
            inner_differentiate=inner.density_and_gradient,
            count=count,
            effects=self.effects,
            parent_count=len(self.parents),
            parents=self.parents,
            parent_position=tape.position,
            parent_gradient=tape.gradient,
            evaluate_priors=tape.routine("evaluate"),
            differentiate_priors=tape.routine("differentiate"),
            priors=tape.outputs,
            prior_slopes=tape.seeds,
            **{name: np.zeros(count) for name in ("curvatures", "slopes", "centres", "scales", "scratch")},
        )
        unstandardize, pull = Unstandardize(layer=layer), in_turn(inner.pull, tape.routine("pull"))
        target = replace(
            inner,
            position=position,
            gradient=gradient,
            density=in_turn(unstandardize, inner.density),
            density_and_gradient=in_turn(unstandardize, inner.density_and_gradient, ChainRule(layer=layer)),
            pull=in_turn(pull, Standardize(layer=layer)),
            push=in_turn(unstandardize, inner.push),
        )
        until = math.ceil(LEARNING_SHARE * context.clock.burn_in)
        return target, Learn(context=context, layer=layer, pull=pull, until=until, steps=np.zeros(count))


def effects_of(posterior: Posterior, family: Family, rows: Ints) -> Effects | None:
    """None unless these nodes have a location and an unknown precision, and no bounds."""
    if (
        not (family.distribution.location_and_precision and len(rows))
        or family.restricted
        or family.limits is None
    ):
        return None
    if all(value.numbers is not None for value in family.parameters[1:]):
        return None
    pair: tuple[Value, Value] = family.distribution.location_and_precision(*family.parameters)
    means, precisions = (value.broadcast(len(family)).slots[rows] for value in pair)
    return Effects(
        family.free[rows, 0], means, precisions, posterior.parents(np.concatenate([means, precisions]))
    )


def rescaling_sampler(posterior: Posterior, effects: Effects, movable: Ints) -> Sampler | None:
    """Slices each scale while its effects stretch with it.

    Given its effects a scale near zero can hardly move, and given the scale neither can they.
    """
    scales = posterior.parents(effects.precisions)
    if posterior.among(scales, effects.free).any():
        return None
    if posterior.among(effects.parents, effects.free).any():  # a series: stretch it about its first node
        anchor = np.full(len(effects.free) - 1, effects.free[0])
        effects = Effects(effects.free[1:], anchor, effects.precisions[1:], scales)
    scales = scales[posterior.among(scales, movable)]
    families = posterior.network.families_of(scales)
    scales = np.sort(scales[np.bincount(families)[families] <= MAX_SCALES])
    if not len(scales) or not len(effects.free):
        return None
    coordinates = np.concatenate([scales, effects.free])
    density = posterior.density(posterior.terms_with(coordinates), coordinates)
    priors, names = effects.priors(posterior, coordinates, False), posterior.network.short_names(coordinates)

    def step(context: Context) -> Step:
        target, _ = priors.standardized(context.bound(density).target(names), context)
        places = np.arange(len(scales))[:, None]
        routine = slice_routine(context.rng, context.clock, target.density, target.position, places)
        return Step(in_turn(target.pull, routine, target.push), "rescaling_slice", names)

    return Sampler(coordinates, step)
