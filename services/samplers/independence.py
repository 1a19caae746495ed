"""Independence chains: candidates from the prior, a beta distribution or a multivariate t."""

import math

import numpy as np

from services.compiled.frames import Floats, Routine, unshared
from services.compiled.lowering import call
from services.compiled.rng import Rng, gamma, logit_beta, normal
from services.compiled.vectors import add_scaled, dot
from services.samplers.matrices import multiply, solve_lower
from services.samplers.metropolis import metropolis
from services.samplers.step import Clock, Step
from services.samplers.target import Target

DEGREES_OF_FREEDOM = 4.0


class FromPrior(Routine):
    draw: Routine
    pull: Routine

    def run(self) -> float:
        call(self.draw)
        call(self.pull)
        return 0.0


class FromBeta(Routine):
    """On the logit scale, where the density is x^a (1 - x)^b."""

    rng: Rng
    size: int
    a: float
    b: float
    position: Floats

    def run(self) -> float:
        correction = 0.0
        for i in range(self.size):
            old, new = self.position[i], logit_beta(self.rng, self.a, self.b)
            correction += self.a * (np.logaddexp(0.0, -new) - np.logaddexp(0.0, -old))
            correction += self.b * (np.logaddexp(0.0, new) - np.logaddexp(0.0, old))
            self.position[i] = new
        return correction


class FromStudent(Routine):
    rng: Rng
    size: int
    degrees: float
    centre: Floats
    factor: Floats
    position: Floats
    noise: Floats

    def run(self) -> float:
        size, noise = self.size, self.noise
        for i in range(size):
            noise[i] = self.position[i] - self.centre[i]
        solve_lower(self.factor, noise, size)
        old = dot(noise, noise, size)
        spread = math.sqrt(self.degrees / 2 / gamma(self.rng, self.degrees / 2))
        for i in range(size):
            noise[i] = spread * normal(self.rng)
        multiply(self.factor, noise, self.position, size)
        add_scaled(self.centre, 1.0, self.position, size)
        return (
            (self.degrees + size)
            / 2
            * math.log((self.degrees + dot(noise, noise, size)) / (self.degrees + old))
        )


def prior_step(likelihood: Target, prior_draw: Routine, rng: Rng, clock: Clock) -> Step:
    """The prior cancels from the ratio, so the target is the likelihood alone."""
    routine = metropolis(likelihood, rng, clock, FromPrior(draw=prior_draw, pull=likelihood.pull))
    return Step(routine, "independence", likelihood.names, lambda: {"distribution": "prior"})


def beta_step(target: Target, rng: Rng, clock: Clock, a: float, b: float) -> Step:
    """For coordinates that all have two bounds; the beta distribution is stretched between them."""
    propose = FromBeta(rng=rng, size=target.dimension, a=a, b=b, position=target.position)
    settings = {"distribution": "beta", "a": a, "b": b}
    return Step(metropolis(target, rng, clock, propose), "independence", target.names, lambda: settings)


def laplace_step(target: Target, rng: Rng, clock: Clock, mode: Floats, factor: Floats) -> Step:
    """A t distribution, whose tails outweigh the exponential ones that a log scale gives."""
    size = target.dimension
    propose = FromStudent(
        rng=rng,
        size=size,
        degrees=DEGREES_OF_FREEDOM,
        centre=mode,
        factor=np.ascontiguousarray(factor),
        position=target.position,
        noise=unshared(size),
    )
    settings = {"distribution": "laplace", "degrees_of_freedom": DEGREES_OF_FREEDOM}
    return Step(metropolis(target, rng, clock, propose), "independence", target.names, lambda: settings)
