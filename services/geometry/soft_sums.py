"""A penalty on the sum of many effects, as in `sum(phi) ~ normal(0, 0.001 * N)`, which fills their Hessian.

It is moved on to one more effect, the slack, with which they sum to zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.samplers.climb import tabulate
from services.samplers.jumps import Copy
from services.samplers.target import Target


@dataclass(frozen=True)
class SoftSum:
    effects: Ints
    precision: float


def soft_sums(target: Target, variables: Sequence[Ints]) -> Iterator[SoftSum]:
    """Variables in which a step of one element changes the slope in most others alike."""
    for places in (each for each in variables if len(each) > 3):
        points = np.zeros((3, target.dimension))
        points[1, places[0]] = points[2, places[-1]] = 1
        gradients = tabulate(target, points, with_gradient=True)[1][:, places]
        changes = gradients[0] - gradients[1:]
        if (common := np.median(changes)) > 0 and np.isclose(changes, common, 1e-6, 0).mean() > 0.5:
            yield SoftSum(places, float(common))


class _Slack(Routine):
    """Sets the slack; or trades the penalty on the sum for that on the slack, gradient and all."""

    count: int
    effects: Ints
    place: int
    precision: float
    position: Floats
    gradient: Floats
    is_setting: int

    def run(self) -> float:
        total = 0.0
        for i in range(self.count):
            total += self.position[self.effects[i]]
        if self.is_setting:
            self.position[self.place] = -total
            return 0.0
        for i in range(self.count):
            self.gradient[self.effects[i]] += self.precision * total
        self.gradient[self.place] = -self.precision * self.position[self.place]
        return self.precision * (total**2 - self.position[self.place] ** 2) / 2


def with_slack(target: Target, sums: Sequence[SoftSum]) -> Target:
    """The slacks come last."""
    if not sums:
        return target
    size, unbounded = target.dimension, np.full(len(sums), np.inf)
    position, gradient = unshared((2, size + len(sums)))
    trading, setting = (
        [
            _Slack(
                count=len(each.effects),
                **vars(each),
                place=place,
                position=position,
                gradient=gradient,
                is_setting=is_setting,
            )
            for place, each in enumerate(sums, size)
        ]
        for is_setting in (0, 1)
    )
    outward = Copy(count=size, source=position, destination=target.position)
    slopes = Copy(count=size, source=target.gradient, destination=gradient)
    return replace(
        target,
        lower=np.append(target.lower, -unbounded),
        upper=np.append(target.upper, unbounded),
        position=position,
        gradient=gradient,
        density=in_turn(outward, target.density, *trading),
        density_and_gradient=in_turn(outward, target.density_and_gradient, slopes, *trading),
        pull=in_turn(target.pull, Copy(count=size, source=target.position, destination=position), *setting),
        push=in_turn(outward, target.push),
    )
