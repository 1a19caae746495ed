"""Puts together the sweep of a chain on sparse factors, and disperses its start."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from services.compiled.callback import callback
from services.compiled.frames import Floats, Routine, unshared
from services.compiled.rng import Rng
from services.geometry.laplace import Laplace
from services.geometry.sparse_factor import SparseFactor
from services.samplers.adaptation import DENSE_UP_TO, Tuner
from services.samplers.latent import BothWays, LatentSweep
from services.samplers.leap import Leap
from services.samplers.metric import Metric, adaptive_metric
from services.samplers.mixture import Mixture, mixture
from services.samplers.nuts import nuts_settings
from services.samplers.rotation import LONGEST_TURN, Rotation
from services.samplers.step import Clock, Step
from services.samplers.trajectory import new_trajectory
from services.warmup.latent.marginal import MOST_LEAPING, Fit
from services.warmup.latent.retuning import NUTS_ALONE, NUTS_BESIDE, SHORTEST_PERIOD, STAGES, Retuning
from services.warmup.steering import HALVINGS, Steered, steered

METHOD = "latent_gaussian"
# The draws that a stage keeps are part of each checkpoint.
TRACE, WINDOW, STRIDE, WINDOW_CELLS = 400, 24, 3, 200_000
WATCHED = 8  # effects
ROTATION_ACCEPTANCE, MAX_DEPTH = 0.8, 10


def _disperse(factor: SparseFactor, laplace: Laplace, generator: np.random.Generator) -> None:
    """Moves the chain to a draw twice as wide as the approximation, or as near that as is sane."""
    target, count, factor.weights = factor.target, factor.hierarchy.hypers, laplace.weights
    target.pull()
    target.position[:count], target.position[count:] = laplace.centre, 0
    lowest = target.density() - 10 - 4 * count - target.dimension
    noise = generator.standard_normal(target.dimension)
    for spread in 2.0 ** -np.arange(-1, 20):
        target.position[:count] = laplace.centre + spread * laplace.offset(noise[:count])
        target.position[count:] = min(spread, 1) * noise[count:]
        if -math.inf < lowest < target.density() < math.inf:
            target.push()
            return


def _nuts(factor: SparseFactor, laplace: Laplace, rng: Rng, clock: Clock) -> Steered:
    """Few hyperparameters share the leaps' fit. Many are left to NUTS's own learning."""
    acceptance = NUTS_BESIDE if factor.hierarchy.hypers <= MOST_LEAPING else NUTS_ALONE
    target, count, tuner = factor.target, factor.hierarchy.hypers, Tuner(target=acceptance, scale=0.4)
    (position, gradient), scales = unshared((2, target.dimension)), np.ones(target.dimension)
    learners: list[Routine] = []
    if count <= MOST_LEAPING:
        lower, upper = unshared((2, count * count))
        metric = Metric(size=len(scales), block=count, dense=1, scales=scales, factor=lower, transposed=upper)
    else:
        scales[:count], block = (
            np.linalg.norm(laplace.factor.reshape(count, -1), axis=1),
            count <= DENSE_UP_TO,
        )
        metric, learners = adaptive_metric(scales, count * block, count, clock, tuner, position, gradient)
    trajectory = new_trajectory(
        target, rng, metric, tuner, position, gradient, MAX_DEPTH, HALVINGS, len(scales) - count
    )
    return steered(replace(target, exclusive=False), clock, trajectory, learners, MAX_DEPTH)


def _rotation(factor: SparseFactor, q: Mixture, height: Floats, rng: Rng) -> Rotation:
    target = factor.target
    start, standard, momentum = unshared((3, target.dimension))
    return Rotation(
        rng=rng,
        tuner=Tuner(target=ROTATION_ACCEPTANCE, scale=0.8),
        hypers=q.size,
        size=target.dimension,
        centre=q.centres[0],
        factor=q.factors[0],
        position=target.position,
        gradient=target.gradient,
        density=target.density,
        held_gradient=factor.given_hypers.density_and_gradient,
        joint_gradient=target.density_and_gradient,
        height=height,
        start=start,
        standard=standard,
        momentum=momentum,
    )


def _block_step(factor: SparseFactor, fit: Fit, rng: Rng, clock: Clock) -> Step:
    target, count, height = factor.target, factor.hierarchy.hypers, unshared(1)
    leaping, height[0] = fit.centres.shape[1], np.nan
    q = mixture(target, np.arange(leaping), fit.weights, fit.centres, fit.factors, 6.0 + 3 * leaping)
    length = int(np.clip(WINDOW_CELLS // target.dimension, 4, WINDOW))
    stride = max(1, min(STRIDE, int(STAGES[0] * clock.burn_in) // length))
    ends = [end for share in STAGES if (end := int(share * clock.burn_in)) >= length * stride]
    # Coefficients are eliminated last, and whatever mixes slowly tends to drag them with it.
    traced = np.union1d(np.arange(leaping), np.arange(count, target.dimension)[-WATCHED:])
    nuts = _nuts(factor, fit.laplace, rng, clock)
    sweep = LatentSweep(
        clock=clock,
        pull=factor.levels.target.pull,
        standardize=factor.transform.inverse,
        push=target.push,
        keep=factor.keep,
        height=height,
        rotation=_rotation(factor, q, height, rng),
        leap=Leap(
            rng=rng, q=q, fit=q.numbers, density=target.density, height=height, start=unshared(leaping)
        ),
        nuts=nuts,
        trajectory=nuts.nuts.trajectory,
        period=2 * SHORTEST_PERIOD if leaping == count else 1,
        leaps=bool(leaping),
        retune=Routine(),
        stage_end=ends[0] if ends else 0,
        inner=factor.levels.target.position,
        trace_length=TRACE,
        traced_count=len(traced),
        traced=traced,
        trace=unshared(TRACE * len(traced) * bool(ends)),
        window_length=length * bool(factor.levels.gauge),
        stride=stride,
        window=unshared(length * target.dimension * bool(ends and factor.levels.gauge)),
    )
    retuning = Retuning(factor, sweep, ends)
    sweep.retune = callback(retuning)
    if leaping:
        retuning.share_fit()

    def settings() -> dict[str, Any]:
        return {
            "effects": factor.hierarchy.pattern.size,
            "hyperparameters": count,
            "factor_entries": len(factor.hierarchy.pattern.keys),
            "integrated_out": not factor.levels.gauge,
            "joint_rotations": sweep.rotation.joint,
            "rotations": sweep.rotations,
            "rotation_step": min(sweep.rotation.tuner.scale, LONGEST_TURN),
            "leaps": sweep.leaps,
            "leap_acceptance": sweep.acceptance / max(sweep.tries, 1),
            "share_left_to_nuts": 1 / sweep.period,
        } | {name: value for name, value in nuts_settings(nuts.nuts).items() if name != "metric"}

    return Step(sweep, METHOD, target.names, settings, True)


def latent_step(factors: Sequence[SparseFactor], fits: Sequence[Fit], rng: Rng, clock: Clock) -> Step:
    """For blocks that take turns. It moves the chain to a dispersed draw from their approximations."""
    generator, steps = np.random.default_rng(rng.words.view(np.uint64)), []
    for factor, fit in zip(factors, fits, strict=True):
        _disperse(factor, fit.laplace, generator)
        steps.append(_block_step(factor, fit, rng, clock))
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
    )
