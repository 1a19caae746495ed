"""The no-U-turn sampler as one step of a sweep."""

from typing import Any

from services.compiled.frames import Routine, Saved
from services.compiled.lowering import call
from services.compiled.vectors import copy
from services.samplers.matrices import same
from services.samplers.step import Clock, tuning
from services.samplers.trajectory import Trajectory


class Nuts(Routine):
    """Moves the target's position, and returns the mean acceptance. After burn-in it counts what happened."""

    clock: Clock
    trajectory: Trajectory
    learn: Routine  # the metric; for burn-in to call once it has tuned the step
    exclusive: int
    halved: Saved[int] = 0
    one_way: Saved[int] = 0
    evaluated: Saved[int] = 0
    transitions: Saved[int] = 0
    steps: Saved[int] = 0
    cut_short: Saved[int] = 0

    def run(self) -> float:
        clock, trajectory, size = self.clock, self.trajectory, self.trajectory.metric.size
        if not (self.exclusive and self.evaluated and same(trajectory.trial, trajectory.position, size)):
            copy(trajectory.trial, trajectory.position, size)
            trajectory.log_density = call(trajectory.density)
            copy(trajectory.trial_gradient, trajectory.gradient, size)
            self.evaluated = 1
        acceptance = call(trajectory)
        copy(trajectory.position, trajectory.trial, size)
        if not tuning(clock):
            clock.proposed += 1
            clock.accepted += acceptance
            clock.divergences += trajectory.diverged
            self.transitions += 1
            self.steps += trajectory.steps
            self.cut_short += trajectory.cut_short
            if trajectory.halvings:
                self.halved += trajectory.halving[0].was_used
                self.one_way += trajectory.halving[0].was_one_way
        return acceptance


def nuts_settings(nuts: Nuts) -> dict[str, Any]:
    metric, tuner, transitions = nuts.trajectory.metric, nuts.trajectory.tuner, max(nuts.transitions, 1)
    shape = "dense" if metric.block == metric.size else "partly dense"
    halving = {
        "share_halved": nuts.halved / transitions,
        "share_ended_by_halving": nuts.one_way / transitions,
    }
    return {
        "step_size": tuner.scale,
        "target_acceptance": tuner.target,
        "metric": shape if metric.dense else "diagonal",
        "mean_leapfrog_steps": nuts.steps / transitions,
        "share_at_max_depth": nuts.cut_short / transitions,
    } | (halving if nuts.trajectory.halvings else {})
