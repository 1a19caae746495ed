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


def _marginal(climber: Climber, groups: Groups, start: Floats) -> tuple[Floats, float]:
    """The groups' top, and the log mass about it if they are independent."""
    moving = ~groups.is_hub & climber.smooth
    top = climber.ascended(start, moving, allowed=40, tolerance=0.02)
    steps = 1e-3 * top.scales * moving * np.random.default_rng(0).choice([-1, 1], len(start))
    gradients = tabulate(climber.target, top.position + np.array([steps, -steps]), with_gradient=True)[1]
    bends = (np.diff(gradients, axis=0)[0] / (2 * steps))[moving]
    height = top.height - np.log(bends).sum() / 2
    return top.position, float(height) if math.isfinite(height) else -math.inf


def profile(climber: Climber, groups: Groups, place: int) -> Iterator[tuple[float, float, float]]:
    """The values, strides and log masses of rungs: first home's, then each way until they are negligible."""
    home, distances = groups.home, groups.scales[place] * RUNGS[1:]
    start, height = _marginal(climber, groups, home)
    yield home[place], 1.7 * distances[0], (best := height + math.log(1.7 * distances[0]))
    for sign in (1, -1) if math.isfinite(height) else ():
        point = start.copy()
        for distance in distances:
            point[place] = home[place] + sign * distance
            point, height = _marginal(climber, groups, point)
            best = max(best, mass := height + math.log(distance / 3))
            if not mass > best + NEGLIGIBLE:
                break
            yield point[place], distance / 3, mass
