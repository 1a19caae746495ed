"""NUTS for a density with no more structure, beside cheaper moves where its dimensions are few."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from services.compiled.frames import Routine, in_turn
from services.compiled.rng import Rng
from services.samplers.ellipse import MOST_DIMENSIONS, with_ellipses
from services.samplers.nuts import nuts_step
from services.samplers.step import Clock, Step
from services.samplers.target import Target


def gradient_step(
    target: Target,
    learners: Sequence[Routine],
    rng: Rng,
    clock: Clock,
    least_jump: float,
    leaps: bool,
    **options: Any,
) -> Step:
    """`learners` tune the target's coordinates. `options` are those of `nuts_step`."""
    nuts = nuts_step(target, rng, clock, **options)
    if target.dimension > MOST_DIMENSIONS:
        return replace(nuts, routine=in_turn(*learners, nuts.routine))
    routine, share = with_ellipses(nuts.routine, target, target.dimension, rng, clock, least_jump, leaps)
    return replace(
        nuts,
        routine=in_turn(*learners, routine),
        settings=lambda: nuts.settings() | {"share_left_to_ellipses": share()},
    )
