"""The second and third stages, for a job or for one rung of a ladder: climbs, and then weights."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from services.compiled.frames import Floats
from services.models.base import ModelState
from services.samplers.step import Step
from services.warmup.budget import Budget
from services.warmup.climb.groups import LARGEST_GROUP
from services.warmup.climb.summits import NEGLIGIBLE, SMALL, Climber, Summit
from services.warmup.modes.forking import hopping
from services.warmup.weigh.basins import Pilots
from services.warmup.weigh.forks import WORTH_A_WARNING, Fork, Forks
from services.warmup.weigh.parts import forks_of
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


def _climb_from(climber: Climber, home: Floats, forks: Sequence[Fork]) -> list[Floats]:
    """From the groups' other modes. Gives those that have no Laplace mass, and so need a run of their own."""
    further = []
    for fork in (each for each in forks if each.split):
        for centre, weight in zip(fork.centres[1:], fork.weights[1:], strict=True):
            start = home.copy()
            start[fork.places] = centre
            climber.add(climber.climb(start))
            further += [start] * bool(len(home) > SMALL and weight > WORTH_A_WARNING)
    return further


def search(
    state: ModelState,
    outcomes: Floats,
    steps: Callable[[ModelState], list[Step]],
    budget: Budget,
    seed: np.random.SeedSequence,
    starts: Sequence[Floats] = (),
    dispersed: Iterable[Floats] = (),
    typical: Floats | None = None,
    rivals: Sequence[Floats] = (),
) -> tuple[Survey, Forks]:
    """Climbs and weighs, on a scratch chain at any temperature. The modes nearest to `starts` get listed.

    `dispersed` gives starts such as chains would have, and is read only if the climbs disagree.
    A sparse factor's fit gives a `typical` point, and may give `rivals` to it.
    """
    if not 0 < (target := state.marginal_target()).dimension <= MOST_COORDINATES:
        return Survey(), Forks()
    pilots = Pilots(state, target, steps, seed, budget)
    climber = Climber(state, target, outcomes, seed, budget)
    summits, is_factored = climber.search([*starts, *rivals]), typical is not None
    budget.enter(0.3, 0.9)
    if (typical := _typical(climber, pilots) if typical is None else typical) is None:
        return weigh(climber, pilots, starts, dispersed, outcomes.size), Forks()
    forks, home = forks_of(climber, typical, summits, with_profiles=target.exclusive and not is_factored)
    if forks.open_ends:  # nothing can be weighed against a mass without end
        return Survey(summit=Summit(home, 0.0, True, np.ones(len(home)), False)), forks
    # The modes of a few groups are listed in every combination, unless there are too many coordinates to.
    splits = sum(each.is_split and not each.is_hub for each in forks.found)
    is_too_wide = len(home) > SMALL and not len(starts) and splits > is_factored
    if is_too_wide or forks.log_combinations > math.log(MOST_MODES):
        # Pilot runs jump in the groups too, so that only what the groups do together counts as a mode.
        grouped = [each for each in forks.found if not each.is_hub]
        pilots.steps = lambda each: [hopping(grouped, each, target)[0], *steps(each)]
        climber.summits = [replace(each, converged=False, log_mass=math.inf) for each in summits]
        further = _climb_from(climber, home, [each for each in forks.found if each.is_hub])
    else:
        further = _climb_from(climber, home, forks.found)
        climber.recombine()
    survey = weigh(climber, pilots, [*starts, *further[:MOST_FOLLOWED]], dispersed, outcomes.size)
    # A part's weight was found at one value of the rest, so the margin is wide.
    kept = [each for each in forks.found if 1 - each.weights.max() > math.exp(1.5 * NEGLIGIBLE)]
    return survey, replace(forks, found=[each for each in kept if not survey.covers(each)])
