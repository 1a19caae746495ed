"""What the simulators have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from services.compiled.frames import Ints

Simulated = tuple[str, dict[str, Any]]
"""The names to monitor, and the data of both texts."""
Simulator = Callable[[Generator, float], Simulated]


def scaled(scale: float, *sizes: int) -> list[int]:
    return [max(2, round(scale * size)) for size in sizes]


def memberships(random: Generator, groups: int, members: int) -> Ints:
    """Each member's group, from 0. Groups differ in size as real ones do, and a few may be empty."""
    weights = random.lognormal(0, 0.6, groups)
    return random.choice(groups, members, p=weights / weights.sum())


def places(chosen: Any) -> Ints:
    """Where `chosen` is true, counted from 1."""
    return np.flatnonzero(chosen) + 1
