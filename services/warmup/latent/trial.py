"""One fit of a model's sparse factors on a scratch chain, which its real chains then share where they can."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.compiled.rng import Rng
from services.geometry.hierarchy import Unsuited
from services.geometry.laplace import fitted_in_turn
from services.geometry.sparse_factor import SparseFactor
from services.samplers.climb import climb_routine
from services.samplers.step import Clock, Step
from services.warmup.latent.survey import (
    Recipe,
    adds_nothing,
    has_light_tails,
    has_one_mode_in_effects,
    has_one_summit,
    recipe_of,
)
from services.warmup.latent.sweep import latent_step

SAME_BASIN, GRADIENTS_TO_RETURN = 5.0, 200  # the first is a gap in z


@dataclass(frozen=True)
class Trial:
    recipes: Sequence[Recipe]
    centres: Sequence[Floats]
    """Each block's inner position."""
    has_one_mode: bool
    summit: Floats | None
    """Where the effects climb to, if they alone might have another mode."""

    @staticmethod
    def of(factors: Sequence[SparseFactor], rng: Rng, is_whole: bool, may_be_heavy: bool = False) -> "Trial":
        """`is_whole` says that the factors move all that is unknown, and at one temperature."""
        with np.errstate(all="ignore"):
            fits = fitted_in_turn(factors, rng)
            recipes, centres = [recipe_of(each) for each in fits], []
            if not all(each.is_sound for each in recipes) or (
                may_be_heavy and not all(map(has_light_tails, fits))
            ):
                raise Unsuited
            if any(map(adds_nothing, fits)):
                raise Unsuited
            for inner in (each.levels.target for each in factors):
                inner.pull()
                centres.append(inner.position.copy())
            is_single = is_whole and all(map(has_one_summit, fits))
            if is_single and all(map(has_one_mode_in_effects, fits)):
                return Trial(recipes, centres, True, None)
            may_share = is_single and len(factors) == 1
            return Trial(
                recipes, centres, False, _climbed(factors[0], recipes[0], rng) if may_share else None
            )

    def holds(self, factors: Sequence[SparseFactor], rng: Rng) -> bool:
        """Whether the chain's effects climb to where the trial's do."""
        if self.has_one_mode or self.summit is None:
            return self.has_one_mode
        with np.errstate(all="ignore"):
            gap = abs(_climbed(factors[0], self.recipes[0], rng) - self.summit).max()
        return bool(gap < SAME_BASIN + abs(self.summit).max() / 2)  # a climb along a ridge has no sharp end


def _climbed(factor: SparseFactor, recipe: Recipe, rng: Rng) -> Floats:
    """The z at which a climb from the chain's effects ends, at the recipe's hyperparameters."""
    factor.weights, target, count = recipe.laplace.weights, factor.given_hypers, factor.hierarchy.hypers
    factor.levels.target.pull()
    factor.levels.target.position[:count] = recipe.laplace.centre
    factor.transform.inverse()
    climb = climb_routine(target, rng)
    climb.moving[:count] = climb.bounded[:] = 0
    climb.allowed, climb.tolerance = GRADIENTS_TO_RETURN, 0.1
    return target.position[count:] + (0 if climb() > -np.inf else np.nan)


def _own_recipes(factors: Sequence[SparseFactor], rng: Rng) -> list[Recipe] | None:
    with suppress(np.linalg.LinAlgError):
        return [recipe_of(each) for each in fitted_in_turn(factors, rng)]
    return None


def step_from(trial: Trial | None, factors: Sequence[SparseFactor], rng: Rng, clock: Clock) -> Step:
    """A chain that stands in another basin than the trial's makes a fit of its own there, if it can."""
    with np.errstate(all="ignore"):
        recipes = None if trial and trial.holds(factors, rng) else _own_recipes(factors, rng)
        if trial and not (recipes and all(each.laplace.height > -np.inf for each in recipes)):
            recipes = list(trial.recipes)
            for inner, centre in zip((each.levels.target for each in factors), trial.centres, strict=True):
                inner.position[:] = centre
                inner.push()
        if not recipes:
            raise InvalidInput("the density is too extreme at init to start from; give other values", "/init")
        return latent_step(factors, recipes, rng, clock)
