"""The marginal density along a hub, with the groups below it integrated out by Laplace's method.

Given its effects, a scale or a concentration cannot move far, so only this shows its shelf.
"""

import math
from collections.abc import Iterator

import numpy as np

from services.compiled.frames import Floats
from services.samplers.climb import tabulate
from services.warmup.climb.groups import Groups
from services.warmup.climb.ladders import RUNGS
from services.warmup.climb.summits import NEGLIGIBLE, Climber


def _top(climber: Climber, groups: Groups, start: Floats) -> tuple[Floats, float, Floats]:
    """Of the groups: where it is, its height, and their log sds there."""
    moving = ~groups.is_hub & climber.smooth
    top = climber.ascended(start, moving, allowed=40, tolerance=0.02)
    steps = 1e-3 * top.scales * moving * np.random.default_rng(0).choice([-1, 1], len(start))
    gradients = tabulate(climber.target, top.position + np.array([steps, -steps]), with_gradient=True)[1]
    return top.position, top.height, -np.log((np.diff(gradients, axis=0)[0] / (2 * steps))[moving]) / 2


def profile(climber: Climber, groups: Groups, place: int) -> Iterator[tuple[float, float, float, float]]:
    """For home, and then for rungs each way until they are negligible.

    Each has its value, its stride, its log mass, and how far the groups have narrowed, as a mean log.
    """
    home, distances = groups.home, groups.scales[place] * RUNGS / 2
    start, height, at_home = _top(climber, groups, home)
    best = height + at_home.sum() + math.log(1.7 * distances[0])
    yield home[place], 1.7 * distances[0], best, 0.0
    for sign in (1, -1) if math.isfinite(best) else ():
        point = start.copy()
        for distance in distances:
            point[place] = home[place] + sign * distance
            point, height, logs = _top(climber, groups, point)
            if not math.isfinite(mass := height + logs.sum() + math.log(distance / 3)):
                break
            yield point[place], distance / 3, max(mass, best + 5 * NEGLIGIBLE), (at_home - logs).mean()
            if mass < (best := max(best, mass)) + NEGLIGIBLE:
                break
