"""Independent effects, each measured against its own conditional mean and spread, which takes the funnel out.

With a prior of mean m and precision t, and children that contribute about exp(b u - h u^2 / 2),
u = (t m + b) / (t + h) + z / sqrt(t + h). With h = 0 that is the non-centred form, and for large h the
centred one. Burn-in learns h and b. Under a heavy-tailed prior, z is in turn c sinh(w / c): the tails in w
are exponential, so a trajectory can go out along them and back.

It serves where `sparse_factor.py` does not: for heavy tails, and for scales that rounding would hide.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from services.compiled.elementary import exp, log
from services.compiled.frames import Floats, Frame, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, uniform
from services.compiled.vectors import copy, total
from services.geometry.change import Change
from services.geometry.rounding import safe_from_rounding
from services.geometry.transform import Transform
from services.samplers.step import Clock
from services.samplers.target import Target

LEARNING_SHARE = 0.3  # of burn-in; the rest is left for the sampler to adapt to the coordinates
BEND = 2.0  # c


@dataclass(frozen=True)
class Prior:
    """Of some of a target's coordinates, given its `parents` among the others."""

    places: Ints
    tails: Literal["normal", "light", "heavy"]
    pull: Routine
    """Reads whatever else it depends on."""
    parents: Ints
    parent_position: Floats
    parent_gradient: Floats
    moments: Floats
    """The means, and then the precisions."""
    moment_slopes: Floats
    evaluate: Routine
    differentiate: Routine
    position: Floats
    gradient: Floats
    score: Routine
    """Sets the `gradient` of its log density at the effects' `position`, given the pulled parents."""
    pull_score: Routine
    """Sets that `position` from the chain, and reads whatever else the score depends on."""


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
        for j in range(change.count):
            change.scratch[j] = log(change.scales[j])
        return bent + total(change.scratch, change.count)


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


class Learn(Routine):
    """Averages h and b from the children's gradient here and a small random step away."""

    clock: Clock
    rng: Rng
    change: Change
    until: int
    pull: Routine
    differentiate: Routine
    differentiate_prior: Routine
    prior_position: Floats
    prior_gradient: Floats
    steps: Floats

    def run(self) -> float:
        change, iteration = self.change, self.clock.iteration
        if iteration >= self.until:
            return 0.0
        call(self.pull)
        call(self.differentiate)
        call(self.differentiate_prior)
        for j in range(change.count):
            self.steps[j] = math.copysign(1e-3 * min(change.scales[j], 1.0), uniform(self.rng) - 0.5)
            change.scratch[j] = change.inner_gradient[change.effects[j]] - self.prior_gradient[j]
            change.inner_position[change.effects[j]] += self.steps[j]
            self.prior_position[j] += self.steps[j]
        call(self.differentiate)
        call(self.differentiate_prior)
        rate = 6 / (6 + iteration)
        for j in range(change.count):
            moved = change.inner_gradient[change.effects[j]] - self.prior_gradient[j]
            curvature = max((change.scratch[j] - moved) / self.steps[j], 0.0)
            # Under a tiny scale the children's gradient is lost in the rounding of the prior's.
            noise = 1e-13 * (abs(self.prior_gradient[j]) + 1 / change.scales[j])
            slope = moved + curvature * self.prior_position[j]
            if math.isfinite(slope) and abs(change.scratch[j] - moved) > noise:
                change.curvatures[j] += rate * (curvature - change.curvatures[j])
                change.slopes[j] += rate * (slope - change.slopes[j])
        return 0.0


def standardized(target: Target, prior: Prior, rng: Rng, clock: Clock) -> Transform:
    """The chain must be at its start, where h and b are first measured."""
    position, gradient = unshared((2, target.dimension))
    curvatures, slopes, scales, scratch, steps, standard, stretches, centres = unshared(
        (8, len(prior.places))
    )
    change = Change(
        dimension=target.dimension,
        position=position,
        gradient=gradient,
        inner_position=target.position,
        inner_gradient=target.gradient,
        count=len(prior.places),
        effects=prior.places,
        curvatures=curvatures,
        slopes=slopes,
        scales=scales,
        scratch=scratch,
    )
    layer = Layer(
        change=change,
        heavy=prior.tails == "heavy",
        standard=standard,
        stretches=stretches,
        parent_count=len(prior.parents),
        parents=prior.parents,
        parent_position=prior.parent_position,
        parent_gradient=prior.parent_gradient,
        evaluate_priors=prior.evaluate,
        differentiate_priors=prior.differentiate,
        priors=prior.moments,
        prior_slopes=prior.moment_slopes,
        centres=centres,
    )
    inverse = in_turn(prior.pull, Standardize(layer=layer))
    transform = Transform(position, gradient, Unstandardize(layer=layer), inverse, ChainRule(layer=layer))
    if prior.tails == "normal":
        transform = safe_from_rounding(transform, change, prior.moments, rng)
    learn = Learn(
        clock=clock,
        rng=rng,
        change=change,
        until=max(1, math.ceil(LEARNING_SHARE * clock.burn_in)),
        pull=in_turn(target.pull, transform.inverse, prior.pull_score),
        differentiate=target.density_and_gradient,
        differentiate_prior=prior.score,
        prior_position=prior.position,
        prior_gradient=prior.gradient,
        steps=steps,
    )
    learn()
    return replace(transform, learn=[learn] if clock.burn_in else [])
