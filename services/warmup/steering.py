"""How NUTS is steered: its depth and step in burn-in, and slices where its trajectories are in trouble."""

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
MOST_CAUTIOUS = 0.95  # a target acceptance; past it, halving the few steps that need it is cheaper
# Where this share of burn-in's trajectories is in trouble, slices run beside NUTS, along so many axes.
TROUBLED_ONE_IN, SLICED_AXES = 20, 16
STEPS_PER_AXIS = 20  # at which a trajectory crawls, costing several sweeps of slices


class Steered(Routine):
    """A trajectory that may halve its steps is also steered cautiously. Otherwise only walls trouble it."""

    clock: Clock
    slices: Routine
    nuts: Nuts
    max_depth: int
    may_give_way: int
    troubles: Saved[int] = 0
    sliced: Saved[int] = 0
    given_way: Saved[int] = 0
    off: int = 0
    ceiling: float = MOST_CAUTIOUS

    def run(self) -> float:
        clock, trajectory = self.clock, self.nuts.trajectory
        if self.given_way:
            self.sliced += not tuning(clock)
            return call(self.slices)
        troubled = self.troubles * TROUBLED_ONE_IN > min(clock.iteration, clock.burn_in) and not self.off & 1
        if troubled and clock.backward[0]:
            call(self.slices)
        trajectory.depth_limit = self.max_depth
        if trajectory.halvings or 2 * clock.iteration < clock.burn_in:
            trajectory.depth_limit = min(self.max_depth, FIRST_DEPTH + clock.iteration // DRAWS_PER_DEPTH)
        acceptance = call(self.nuts)
        if troubled and not clock.backward[0]:
            call(self.slices)
            self.nuts.evaluated = 0
        if tuning(clock):
            _learn(self, acceptance)
        return 0.0


@compiled
def _learn(self: Steered, acceptance: float) -> None:
    clock, trajectory, tuner = self.clock, self.nuts.trajectory, self.nuts.trajectory.tuner
    is_troubled = trajectory.blocked != 0
    if trajectory.halvings and 4 * clock.iteration > clock.burn_in:
        if (trajectory.diverged or trajectory.halving[0].was_one_way) and not self.off & 2:
            tuner.target += (self.ceiling - tuner.target) / 2
        is_troubled |= trajectory.steps >= STEPS_PER_AXIS * (trajectory.metric.size + 1)
    self.troubles += is_troubled
    self.given_way = self.may_give_way and 4 * self.troubles > clock.burn_in
    tune(tuner, acceptance, clock.iteration + 1 == clock.burn_in)
    call(self.nuts.learn)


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
    if trajectory.halvings or target.walled:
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
    If it `may_give_way`, slices along every axis replace NUTS once a quarter of burn-in has been in trouble.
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
        share = routine.sliced / max(routine.sliced + routine.nuts.transitions, 1)
        return nuts_settings(routine.nuts) | ({"share_left_to_slices": share} if may_give_way else {})

    return Step(in_turn(target.pull, routine, target.push), "nuts", target.names, settings, tuned=True)
