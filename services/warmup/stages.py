"""The warm-up, which goes one way: start, climb, weigh, race."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from services.compiled.frames import Floats
from services.models.base import Model, ModelState
from services.models.sweeps import Sweep
from services.samplers.step import Step
from services.warmup.budget import Budget
from services.warmup.climb.groups import LARGEST_GROUP
from services.warmup.climb.summits import NEGLIGIBLE, SMALL, Climber, Summit
from services.warmup.latent.trial import Trial, pilot_steps
from services.warmup.modes.forking import hopping
from services.warmup.modes.sweeps import settle
from services.warmup.pilot import Pilot
from services.warmup.race import race
from services.warmup.recipe import Recipe
from services.warmup.start import Init, Starts, first_given, position_of
from services.warmup.weigh.basins import Pilots
from services.warmup.weigh.forks import WORTH_A_WARNING, Forks, OpenEnd, forks_of
from services.warmup.weigh.survey import MOST_MODES, SHORT_RUN, Survey, weigh

SEARCH_KEY = 2**16  # of the search's own random stream; chains have keys from 0
MOST_COORDINATES = 20_000
MOST_FOLLOWED = 4  # starts of chains, and twice as many inits


def _typical(climber: Climber, pilots: Pilots) -> Floats | None:
    """The summit of a hierarchy says little of its scales, so pilot runs take it into the bulk."""
    if not (summits := climber.ranked()):
        return None
    if summits[0].converged and climber.target.dimension <= LARGEST_GROUP:
        return summits[0].position
    starts = [summits[0].position, climber.origin][: len(summits)]
    runs = [pilots.run(each, *SHORT_RUN) for each in starts if pilots.budget.affords_sweeps(sum(SHORT_RUN))]
    best = max(filter(None, runs), key=lambda each: each.log_mass, default=None)
    return np.median(best.draws, axis=0) if best else None


def search(
    state: ModelState,
    outcomes: Floats,
    steps: Callable[[ModelState], list[Step]],
    budget: Budget,
    seed: np.random.SeedSequence,
    starts: Sequence[Floats] = (),
    dispersed: Iterable[Floats] = (),
    typical: Floats | None = None,
) -> tuple[Survey, Forks]:
    """Climbs and weighs, on a scratch chain at any temperature. The modes nearest to `starts` get listed.

    `dispersed` gives starts such as chains would have, and is read only if the climbs disagree.
    """
    if not 0 < (target := state.marginal_target()).dimension <= MOST_COORDINATES:
        return Survey(), Forks()
    pilots, climber = (
        Pilots(state, target, steps, seed, budget),
        Climber(state, target, outcomes, seed, budget),
    )
    summits, is_factored = climber.search(starts), typical is not None
    budget.enter(0.3, 0.9)
    if (typical := _typical(climber, pilots) if typical is None else typical) is None:
        return weigh(climber, pilots, starts, dispersed, outcomes.size), Forks()
    forks, home = forks_of(climber, typical, summits, with_profiles=target.exclusive and not is_factored)
    if forks.open_ends:  # nothing can be weighed against a mass without end
        return Survey(summit=Summit(home, 0.0, True, np.ones(len(home)), False)), forks
    splits = sum(each.is_split and not each.is_hub for each in forks.found)
    are_apart = len(home) > SMALL and not len(starts) and splits > is_factored
    are_apart |= forks.log_combinations > math.log(MOST_MODES)
    if are_apart:
        # Pilot runs jump in the groups too, so that only what the groups do together counts as a mode.
        grouped = [each for each in forks.found if not each.is_hub]
        pilots.steps = lambda each: [hopping(grouped, each, target)[0], *steps(each)]
        climber.summits = [replace(each, converged=False, log_mass=math.inf) for each in summits]
    further = []
    for fork in (each for each in forks.found if each.split and (each.is_hub or not are_apart)):
        for centre, weight in zip(fork.centres[1:], fork.weights[1:], strict=True):
            start = home.copy()
            start[fork.places] = centre
            climber.add(climber.climb(start))
            # Without Laplace's masses to go by, only a run of its own shows what a summit is worth.
            further += [start] * bool(len(home) > SMALL and weight > WORTH_A_WARNING)
    if not are_apart:
        climber.recombine()
    survey = weigh(climber, pilots, [*starts, *further[:MOST_FOLLOWED]], dispersed, outcomes.size)
    # A part's weight was found at one value of the rest, so the margin is wide.
    kept = [each for each in forks.found if 1 - each.weights.max() > math.exp(1.5 * NEGLIGIBLE)]
    return survey, replace(forks, found=[each for each in kept if not survey.covers(each)])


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
            survey, forks = search(state, model.outcomes, steps, budget, stream, own, dispersed, typical)
            given = [each and each[1] for each in placed]
            recipe = replace(recipe, given=given, survey=survey.thinned(), forks=forks)
        recipe = replace(recipe, was_cut_short=budget.fell_short and budget.share < 1)
        if not is_auto:
            return recipe

        def placed_scratch() -> ModelState:
            settle(recipe.survey, scratch := starts.scratch(), 0, 1, np.random.default_rng(0))
            return scratch

        budget.enter(0.9, 1.0)
        if (winner := race(entrants, placed_scratch, budget)).sweep.get("summed") != first.sweep.get(
            "summed"
        ):
            trial = Trial.fitted(starts.scratch(), winner.sweep, budget)
        # A factor is fitted to one mode of each group.
        is_forked = any(each.is_split for each in recipe.forks.found)
        return replace(recipe, sweep=dict(winner.sweep), trial=None if is_forked else trial)
