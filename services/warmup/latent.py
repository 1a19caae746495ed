"""Starts a chain on a sparse factor, refits its coordinates in burn-in, and shares out its moves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from services.compiled.callback import callback
from services.compiled.frames import Floats, Routine, unshared
from services.compiled.rng import Rng
from services.geometry.laplace import Laplace, disperse
from services.geometry.sparse_factor import SparseFactor
from services.samplers.adaptation import DENSE_UP_TO, Tuner, moments, restart
from services.samplers.ellipse import RECOIL, new_ellipse
from services.samplers.latent import BothWays, LatentSweep
from services.samplers.metric import Metric, adaptive_metric
from services.samplers.nuts import discounted, new_nuts, nuts_settings
from services.samplers.rotation import LONGEST_TURN, Rotation
from services.samplers.step import Clock, Step
from services.samplers.trajectory import new_trajectory

METHOD = "latent_gaussian"
STAGES = (0.07, 0.25, 0.7)  # their ends, as shares of burn-in
WINDOW, STRIDE, WINDOW_CELLS = 16, 3, 200_000  # draws for the stand-in, which are part of each checkpoint
MOST_LEAPING = 24  # hyperparameters
MOST_LEAPS, LEAST_ACCEPTANCE = 4, 0.25
NUTS_SHARE = 0.1  # of the work, where the moves in turn are the better
SHORTEST_PERIOD, LONGEST_PERIOD = 4, 64
ROTATION_ACCEPTANCE, NUTS_ACCEPTANCE, MAX_DEPTH = 0.85, 0.8, 10
PRIOR_DRAWS = 10  # what the last covariance is worth, beside new draws


def _shares(sweep: LatentSweep, gradient: float, factor: float) -> tuple[int, int]:
    """The period and the leaps that give most effective draws for their work, given that of the parts."""
    steps = sweep.steps / sweep.trajectories if sweep.trajectories else 7
    together = (steps + 1) * (gradient + 3 * factor)
    rotation = (LONGEST_TURN / sweep.rotation.tuner.scale + 0.5) * gradient
    acceptance = sweep.acceptance / sweep.tries if sweep.tries else 1.0

    def work(leaps: int) -> float:
        return rotation + leaps * (gradient / 2 + factor) * bool(sweep.ellipse.size)

    def efficiency(leaps: int) -> float:
        """Later leaps gain less, since z has not moved. Each sweep has to be worth storing, too."""
        moved = math.sqrt(acceptance) * (1 - (1 - math.sqrt(acceptance)) ** leaps)
        return (moved / (2 - moved)) ** 1.5 / work(leaps)

    leaps = max(range(1, MOST_LEAPS + 1), key=efficiency)
    if acceptance < LEAST_ACCEPTANCE or efficiency(leaps) * together < 0.6:
        return 1, 1
    return int(np.clip(together / work(leaps) / NUTS_SHARE, SHORTEST_PERIOD, LONGEST_PERIOD)), leaps


class _Tuning:
    """It keeps nothing of its own, so that a checkpoint has all."""

    def __init__(self, factor: SparseFactor, sweep: LatentSweep, ends: Sequence[int]) -> None:
        self._factor, self._sweep, self._ends = factor, sweep, ends

    def shape(self, centre: Floats, factor: Floats) -> None:
        ellipse, metric = self._sweep.ellipse, self._sweep.nuts.trajectory.metric
        ellipse.centre[:] = centre
        ellipse.factor[:] = metric.factor[:] = factor.reshape(-1)
        metric.transposed[:] = factor.T.reshape(-1)

    def _reshape(self) -> None:
        draws, ellipse = self._sweep.hypers, self._sweep.ellipse
        last, total = ellipse.factor.reshape(draws.size, -1), draws.count + PRIOR_DRAWS * draws.size
        covariance = (draws.products.reshape(last.shape) + PRIOR_DRAWS * draws.size * last @ last.T) / total
        centre = ellipse.centre + (draws.mean - ellipse.centre) * draws.count / total
        self.shape(centre, np.linalg.cholesky(covariance))

    def __call__(self) -> None:
        factor, sweep = self._factor, self._sweep
        stage = self._ends.index(sweep.stage_end)
        sweep.stage_end = [*self._ends, 0][stage + 1]
        if gauge := factor.levels.gauge:
            weights = gauge().measure(sweep.window.reshape(sweep.window_length, -1))
            if np.isfinite(weights).all():
                factor.weights += (weights - factor.weights) * 2 / (2 + stage)
                sweep.ellipse.last_position[0] = np.nan
                restart(sweep.rotation.tuner)
        if factor.hierarchy.hypers > MOST_LEAPING:
            return
        sweep.period, sweep.leaps = _shares(sweep, factor.levels.target.work, factor.work)
        if sweep.stage_end:  # until the last stage, both ways of moving are kept in use and in tune
            sweep.period = max(sweep.period, SHORTEST_PERIOD)
        sweep.tries = sweep.trajectories = sweep.steps = 0
        sweep.acceptance = 0.0
        if sweep.ellipse.size:
            self._reshape()


def _metric(
    laplace: Laplace, size: int, clock: Clock, tuner: Tuner, position: Floats, gradient: Floats
) -> tuple[Metric, list[Routine]]:
    """Few hyperparameters share the leaps' fit. Many are left to NUTS's own learning."""
    count, scales = len(laplace.centre), np.ones(size)
    if count <= MOST_LEAPING:
        factor, transposed = unshared((2, count * count))
        return Metric(size=size, block=count, dense=1, scales=scales, factor=factor, transposed=transposed), []
    scales[:count] = np.linalg.norm(laplace.factor.reshape(count, -1), axis=1)
    return adaptive_metric(scales, count * (count <= DENSE_UP_TO), count, clock, tuner, position, gradient)


def _block_step(factor: SparseFactor, laplace: Laplace, rng: Rng, clock: Clock) -> Step:
    target, count, size = factor.target, factor.hierarchy.hypers, factor.hierarchy.pattern.size
    few, tuner = count <= MOST_LEAPING, Tuner(target=NUTS_ACCEPTANCE, scale=0.5)
    position, gradient = unshared((2, target.dimension))
    metric, learners = _metric(laplace, target.dimension, clock, tuner, position, gradient)
    trajectory = new_trajectory(target, rng, metric, tuner, position, gradient, MAX_DEPTH, rotated=size)
    # The sweep itself says when a density that they have kept is stale.
    lasting = replace(target, exclusive=True)
    nuts = new_nuts(lasting, clock, trajectory, learners, MAX_DEPTH, cautious=True)
    ellipse = new_ellipse(lasting, count * few, rng, leaps=True)
    ellipse.leaps[0].recoil = RECOIL
    length = int(np.clip(WINDOW_CELLS // target.dimension, 4, WINDOW))
    stride = max(1, min(STRIDE, int(STAGES[0] * clock.burn_in) // length))
    ends = [end for share in STAGES if (end := int(share * clock.burn_in)) >= length * stride]
    sweep = LatentSweep(
        clock=clock,
        pull=factor.levels.target.pull,
        standardize=factor.transform.inverse,
        push=target.push,
        keep=factor.keep,
        rotation=Rotation(
            rng=rng,
            tuner=Tuner(target=ROTATION_ACCEPTANCE, scale=0.8),
            size=size,
            position=target.position[count:],
            gradient=target.gradient[count:],
            density=target.density,
            density_and_gradient=factor.given_hypers.density_and_gradient,
            ellipse=ellipse,
            start=unshared(size),
            momentum=unshared(size),
        ),
        ellipse=ellipse,
        nuts=nuts,
        period=2 * SHORTEST_PERIOD if few else 1,
        leaps=1,
        retune=Routine(),
        stage_end=ends[0] if ends else 0,
        hypers=moments(count * few, dense=True),
        inner=factor.levels.target.position,
        window_length=length,
        stride=stride,
        window=unshared(length * target.dimension * bool(ends)),
    )
    tuning = _Tuning(factor, sweep, ends)
    sweep.retune = callback(tuning)
    if few:
        tuning.shape(laplace.centre, laplace.factor)

    def settings() -> dict[str, Any]:
        return {
            "effects": size,
            "hyperparameters": count,
            "factor_entries": len(factor.hierarchy.pattern.keys),
            "integrated_out": not factor.levels.gauge,
            "share_left_to_nuts": 1 / sweep.period,
            "leaps": sweep.leaps * (sweep.period > 1),
            "leap_acceptance": sweep.acceptance / max(sweep.tries, 1),
            "rotation_step": min(sweep.rotation.tuner.scale, LONGEST_TURN),
        } | {name: value for name, value in nuts_settings(nuts).items() if name != "metric"}

    return Step(sweep, METHOD, target.names, settings, True, partial(discounted, nuts))


def latent_step(factors: Sequence[SparseFactor], laplaces: Sequence[Laplace], rng: Rng, clock: Clock) -> Step:
    """For blocks that take turns. It moves the chain to a dispersed draw from their approximations."""
    generator, steps = np.random.default_rng(rng.words.view(np.uint64)), []
    for factor, laplace in zip(factors, laplaces, strict=True):
        disperse(factor, laplace, generator)
        steps.append(_block_step(factor, laplace, rng, clock))
    if len(steps) == 1:
        return steps[0]

    def settings() -> dict[str, Any]:
        each = [step.settings() for step in steps]
        return {name: [one[name] for one in each] for name in each[0]} | {"blocks": len(steps)}

    return Step(
        BothWays(clock=clock, count=len(steps), routines=[step.routine for step in steps]),
        METHOD,
        list(dict.fromkeys(name for step in steps for name in step.parameters)),
        settings,
        True,
        lambda: sum(step.discounted() for step in steps),
    )
