"""Random effects measured against their conditional mean and spread, which takes the funnel out.

Each effect u is replaced by a z that would be standard normal if its children contributed
exp(b u - h u^2 / 2). With h = 0 that is the non-centred form, and for large h the centred one.
Any h and b give the same posterior; good ones are learnt in burn-in.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.bugs.graph.walks import joined
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.compiled.elementary import log
from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import uniform
from services.compiled.vectors import total
from services.samplers.target import Target

LEARNING_SHARE = 0.3  # of burn-in; the rest is left for the sampler to adapt to the coordinates


class Change(Frame):
    """From a position with z for the effects to the inner target's, with u."""

    dimension: int
    position: Floats
    gradient: Floats
    inner_position: Floats
    inner_gradient: Floats
    count: int
    effects: Ints
    curvatures: Saved[Floats]  # h
    slopes: Saved[Floats]  # b
    scales: Floats  # the diagonal of du / dz
    scratch: Floats


@compiled
def log_jacobian(change: Change) -> float:
    for j in range(change.count):
        change.scratch[j] = log(change.scales[j])
    return total(change.scratch, change.count)


class Learn(Routine):
    """Averages h and b from the children's gradient here and a small random step away."""

    context: Context
    change: Change
    until: int
    pull: Routine
    differentiate: Routine
    differentiate_prior: Routine
    prior_position: Floats
    prior_gradient: Floats
    steps: Floats

    def run(self) -> float:
        change, iteration = self.change, self.context.clock.iteration
        if iteration >= self.until:
            return 0.0
        call(self.pull)
        call(self.differentiate)
        call(self.differentiate_prior)
        for j in range(change.count):
            self.steps[j] = math.copysign(1e-3 * min(change.scales[j], 1.0), uniform(self.context.rng) - 0.5)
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


@dataclass(frozen=True)
class Conversions:
    standardize: Routine
    """Reads the chain's values, and sets the position from the inner one."""
    unstandardize: Routine
    """Sets the inner position, and returns the log Jacobian."""
    chain_rule: Routine
    """Sets the gradient from the inner one."""


class Effects(ABC):
    def __init__(self, posterior: Posterior, free: Ints, parents: Ints, scales: Ints) -> None:
        """`parents` are the coordinates behind the effects' prior; `scales`, those worth moving them with."""
        self.posterior, self.free, self.parents, self.scales = posterior, free, parents, scales

    @abstractmethod
    def planned(self, coordinates: Ints) -> Callable[[Change, Context], Conversions]:
        """For a target over these coordinates, which include the effects."""


def stacked(posterior: Posterior, candidates: Sequence[Effects]) -> list[Effects]:
    """Those that can be standardized one inside another, the lowest level first."""
    layers: list[Effects] = []
    for effects in sorted(candidates, key=lambda each: -each.free.min()):
        if not posterior.among(effects.parents, joined(each.free for each in layers)).any():
            layers.append(effects)
    return layers


def positions_in(coordinates: Ints, slots: Ints) -> Ints:
    order = np.argsort(coordinates)
    return order[np.searchsorted(coordinates[order], slots)]


class StandardizedTarget:
    """The density of some coordinates, with layers of effects standardized: the lowest level first."""

    def __init__(self, posterior: Posterior, coordinates: Ints, layers: Sequence[Effects]) -> None:
        self.coordinates, self._names = coordinates, posterior.network.short_names(coordinates)
        self._density = posterior.density(posterior.terms_with(coordinates), coordinates, gradient=True)
        self._walled = posterior.is_walled(coordinates)
        self._layers = [
            (
                positions_in(coordinates, effects.free),
                effects.planned(coordinates),
                posterior.density(posterior.own_terms(effects.free), effects.free, gradient=True),
            )
            for effects in layers
        ]

    def bind(self, context: Context) -> tuple[Target, list[Routine]]:
        """Also the routines that learn h and b, to be run in each sweep."""
        target = replace(context.bound(self._density).target(self._names), walled=self._walled)
        learners: list[Routine] = []
        for places, planned, prior_tape in self._layers:
            position, gradient = unshared((2, target.dimension))
            curvatures, slopes, scales, scratch, steps = unshared((5, len(places)))
            change = Change(
                dimension=target.dimension,
                position=position,
                gradient=gradient,
                inner_position=target.position,
                inner_gradient=target.gradient,
                count=len(places),
                effects=places,
                curvatures=curvatures,
                slopes=slopes,
                scales=scales,
                scratch=scratch,
            )
            convert, prior = planned(change, context), context.bound(prior_tape)
            learn = Learn(
                context=context,
                change=change,
                until=max(1, math.ceil(LEARNING_SHARE * context.clock.burn_in)),
                pull=in_turn(target.pull, convert.standardize, prior.routine("pull")),
                differentiate=target.density_and_gradient,
                differentiate_prior=prior.routine("evaluate", "differentiate"),
                prior_position=prior.position,
                prior_gradient=prior.gradient,
                steps=steps,
            )
            learn()
            learners += [learn] if context.clock.burn_in else []
            target = replace(
                target,
                position=position,
                gradient=gradient,
                density=in_turn(convert.unstandardize, target.density),
                density_and_gradient=in_turn(
                    convert.unstandardize, target.density_and_gradient, convert.chain_rule
                ),
                pull=in_turn(target.pull, convert.standardize),
                push=in_turn(convert.unstandardize, target.push),
            )
        return target, learners
