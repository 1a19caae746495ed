"""Random-walk Metropolis: the step is scale x L x e."""

import math
from typing import Any, Literal

import numpy as np

from services.compiled.frames import Floats, Routine, unshared
from services.compiled.rng import Rng, gamma, normal, uniform
from services.compiled.vectors import add_scaled, copy
from services.samplers.adaptation import Moments, Tuner, forget, moments, observe, restart
from services.samplers.matrices import cholesky
from services.samplers.metric import Metric, apply
from services.samplers.metropolis import metropolis
from services.samplers.step import Clock, Step
from services.samplers.target import Target

DISTRIBUTIONS = ("normal", "uniform", "student_t")
NORMAL, UNIFORM, STUDENT_T = range(3)
DEGREES_OF_FREEDOM = 4.0
SHOWN_UP_TO = 10  # dimensions, for the covariance in the result


class Walk(Routine):
    rng: Rng
    distribution: int
    shape: Metric
    tuner: Tuner
    position: Floats
    noise: Floats
    step: Floats

    def run(self) -> float:
        for i in range(self.shape.size):
            self.noise[i] = 2 * uniform(self.rng) - 1 if self.distribution == UNIFORM else normal(self.rng)
            if self.distribution == STUDENT_T:
                self.noise[i] *= math.sqrt(DEGREES_OF_FREEDOM / 2 / gamma(self.rng, DEGREES_OF_FREEDOM / 2))
        apply(self.shape, self.shape.factor, self.noise, self.step)
        add_scaled(self.step, self.tuner.scale, self.position, self.shape.size)
        return 0.0


class LearnCovariance(Routine):
    """From two windows of burn-in, each pooled with the first guess as if that were `guess_weight` draws."""

    clock: Clock
    start: int
    middle: int
    end: int
    shape: Metric
    tuner: Tuner
    position: Floats
    draws: Moments
    guess: Floats
    guess_weight: float

    def run(self) -> float:
        draws, shape, done = self.draws, self.shape, self.clock.iteration + 1
        if not self.start < done <= self.end:
            return 0.0
        observe(draws, self.position)
        if done == self.middle or done == self.end:
            cells = shape.size * shape.size if shape.dense else shape.size
            for i in range(cells):
                draws.products[i] = (draws.products[i] + self.guess_weight * self.guess[i]) / (
                    draws.count + self.guess_weight
                )
            if not shape.dense:
                for i in range(cells):
                    shape.scales[i] = math.sqrt(draws.products[i])
            elif cholesky(draws.products, shape.size):
                copy(draws.products, shape.factor, cells)
            forget(draws)
            restart(self.tuner)
        return 0.0


def random_walk_step(
    target: Target,
    rng: Rng,
    clock: Clock,
    factor: Floats,
    *,
    adaptive: bool = False,
    distribution: str = "normal",
    scale: float | Literal["auto"] = "auto",
    target_acceptance: float = 0.3,
) -> Step:
    """`factor` is L, or its diagonal as a vector; if `adaptive`, it is only the first guess."""
    size, dense, nothing = target.dimension, factor.ndim == 2, np.empty(0)
    factor = np.array(factor, order="C")
    shape = Metric(
        size=size,
        block=size,
        dense=dense,
        scales=nothing if dense else factor,
        factor=factor if dense else nothing,
        transposed=nothing,
    )
    tuner = Tuner(target=target_acceptance, scale=2.38 / math.sqrt(size) if scale == "auto" else scale)
    walk = Walk(
        rng=rng,
        distribution=DISTRIBUTIONS.index(distribution),
        shape=shape,
        tuner=tuner,
        position=target.position,
        noise=unshared(size),
        step=unshared(size),
    )

    def covariance() -> Floats:
        with np.errstate(over="ignore"):
            return factor @ factor.T if dense else factor**2

    learn = None
    if adaptive:
        start, middle, end = (int(share * clock.burn_in) for share in (0.15, 0.4, 0.7))
        learn = LearnCovariance(
            clock=clock,
            start=start,
            middle=middle,
            end=end,
            shape=shape,
            tuner=tuner,
            position=target.position,
            draws=moments(size, dense),
            guess=covariance(),
            # A walk takes about 3 x size steps to make one independent draw.
            guess_weight=15.0 * size * (size if dense else 1),
        )

    def settings() -> dict[str, Any]:
        tuned: dict[str, Any] = {"scale": tuner.scale, "distribution": distribution}
        if size <= SHOWN_UP_TO:
            tuned["covariance"] = (covariance() if dense else np.diag(covariance())).tolist()
        return tuned

    routine = metropolis(target, rng, clock, walk, tuner if scale == "auto" else None, learn)
    return Step(routine, "random_walk", target.names, settings, tuned=True)
