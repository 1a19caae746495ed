"""How NUTS is steered: its depth and step in burn-in, and slices where it meets walls or crawls."""

from collections.abc import Sequence
from typing import Any, Literal

from services.compiled.frames import Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng
from services.samplers.adaptation import DENSE_UP_TO, Tuner, tune
from services.samplers.metric import adaptive_metric
from services.samplers.nuts import Nuts, nuts_settings
from services.samplers.rescue import slices_along
from services.samplers.step import Clock, Step, tuning
from services.samplers.target import Target
from services.samplers.trajectory import Trajectory, new_trajectory
from services.warmup.first_step import first_step

# While the metric is poor a long trajectory buys little, so the depth allowed grows at first.
FIRST_DEPTH, DRAWS_PER_DEPTH = 4, 25
HALVINGS = 6
# In the last part of burn-in, a trajectory that fails takes the target acceptance halfway to this ceiling.
# Until then halving is guard enough, and past the ceiling it is cheaper than shortening every step.
CAUTIOUS_FROM, MOST_CAUTIOUS = 0.7, 0.95
# Where this share of burn-in's trajectories meets a wall, slices run beside NUTS, along so many axes.
BLOCKED_ONE_IN, SLICED_AXES = 20, 16
STEPS_PER_AXIS = 20  # in the mean trajectory, at which it crawls: it then costs several sweeps of slices


class Steered(Routine):
    """Only a trajectory that may halve its steps is steered cautiously."""

    clock: Clock
    slices: Routine
    nuts: Nuts
    max_depth: int
    may_give_way: int
    blocked: Saved[int] = 0
    late_steps: Saved[int] = 0  # in the cautious part of burn-in
    given_way: Saved[int] = 0

    def run(self) -> float:
        clock, trajectory = self.clock, self.nuts.trajectory
        if self.given_way:
            return call(self.slices)
        is_walled_in = self.blocked * BLOCKED_ONE_IN > min(clock.iteration, clock.burn_in)
        if is_walled_in and clock.backward[0]:
            call(self.slices)
        trajectory.depth_limit = self.max_depth
        if trajectory.halvings or 2 * clock.iteration < clock.burn_in:
            trajectory.depth_limit = min(self.max_depth, FIRST_DEPTH + clock.iteration // DRAWS_PER_DEPTH)
        acceptance = call(self.nuts)
        if is_walled_in and not clock.backward[0]:
            call(self.slices)
            self.nuts.evaluated = 0
        if tuning(clock):
            self.blocked += trajectory.blocked
            if trajectory.halvings and clock.iteration >= CAUTIOUS_FROM * clock.burn_in:
                _take_care(self)
            tune(trajectory.tuner, acceptance, clock.iteration + 1 == clock.burn_in)
            call(self.nuts.learn)
        return 0.0


@compiled
def _take_care(self: Steered) -> None:
    trajectory, tuner = self.nuts.trajectory, self.nuts.trajectory.tuner
    if trajectory.diverged or (trajectory.halving[0].was_one_way and trajectory.metric.size <= DENSE_UP_TO):
        tuner.target += (MOST_CAUTIOUS - tuner.target) / 2
    if not trajectory.diverged:  # or slices would come to hide a region that the user must hear of
        self.late_steps += trajectory.steps
    crawl = STEPS_PER_AXIS * (trajectory.metric.size + 1) * (1 - CAUTIOUS_FROM) * self.clock.burn_in
    self.given_way = self.may_give_way and self.late_steps > crawl


def steered(
    target: Target,
    clock: Clock,
    trajectory: Trajectory,
    learners: Sequence[Routine],
    max_depth: int,
    may_give_way: bool = False,
) -> Steered:
    """It moves the target's position, and neither pulls nor pushes it."""
    axes, slices = target.dimension if may_give_way else min(target.dimension, SLICED_AXES), Routine()
    if may_give_way or target.walled:
        slices = slices_along(trajectory.metric, axes, target, trajectory.rng, clock)
    nuts = Nuts(clock=clock, trajectory=trajectory, learn=in_turn(*learners), exclusive=target.exclusive)
    return Steered(clock=clock, slices=slices, nuts=nuts, max_depth=max_depth, may_give_way=may_give_way)


def nuts_step(
    target: Target,
    rng: Rng,
    clock: Clock,
    *,
    target_acceptance: float = 0.8,
    max_depth: int = 10,
    metric: Literal["auto", "diagonal", "dense"] = "auto",
    dense_block: int = 0,
    halvings: int = 0,
    may_give_way: bool = False,
) -> Step:
    """The chain must be at its start: the first metric and step size are found there.

    Where the metric is not dense throughout, it is so over the first `dense_block` coordinates.
    If it `may_give_way`, slices along every axis replace NUTS if it crawls at the end of burn-in.
    """
    if not (size := target.dimension):
        return Step(Routine(), "nuts", ())
    (scales, step_size), (position, gradient) = first_step(target), unshared((2, size))
    tuner = Tuner(target=target_acceptance, scale=step_size)
    block = size if metric == "dense" or (metric == "auto" and size <= DENSE_UP_TO) else dense_block
    learnt, learners = adaptive_metric(scales, block, size, clock, tuner, position, gradient)
    trajectory = new_trajectory(target, rng, learnt, tuner, position, gradient, max_depth, halvings)
    routine = steered(target, clock, trajectory, learners, max_depth, may_give_way)

    def settings() -> dict[str, Any]:
        sliced = {"share_left_to_slices": float(routine.given_way)}
        return nuts_settings(routine.nuts) | (sliced if may_give_way else {})

    return Step(in_turn(target.pull, routine, target.push), "nuts", target.names, settings, tuned=True)
