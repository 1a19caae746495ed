"""What `auto` gives a density with no more structure, in either language: NUTS, and cheaper moves by it."""

from collections.abc import Sequence
from dataclasses import replace

from services.compiled.frames import Routine, in_turn
from services.compiled.rng import Rng
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.ellipse import MOST_DIMENSIONS
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.warmup.ellipses import with_ellipses
from services.warmup.steering import HALVINGS, nuts_step

ACCEPTANCE = 0.85
MOST_SLICING_WORK = 1e6  # coordinates times the work of a gradient, for slices to stand in for NUTS
LEAPING_WORK = 1000.0  # of a gradient; below it a slice's further evaluations cost less than they gain
LEAST_JUMP = 0.72  # of an elliptical slice: two then give nearly an effective draw, as NUTS does


def gradient_step(
    target: Target, learners: Sequence[Routine], rng: Rng, clock: Clock, dense_block: int, max_depth: int = 10
) -> Step:
    """`learners` tune the target's coordinates."""
    size, leaps = target.dimension, target.work >= LEAPING_WORK
    nuts = nuts_step(
        target,
        rng,
        clock,
        target_acceptance=ACCEPTANCE,
        max_depth=max_depth,
        dense_block=dense_block,
        halvings=HALVINGS,
        may_give_way=size <= DENSE_UP_TO and size * target.work <= MOST_SLICING_WORK,
    )
    if size > MOST_DIMENSIONS:
        return replace(nuts, routine=in_turn(*learners, nuts.routine))
    routine, share = with_ellipses(nuts.routine, target, size, rng, clock, LEAST_JUMP, leaps)
    return replace(
        nuts,
        routine=in_turn(*learners, routine),
        settings=lambda: nuts.settings() | {"share_left_to_ellipses": share()},
    )
