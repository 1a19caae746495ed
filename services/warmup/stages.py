"""The warm-up, which goes one way: start, climb, weigh, race."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from services.compiled.frames import Floats
from services.models.base import Model, ModelState
from services.models.sweeps import Sweep
from services.warmup.budget import Budget
from services.warmup.latent.trial import Trial, pilot_steps
from services.warmup.modes.sweeps import settle
from services.warmup.pilot import Pilot
from services.warmup.race import race
from services.warmup.recipe import Recipe
from services.warmup.search import MOST_FOLLOWED, SEARCH_KEY, search
from services.warmup.start import Init, Starts, first_given, position_of
from services.warmup.weigh.forks import Forks, OpenEnd

ADRIFT_DEPTH = 5


def _fitted(state: ModelState, sweep: Sweep, budget: Budget) -> tuple[Trial | None, Floats | None]:
    """The sweep's sparse factors; and the centre of their fit, if a search will need it."""
    pilot = Pilot(state, budget)
    trial = Trial.fitted(state, sweep, budget)
    centre = position_of(state.marginal_target()) if trial and not trial.has_one_mode else None
    pilot.reset()
    return trial, centre


def warm_up(
    model: Model,
    seed: int,
    inits: Sequence[Init],
    sweeps: int,
    is_auto: bool,
    report: Callable[[float], None],
) -> Recipe:
    """`inits` has an entry for each chain, and `sweeps` counts the burn-in of them all."""
    if not model.needs_mode_search:
        return Recipe()
    stream = np.random.SeedSequence(seed, spawn_key=(SEARCH_KEY,))
    with np.errstate(all="ignore"):
        starts, state = Starts.found(model, first_given(inits), stream)
        entrants, budget = model.entrants(), Budget(model.gradient_work, report, sweeps)

        budget.enter(0.05, 0.3)
        first = entrants[0]
        trial, typical = _fitted(state, first.sweep, budget)
        recipe = Recipe(needs_init=bool(starts.fallback))
        if trial and trial.endless:
            recipe = replace(recipe, forks=Forks(open_ends=[OpenEnd(each, True) for each in trial.endless]))
        elif not (is_auto and trial and trial.has_one_mode):
            placed = starts.given(inits)
            own = list({id(each): each[0] for each in placed if each}.values())[: 2 * MOST_FOLLOWED]
            unplaced = [index for index, init in enumerate(inits) if not init][:MOST_FOLLOWED]
            dispersed = (position_of(starts.scratch(seed, index).marginal_target()) for index in unplaced)
            steps = partial(pilot_steps, sweep=first.sweep, trial=trial)
            known = typical, trial.rivals if trial else ()
            survey, forks = search(state, model.outcomes, steps, budget, stream, own, dispersed, *known)
            given = [each and each[1] for each in placed]
            recipe = replace(recipe, given=given, survey=survey.thinned(), forks=forks)
        recipe = replace(recipe, was_cut_short=budget.fell_short and budget.share < 1)
        if not is_auto:
            return recipe

        def placed_scratch() -> ModelState:
            settle(recipe.survey, scratch := starts.scratch(), 0, 1, np.random.default_rng(0))
            return scratch

        budget.enter(0.9, 1.0)
        winner = race(entrants, placed_scratch, budget)
        if winner.sweep.get("summed") != first.sweep.get("summed"):
            trial = Trial.fitted(starts.scratch(), winner.sweep, budget)
        if any(each.is_improper and each.is_level for each in recipe.forks.open_ends):
            # Where there is nothing to converge on, full trajectories would only take minutes to say so.
            return replace(recipe, sweep={**winner.sweep, "max_depth": ADRIFT_DEPTH})
        # A factor is fitted to one mode of each group.
        is_forked = any(each.is_split for each in recipe.forks.found)
        return replace(recipe, sweep=dict(winner.sweep), trial=None if is_forked else trial)
