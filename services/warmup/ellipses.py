"""Fits ellipses in burn-in, and measures whether they can take most sweeps from a dearer sampler.

That keeps a share of the sweeps regardless, so it still reaches, and reports, what the fit does not describe.
"""

from collections.abc import Callable

from services.compiled.frames import Floats, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, uniform
from services.compiled.vectors import copy
from services.samplers.adaptation import Moments, forget, moments, observe
from services.samplers.ellipse import Ellipse, new_ellipse
from services.samplers.matrices import cholesky
from services.samplers.step import Clock, tuning
from services.samplers.target import Target

PERIOD, REPEATS = 8, 2  # the dearer sampler has one sweep in so many, and the others have so many slices
REFIT_EVERY, MEMORY = 25, 60  # sweeps
FIRST_SHARE, SECOND_SHARE = 0.05, 0.3  # of burn-in, at which draws for the fit begin, and begin again
NO_LEAPS, ALL_LEAPS = 0.6, 0.77  # their acceptance in burn-in, between which their share of the sweeps rises
RECOIL = 0.3


class Alternate(Routine):
    clock: Clock
    ellipse: Ellipse
    dearer: Routine
    pull: Routine
    push: Routine
    least_jump: float
    first: int
    second: int
    draws: Moments
    covariance: Floats
    fitted: Saved[int] = 0
    trusted: Saved[int] = 0
    jump: Saved[float] = 0.0
    tries: Saved[int] = 0

    def run(self) -> float:
        clock, period, repeats = self.clock, PERIOD, REPEATS
        if self.ellipse.leaping:
            leaps = self.ellipse.leaps[0]
            leaps.is_chosen = uniform(self.ellipse.rng) < leaps.share
            period += int(PERIOD * leaps.share)
            repeats = 1 if leaps.is_chosen and self.trusted else REPEATS
        dearer = not self.trusted or (clock.burn_in - 1 - clock.iteration) % period == 0
        if dearer:
            call(self.dearer)
        if dearer and not (tuning(clock) and clock.iteration >= self.first):
            return 0.0
        call(self.pull)
        if not dearer or (self.fitted and not self.trusted and clock.iteration % 2):
            for _ in range(repeats):
                jump = call(self.ellipse)
                self.tries += tuning(clock)
                self.jump += (jump - self.jump) / min(self.tries, MEMORY) if tuning(clock) else 0.0
            call(self.push)
        if tuning(clock):
            _learn(self)
        return 0.0


@compiled
def _least_acceptance(size: int) -> float:
    """For leaps to be trusted. On a normal density they were measured at 0.97 - 0.023 size.

    Far below that the shape is wrong: at 0.64 in 4 dimensions they all but missed a tail of 1%.
    """
    return max(0.88 - 0.032 * size, 0.55)


@compiled
def _learn(self: Alternate) -> None:
    ellipse, draws, left = self.ellipse, self.draws, self.clock.burn_in - 1 - self.clock.iteration
    size = ellipse.size
    if self.clock.iteration == self.second and not self.trusted:
        forget(draws)  # the chain may not have settled before
    observe(draws, ellipse.position)
    if left % REFIT_EVERY:
        return
    is_leaping = ellipse.leaping != 0 and ellipse.leaps[0].share > 0
    least = _least_acceptance(size) if is_leaping else self.least_jump
    # A little slack, so that noise does not switch it on and off.
    self.trusted = self.tries >= MEMORY // 3 and self.jump > least - 0.1 * self.trusted
    if is_leaping and not self.trusted and left < self.clock.iteration:
        ellipse.leaps[0].share, self.tries = 0.0, 0  # slices may yet serve where leaps do not
    elif is_leaping and left == 0:
        ellipse.leaps[0].share = min(max((self.jump - NO_LEAPS) / (ALL_LEAPS - NO_LEAPS), 0.0), 1.0)
        ellipse.leaps[0].recoil = RECOIL
    for entry in range(size * size):
        self.covariance[entry] = draws.products[entry] / draws.count
    if draws.count >= 20 + 4 * size and cholesky(self.covariance, size):
        copy(self.covariance, ellipse.factor, size * size)
        copy(draws.mean, ellipse.centre, size)
        self.fitted = 1


def with_ellipses(
    dearer: Routine, target: Target, size: int, rng: Rng, clock: Clock, least_jump: float, leaps: bool = False
) -> tuple[Routine, Callable[[], float]]:
    """`dearer` is a whole step for the target's first `size` coordinates, with its pull and push.

    Slices are trusted if their mean jump is above `least_jump`. Also gives their share of the sweeps.
    With `leaps`, for a density that is dear to evaluate, those are tried first, and take the slices' place
    as far as they are accepted. The dearer sampler then has half as many sweeps.
    """
    ellipse = new_ellipse(target, size, rng, leaps)
    routine = Alternate(
        clock=clock,
        ellipse=ellipse,
        dearer=dearer,
        pull=target.pull,
        push=target.push,
        least_jump=least_jump,
        first=int(FIRST_SHARE * clock.burn_in),
        second=int(SECOND_SHARE * clock.burn_in),
        draws=moments(size, dense=True),
        covariance=unshared(size * size),
    )
    return (
        routine,
        lambda: (
            routine.trusted * (1 - 1 / (PERIOD + int(PERIOD * sum(each.share for each in ellipse.leaps))))
        ),
    )
