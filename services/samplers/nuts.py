"""The no-U-turn sampler as one step of a sweep, with its tuning in burn-in."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from services.compiled.frames import Floats, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng
from services.compiled.vectors import copy
from services.samplers.adaptation import DENSE_UP_TO, Tuner, tune
from services.samplers.matrices import same
from services.samplers.metric import adaptive_metric
from services.samplers.rescue import slices_along
from services.samplers.step import Clock, Step, tuning
from services.samplers.target import Target
from services.samplers.trajectory import Trajectory, new_trajectory

# While the metric is poor a long trajectory buys little, so the depth allowed grows at first.
FIRST_DEPTH = 4
DRAWS_PER_DEPTH = 25
PROBES = 4
# Where this share of burn-in's trajectories is in trouble, slices run beside NUTS, along so many axes.
TROUBLED_ONE_IN, SLICED_AXES = 20, 16
LONG_TRAJECTORY = 127
CAUTION, MOST_CAUTIOUS = 0.5, 0.99
# Once divergences have raised the target past WARY, a trajectory crawls if it takes this many steps for
# each axis. A sweep of slices costs a tenth of that.
WARY, STEPS_PER_AXIS, MOST_CRAWLS = 0.97, 20, 10


class Nuts(Routine):
    clock: Clock
    trajectory: Trajectory
    learn: Routine
    max_depth: int
    exclusive: int
    cautious: int
    caution: float
    may_give_way: int
    slices: Routine
    troubles: Saved[int] = 0
    crawls: Saved[int] = 0
    given_way: Saved[int] = 0
    shortened: Saved[int] = 0
    sliced: Saved[int] = 0
    evaluated: Saved[int] = 0
    transitions: Saved[int] = 0
    steps: Saved[int] = 0
    cut_short: Saved[int] = 0

    def run(self) -> float:
        clock, trajectory, size = self.clock, self.trajectory, self.trajectory.metric.size
        if self.given_way:
            self.sliced += 1
            return call(self.slices)
        troubled = self.troubles * TROUBLED_ONE_IN > min(clock.iteration, clock.burn_in)
        if troubled and clock.backward[0]:
            call(self.slices)
        if not (self.exclusive and self.evaluated and same(trajectory.trial, trajectory.position, size)):
            copy(trajectory.trial, trajectory.position, size)
            trajectory.log_density = call(trajectory.density)
            copy(trajectory.trial_gradient, trajectory.gradient, size)
            self.evaluated = 1
        trajectory.depth_limit = self.max_depth
        if self.cautious or 2 * clock.iteration < clock.burn_in:
            trajectory.depth_limit = min(self.max_depth, FIRST_DEPTH + clock.iteration // DRAWS_PER_DEPTH)
        acceptance = call(trajectory)
        copy(trajectory.position, trajectory.trial, size)
        if troubled and not clock.backward[0]:
            call(self.slices)
            self.evaluated = 0
        if tuning(clock):
            _tune(self, acceptance)
        else:
            self.given_way = self.may_give_way and trajectory.diverged
            if trajectory.diverged and self.cautious and not (self.may_give_way or self.shortened):
                self.shortened, trajectory.tuner.scale = 1, trajectory.tuner.scale * (1 - self.caution)
            clock.proposed += 1
            clock.accepted += acceptance
            clock.divergences += trajectory.diverged
            self.transitions += 1
            self.steps += trajectory.steps
            self.cut_short += trajectory.cut_short
        return 0.0


@compiled
def _tune(self: Nuts, acceptance: float) -> None:
    clock, trajectory = self.clock, self.trajectory
    diverged = self.cautious and trajectory.diverged and 4 * clock.iteration > clock.burn_in
    if diverged:
        trajectory.tuner.target += self.caution * (MOST_CAUTIOUS - trajectory.tuner.target)
    self.troubles += trajectory.blocked or diverged or (self.cautious and trajectory.steps >= LONG_TRAJECTORY)
    last = clock.iteration + 1 == clock.burn_in
    if trajectory.tuner.target > WARY and trajectory.steps >= STEPS_PER_AXIS * (trajectory.metric.size + 1):
        self.crawls += 1
    self.given_way = self.may_give_way and (
        (last and 4 * self.troubles > clock.burn_in) or self.crawls >= MOST_CRAWLS
    )
    tune(trajectory.tuner, acceptance, last)
    call(self.learn)


def _evaluate(target: Target, position: Floats) -> tuple[float, Floats]:
    target.position[:] = position
    return target.density_and_gradient(), target.gradient.copy()


def _first_scales(target: Target, start: Floats, gradient: Floats, generator: np.random.Generator) -> Floats:
    """From how the gradient changes over a few small moves, so that units do not matter."""
    scales = np.clip(np.nan_to_num(abs(gradient) ** -0.5, nan=1.0, posinf=1.0), 1e-100, 1e100)
    shrink, probes = 0.25, 0
    for _ in range(40):
        moves = np.maximum(shrink * scales, 1e-13 * abs(start)) * generator.choice(
            [-1.0, 1.0], (2, len(start))
        )
        densities, gradients = zip(*(_evaluate(target, start + move) for move in moves), strict=True)
        if not np.isfinite(densities).all():
            shrink /= 4
            continue
        found = np.sqrt(np.hypot(*moves) / np.hypot(*(gradients - gradient)))
        scales = np.where((found > 0) & (found < np.inf), found, scales)
        if (probes := probes + 1) == PROBES:
            break
    return scales


def _first_step_size(
    target: Target,
    start: Floats,
    density: float,
    gradient: Floats,
    scales: Floats,
    generator: np.random.Generator,
) -> float:
    """Halved until a leapfrog step either way keeps its energy."""
    step, momentum = len(start) ** -0.25, generator.standard_normal(len(start))
    for _ in range(60):
        errors = []
        for half in (momentum + step / 2 * scales * gradient, step / 2 * scales * gradient - momentum):
            moved, slope = _evaluate(target, start + step * scales * half)
            after = half + step / 2 * scales * slope
            errors.append(density - moved + (after @ after - momentum @ momentum) / 2)
        if all(-math.inf < error < 0.5 for error in errors):
            return step
        step /= 2
    return 0.1  # the start itself is at fault; another step of the sweep may yet move it


def nuts_step(
    target: Target,
    rng: Rng,
    clock: Clock,
    *,
    target_acceptance: float = 0.8,
    max_depth: int = 10,
    metric: Literal["auto", "diagonal", "dense"] = "auto",
    dense_block: int = 0,
    cautious: bool = False,
    caution: float = CAUTION,
    may_give_way: bool = False,
) -> Step:
    """The chain must be at its start: the first metric and step size are found there.

    Where the metric is not dense throughout, it is so over the first `dense_block` coordinates.
    If `cautious`, each divergence in the later part of burn-in raises the target acceptance, and
    frequent trouble brings in slices. If it `may_give_way`, slices along every axis replace NUTS for
    good after a troubled burn-in, or at the first divergence, which is then `discounted`. If it may not,
    the first divergence shortens the step for good, and is discounted likewise. `caution` is the share
    by which the step is shortened, and by which the target nears its ceiling.
    """
    size, generator = target.dimension, np.random.default_rng(0)
    if size == 0:
        return Step(Routine(), "nuts", ())
    target.pull()
    start, gradient = unshared((2, size))
    start[:] = target.position
    with np.errstate(all="ignore"):
        density, gradient[:] = _evaluate(target, start)
        scales = _first_scales(target, start, gradient, generator)
        step_size = _first_step_size(target, start, density, gradient, scales, generator)
    target.position[:] = start
    target.push()

    tuner = Tuner(target=target_acceptance, scale=step_size)
    block = size if metric == "dense" or (metric == "auto" and size <= DENSE_UP_TO) else dense_block
    learnt, learners = adaptive_metric(scales, block, size, clock, tuner, start, gradient)
    trajectory = new_trajectory(target, rng, learnt, tuner, start, gradient, max_depth)
    nuts = new_nuts(target, clock, trajectory, learners, max_depth, cautious, caution, may_give_way)
    routine = in_turn(target.pull, nuts, target.push)
    return Step(routine, "nuts", target.names, partial(nuts_settings, nuts), True, partial(discounted, nuts))


def new_nuts(
    target: Target,
    clock: Clock,
    trajectory: Trajectory,
    learners: Sequence[Routine],
    max_depth: int,
    cautious: bool,
    caution: float = CAUTION,
    may_give_way: bool = False,
) -> Nuts:
    """It moves the target's position, and neither pulls nor pushes it."""
    axes = target.dimension if may_give_way else min(target.dimension, SLICED_AXES)
    has_slices = cautious or target.walled
    return Nuts(
        clock=clock,
        trajectory=trajectory,
        learn=in_turn(*learners),
        max_depth=max_depth,
        exclusive=target.exclusive,
        cautious=cautious,
        caution=caution,
        may_give_way=may_give_way,
        slices=slices_along(trajectory.metric, axes, target, trajectory.rng, clock)
        if has_slices
        else Routine(),
    )


def nuts_settings(nuts: Nuts) -> dict[str, Any]:
    metric, tuner, transitions = nuts.trajectory.metric, nuts.trajectory.tuner, max(nuts.transitions, 1)
    shape = "dense" if metric.block == metric.size else "partly dense"
    return {
        "step_size": tuner.scale,
        "target_acceptance": tuner.target,
        "metric": shape if metric.dense else "diagonal",
        "mean_leapfrog_steps": nuts.steps / transitions,
        "share_at_max_depth": nuts.cut_short / transitions,
    } | ({"share_left_to_slices": nuts.sliced / (nuts.sliced + transitions)} if nuts.may_give_way else {})


def discounted(nuts: Nuts) -> int:
    return int(nuts.shortened or (nuts.given_way and nuts.transitions > 0))
