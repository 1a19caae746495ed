"""`auto` for a Stan program: NUTS, in coordinates that suit it, and beside cheaper leaps where those do."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from services.compiled.frames import Ints, Routine, in_turn
from services.compiled.rng import Rng
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.ellipse import MOST_DIMENSIONS, with_ellipses
from services.samplers.nuts import nuts_step
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.stan.hierarchy import Effects
from services.stan.low_rank import evened
from services.stan.standardization import standardized

# A large model pays in full for shorter steps, having no leaps, so it takes them more gradually.
SMALL_MODEL: dict[str, Any] = {"target_acceptance": 0.85}
LARGE_MODEL: dict[str, Any] = {"target_acceptance": 0.8, "caution": 0.3}
DENSE_BLOCK = 50


def _small_variables_first(names: Sequence[str]) -> tuple[Ints, int]:
    """An order of the coordinates, and how many at its head are whole variables that fit a dense block."""
    _, variables, counts = np.unique(
        [name.partition("[")[0] for name in names], return_inverse=True, return_counts=True
    )
    order = np.lexsort((variables, counts[variables]))
    return order, int((variables[order[:DENSE_BLOCK]] != variables[order[DENSE_BLOCK]]).sum())


def _least_acceptance(size: int) -> float:
    """For leaps to be trusted. On a normal density they were measured at 0.97 - 0.023 size.

    Far below that the shape is wrong: at 0.64 in 4 dimensions they all but missed a tail of 1%.
    """
    return max(0.88 - 0.032 * size, 0.55)


def auto_step(
    target: Target, effects: Sequence[Effects], rng: Rng, clock: Clock, max_depth: int = 10
) -> Step:
    size, block, learners = target.dimension, 0, list[Routine]()
    reports: dict[str, Callable[[], Any]] = {}
    if effects:
        target, learners = standardized(target, effects, rng, clock)
        reports["standardized"] = lambda: [each.name for each in effects]
    options = LARGE_MODEL if size > DENSE_UP_TO else SMALL_MODEL
    if size > DENSE_UP_TO:
        order, block = _small_variables_first(target.names)
        target, more, reports["low_rank_axes"] = evened(target, order, clock)
        learners += more
    nuts = nuts_step(target, rng, clock, max_depth=max_depth, dense_block=block, cautious=True, **options)
    routine = nuts.routine
    if size <= MOST_DIMENSIONS:
        routine, reports["share_left_to_ellipses"] = with_ellipses(
            routine, target, size, rng, clock, _least_acceptance(size), leaps=True
        )
    return replace(
        nuts,
        routine=in_turn(*learners, routine),
        settings=lambda: nuts.settings() | {name: report() for name, report in reports.items()},
    )
