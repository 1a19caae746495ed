"""Centred effects, measured against their conditional mean and spread, which takes the funnel out.

With a prior of mean m and precision t, and a likelihood near exp(b u - h u^2 / 2),
u = (t m + b) / (t + h) + z / sqrt(t + h). That is the non-centred form where the data are weak, and
the centred one where they are strong. Any h and b give the same posterior; burn-in learns good ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, uniform
from services.compiled.vectors import copy
from services.samplers.step import Clock
from services.samplers.target import Target
from services.samplers.transforms import constrained
from services.stan.hierarchy import Effects

LEARNING_SHARE = 0.3  # of burn-in


class Group(Frame):
    """Effects with one prior, whose sd is a `power` of a parameter between 0 and `upper`."""

    count: int
    places: Ints
    mean_place: int
    scale_place: int
    power: float
    upper: float
    curvatures: Saved[Floats]  # h
    slopes: Saved[Floats]  # b
    prior: Floats  # m, t, and the derivative of t in its coordinate
    centres: Floats
    spreads: Floats
    scratch: Floats


class Views(Frame):
    """The target's `inner` position has u, and the `outer` one z."""

    size: int
    count: int
    groups: Sequence[Group]
    inner: Floats
    outer: Floats
    inner_gradient: Floats
    outer_gradient: Floats


@compiled
def _locate(group: Group, position: Floats) -> None:
    if group.mean_place >= 0:
        group.prior[0] = position[group.mean_place]
    scale = constrained(position[group.scale_place], 0.0, group.upper)
    mean, precision = group.prior[0], scale ** (-2 * group.power)
    group.prior[1], group.prior[2] = precision, -2 * group.power * precision * (1 - scale / group.upper)
    for j in range(group.count):
        variance = 1 / (precision + group.curvatures[j])
        group.centres[j] = mean + (group.slopes[j] - group.curvatures[j] * mean) * variance
        group.spreads[j] = math.sqrt(variance)


class ToEffects(Routine):
    """Returns the log Jacobian."""

    views: Views

    def run(self) -> float:
        views, log_jacobian = self.views, 0.0
        copy(views.outer, views.inner, views.size)
        for k in range(views.count):
            group = views.groups[k]
            _locate(group, views.outer)
            for j in range(group.count):
                views.inner[group.places[j]] = (
                    group.centres[j] + group.spreads[j] * views.outer[group.places[j]]
                )
                log_jacobian += math.log(group.spreads[j])
        return log_jacobian


class ToStandard(Routine):
    views: Views

    def run(self) -> float:
        views = self.views
        copy(views.inner, views.outer, views.size)
        for k in range(views.count):
            group = views.groups[k]
            _locate(group, views.inner)
            for j in range(group.count):
                place = group.places[j]
                views.outer[place] = (views.inner[place] - group.centres[j]) / group.spreads[j]
        return 0.0


class CarryGradient(Routine):
    views: Views

    def run(self) -> float:
        views, gradient = self.views, self.views.outer_gradient
        copy(views.inner_gradient, gradient, views.size)
        for k in range(views.count):
            group, by_mean, by_precision = views.groups[k], 0.0, 0.0
            for j in range(group.count):
                place, spread = group.places[j], group.spreads[j]
                slope, lever = (
                    gradient[place],
                    group.prior[0] - group.centres[j] - spread * views.outer[place] / 2,
                )
                gradient[place] = slope * spread
                by_mean += slope * spread**2
                by_precision += (slope * lever - 0.5) * spread**2
            gradient[group.scale_place] += by_precision * group.prior[2]
            if group.mean_place >= 0:
                gradient[group.mean_place] += by_mean * group.prior[1]
        return 0.0


class LearnLikelihood(Routine):
    """Averages a group's h and b, from the gradient here and a small step away, less the prior's part."""

    clock: Clock
    rng: Rng
    until: int
    group: Group
    pull: Routine
    density: Routine
    position: Floats
    gradient: Floats

    def run(self) -> float:
        group, position, gradient = self.group, self.position, self.gradient
        if self.clock.iteration >= self.until:
            return 0.0
        call(self.pull)
        _locate(group, position)
        height = call(self.density)
        steps = group.centres  # which the next conversion sets afresh
        for j in range(group.count):
            steps[j] = math.copysign(1e-3 * group.spreads[j], uniform(self.rng) - 0.5)
            group.scratch[j] = gradient[group.places[j]]
            position[group.places[j]] += steps[j]
        if not math.isfinite(height + call(self.density)):
            return 0.0
        rate = 6 / (6 + self.clock.iteration)
        for j in range(group.count):
            u, slope = position[group.places[j]], gradient[group.places[j]]
            curvature = max((group.scratch[j] - slope) / steps[j] - group.prior[1], 0.0)
            intercept = slope + group.prior[1] * (u - group.prior[0]) + curvature * u
            # Under a tiny scale the likelihood's curvature is lost in the rounding of the prior's.
            if (
                math.isfinite(intercept)
                and group.prior[1] * abs(u) * 1e-12 < abs(steps[j]) * curvature + 1e-9
            ):
                group.curvatures[j] += rate * (curvature - group.curvatures[j])
                group.slopes[j] += rate * (intercept - group.slopes[j])
        return 0.0


def _group(effects: Effects, target: Target) -> Group:
    curvatures, slopes, centres, spreads, scratch = unshared((5, len(effects.places)))
    prior = unshared(3)
    prior[0] = effects.mean
    return Group(
        count=len(effects.places),
        places=effects.places,
        mean_place=effects.mean_place,
        scale_place=effects.scale_place,
        power=effects.power,
        upper=target.upper[effects.scale_place],
        curvatures=curvatures,
        slopes=slopes,
        prior=prior,
        centres=centres,
        spreads=spreads,
        scratch=scratch,
    )


def standardized(
    target: Target, effects: Sequence[Effects], rng: Rng, clock: Clock
) -> tuple[Target, list[Routine]]:
    """Also the routines that learn h and b, to be run at the start of each sweep."""
    groups, (position, gradient) = [_group(each, target) for each in effects], unshared((2, target.dimension))
    views = Views(
        size=target.dimension,
        count=len(groups),
        groups=groups,
        inner=target.position,
        outer=position,
        inner_gradient=target.gradient,
        outer_gradient=gradient,
    )
    shared: dict[str, Any] = {
        "clock": clock,
        "rng": rng,
        "pull": target.pull,
        "density": target.density_and_gradient,
    }
    shared |= {"position": target.position, "gradient": target.gradient}
    until = math.ceil(LEARNING_SHARE * clock.burn_in)
    learners: list[Routine] = [LearnLikelihood(group=each, until=until, **shared) for each in groups]
    inward = ToEffects(views=views)
    in_turn(*learners)()
    return replace(
        target,
        position=position,
        gradient=gradient,
        density=in_turn(inward, target.density),
        density_and_gradient=in_turn(inward, target.density_and_gradient, CarryGradient(views=views)),
        pull=in_turn(target.pull, ToStandard(views=views)),
        push=in_turn(inward, target.push),
        exclusive=False,
    ), learners
