"""The Metropolis-Hastings test, shared by every proposal that needs one."""

import math

from services.compiled.frames import Floats, Routine, Saved, in_turn, unshared
from services.compiled.lowering import call
from services.compiled.rng import Rng, exponential
from services.compiled.vectors import copy
from services.samplers.adaptation import Tuner, tune
from services.samplers.matrices import same
from services.samplers.step import Clock, tuning
from services.samplers.target import Target


class Metropolis(Routine):
    rng: Rng
    clock: Clock
    size: int
    position: Floats
    density: Routine
    propose: Routine
    tuner: Tuner
    tuned: int
    learn: Routine
    exclusive: int
    previous: Floats
    evaluated: Saved[int] = 0
    current: Saved[float] = 0.0

    def run(self) -> float:
        clock = self.clock
        if not (self.exclusive and self.evaluated and same(self.position, self.previous, self.size)):
            self.current = call(self.density)
            self.current = self.current if self.current < math.inf else -math.inf
            self.evaluated = 1
        copy(self.position, self.previous, self.size)
        correction = call(self.propose)
        proposed = call(self.density)
        log_ratio = proposed - self.current + correction
        if not abs(proposed) < math.inf or math.isnan(log_ratio):
            log_ratio = -math.inf
        accepted = log_ratio > -exponential(self.rng)
        if accepted:
            self.current = proposed
            copy(self.position, self.previous, self.size)
        else:
            copy(self.previous, self.position, self.size)
        if tuning(clock):
            if self.tuned:
                tune(self.tuner, math.exp(min(log_ratio, 0.0)), clock.iteration + 1 == clock.burn_in)
            call(self.learn)
        else:
            clock.proposed += 1
            clock.accepted += accepted
        return 0.0


def metropolis(
    target: Target,
    rng: Rng,
    clock: Clock,
    propose: Routine,
    tuner: Tuner | None = None,
    learn: Routine | None = None,
) -> Routine:
    """`propose` moves the target's position and returns log q(old | new) - log q(new | old).

    In burn-in `tuner` hears each acceptance probability, and then `learn` runs.
    """
    test = Metropolis(
        rng=rng,
        clock=clock,
        size=target.dimension,
        position=target.position,
        density=target.density,
        propose=propose,
        tuner=tuner or Tuner(target=0.0, scale=1.0),
        tuned=tuner is not None,
        learn=learn or Routine(),
        exclusive=target.exclusive,
        previous=unshared(target.dimension),
    )
    return in_turn(target.pull, test, target.push)
