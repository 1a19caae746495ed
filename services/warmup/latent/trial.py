"""One fit of a model's sparse factors on a scratch chain, which its real chains then share where they can."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from schemas.errors import LimitExceeded
from services.compiled.frames import Floats
from services.compiled.rng import Rng
from services.geometry.hierarchy import Unsuited
from services.geometry.laplace import fitted_in_turn
from services.geometry.sparse_factor import SparseFactor
from services.models.base import ModelState
from services.models.sweeps import Factors, Sweep
from services.samplers.climb import climb_routine, tabulate
from services.samplers.step import Clock, Step
from services.warmup.budget import Budget
from services.warmup.latent.marginal import (
    Fit,
    adds_nothing,
    fit_of,
    has_light_tails,
    has_one_mode_in_effects,
    is_endless,
    is_small,
    other_summit,
)
from services.warmup.latent.sweep import latent_step
from services.warmup.start import position_of

SAME_BASIN, GRADIENTS_TO_RETURN = 5.0, 200  # the first is a gap in z, or a fall in log density


@dataclass(frozen=True)
class Trial:
    fits: Sequence[Fit]
    centres: Sequence[Floats]
    """Each block's inner position."""
    has_one_mode: bool
    summit: Floats | None
    """Where the effects climb to, if they alone might have another mode."""
    is_probed: bool = False
    endless: Sequence[int] = ()
    """Coordinates of the marginal target along which the posterior is improper."""
    rivals: Sequence[Floats] = ()
    """Other summits of the hyperparameters' marginal, in the coordinates of the marginal target."""

    @staticmethod
    def fitted(state: ModelState, sweep: Sweep, budget: Budget) -> "Trial | None":
        """On a scratch chain, which is left at the centre. None if the sweep does better without factors."""
        with suppress(Unsuited, LimitExceeded, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if found := state.factors(sweep, budget.affords):
                return Trial._of(found, state, budget)
        return None

    @staticmethod
    def _of(found: Factors, state: ModelState, budget: Budget) -> "Trial":
        fitters, factors = fitted_in_turn(found.blocks, state.rng), found.blocks
        budget.pulse()
        fits = [fit_of(each) for each in fitters]
        is_sound = all(each.is_sound for each in fits)
        if not is_sound or (found.may_be_heavy and not all(map(has_light_tails, fitters))):
            raise Unsuited
        if any(map(adds_nothing, fitters)):
            raise Unsuited
        trial = Trial(
            fits, [position_of(each.levels.target) for each in factors], False, None, found.is_probed
        )
        suspects = zip(fitters, found.improper, strict=False)
        endless = [place for fitter, own in suspects for at, place in own.items() if is_endless(fitter, at)]
        trial = replace(trial, endless=endless)
        others = [other_summit(each, budget) for each in fitters if found.is_whole]
        for fitter, other in zip(fitters, others, strict=False):
            if other is not None:
                fitter.height_at(other, 0.0)
                fitter.factor.target.push()
                trial = replace(trial, rivals=[*trial.rivals, position_of(state.marginal_target())])
                trial.centre(factors)
        if found.is_whole and not trial.rivals and not any(map(is_small, fitters)):
            if all(map(has_one_mode_in_effects, fitters)):
                trial = replace(trial, has_one_mode=True)
            elif len(factors) == 1:
                trial = replace(trial, summit=_climbed(factors[0], fits[0], state.rng))
        trial.centre(factors)
        return trial

    def centre(self, factors: Sequence[SparseFactor]) -> None:
        """Moves a chain there."""
        for inner, centre in zip((each.levels.target for each in factors), self.centres, strict=True):
            inner.position[:] = centre
            inner.push()

    def holds(self, factors: Sequence[SparseFactor], rng: Rng) -> bool:
        """Whether no valley parts the chain from the trial, and its effects climb to where the trial's do."""
        if self.has_one_mode or self.summit is None:
            return self.has_one_mode
        with np.errstate(all="ignore"):
            if _has_valley(factors[0], self.fits[0]):
                return False
            gap = abs(_climbed(factors[0], self.fits[0], rng) - self.summit).max()
        return bool(gap < SAME_BASIN + abs(self.summit).max() / 2)  # a climb along a ridge has no sharp end


def _has_valley(factor: SparseFactor, fit: Fit) -> bool:
    """Between the chain and the fit's centre, in the fit's coordinates, where a funnel makes none."""
    factor.weights, centre = fit.laplace.weights, np.zeros(factor.target.dimension)
    centre[: factor.hierarchy.hypers] = fit.laplace.centre
    heights = tabulate(factor.target, np.linspace(position_of(factor.target), centre, 7))[0]
    return bool(heights[1:-1].min() < heights[[0, -1]].min() - SAME_BASIN)


def _climbed(factor: SparseFactor, fit: Fit, rng: Rng) -> Floats:
    """The z at which a climb from the chain's effects ends, at the fit's hyperparameters."""
    factor.weights, target, count = fit.laplace.weights, factor.given_hypers, factor.hierarchy.hypers
    factor.levels.target.pull()
    factor.levels.target.position[:count] = fit.laplace.centre
    factor.transform.inverse()
    climb = climb_routine(target, rng)
    climb.moving[:count] = climb.bounded[:] = 0
    climb.allowed, climb.tolerance = GRADIENTS_TO_RETURN, 0.1
    return target.position[count:] + (0 if climb() > -np.inf else np.nan)


def _own_fits(factors: Sequence[SparseFactor], rng: Rng) -> list[Fit] | None:
    with suppress(np.linalg.LinAlgError):
        return [fit_of(each) for each in fitted_in_turn(factors, rng)]
    return None


def _step(trial: Trial, rng: Rng, clock: Clock, factors: Sequence[SparseFactor]) -> Step:
    """A chain that stands in another basin than the trial's makes a fit of its own there, if it can."""
    with np.errstate(all="ignore"):
        fits = None if trial.holds(factors, rng) else _own_fits(factors, rng)
        if not (fits and all(each.laplace.height > -np.inf for each in fits)):
            fits = list(trial.fits)
            trial.centre(factors)
        return latent_step(factors, fits, rng, clock)


def auto_steps(state: ModelState, sweep: Sweep, trial: Trial | None) -> list[Step]:
    return state.auto_steps(sweep, partial(_step, trial, state.rng, state.clock) if trial else None)


def pilot_steps(state: ModelState, sweep: Sweep, trial: Trial | None) -> list[Step]:
    """From a worthless summit, a new fit by probing or full trajectories could cost more than the job."""
    if trial and trial.is_probed and (found := state.factors(sweep, lambda _: True)):
        trial = trial if trial.holds(found.blocks, state.rng) else None
    return auto_steps(state, {**sweep, "max_depth": state.clock.burn_in.bit_length()}, trial)
