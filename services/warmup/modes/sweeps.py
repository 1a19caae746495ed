"""A chain's start and sweep, given what the search found."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from services.compiled.frames import Floats, Routine, in_turn, saved_arrays, unshared
from services.models.base import ModelState
from services.samplers.climb import tabulate
from services.samplers.jumps import ByPhase, Copy, Local, Relabel, jump_routine
from services.samplers.step import Step
from services.samplers.target import Target
from services.warmup.climb.summits import Summit
from services.warmup.modes.forking import NAMES_SHOWN
from services.warmup.start import position_of
from services.warmup.weigh.basins import Basin
from services.warmup.weigh.survey import Survey, deserves_a_chain


def move(target: Target, position: Floats) -> None:
    """Put the chain there, unless that is impossible, as it may be beside the chain's discrete values."""
    before = position_of(target)
    target.position[:] = position if np.isfinite(tabulate(target, position[None])[0][0]) else before
    target.push()


def a_draw(basin: Basin, generator: np.random.Generator) -> Floats:
    return np.asarray(basin.draws[generator.integers(len(basin.draws))])


def _approach(target: Target, summit: Summit, own_scales: bool) -> None:
    """Bring a start towards the only summit, until it is dispersed and no longer absurd."""
    start = position_of(target)
    is_own = own_scales & (np.isfinite(target.lower) | np.isfinite(target.upper))
    goal = np.where(is_own, start, summit.position)
    height = tabulate(target, goal[None])[0][0]
    for share in 0.5 ** np.arange(60):
        target.position[:] = goal + share * (start - goal) if share < 1 else start
        if target.density() > height - 50 - 10 * target.dimension:
            break
    target.push()


def allotted(survey: Survey, index: int, chains: int) -> int:
    """The basin of a chain. Where chains cannot jump, each that matters gets one, so that R-hat sees it."""
    weights = survey.weights[: survey.count]
    if not survey.can_jump:
        wanted = [k for k in range(survey.count) if deserves_a_chain(survey.basins[k], survey.basins[0])]
        if index < len(wanted):
            return wanted[index]
        index, chains = index - len(wanted), chains - len(wanted)
    return int(np.searchsorted(np.cumsum(weights), (index + 0.5) / chains * weights.sum()))


def settle(
    survey: Survey, state: ModelState, index: int, chains: int, generator: np.random.Generator
) -> None:
    """Move a chain from the model's own, dispersed start, if the search gave a reason to."""
    if survey.has_several or (survey.basins and state.has_blind_start):
        move(state.marginal_target(), a_draw(survey.basins[allotted(survey, index, chains)], generator))
    elif survey.arrivals:
        move(state.marginal_target(), survey.arrivals[index % len(survey.arrivals)])
    elif (summit := survey.summit) and survey.is_exact:
        # A summit whose scales were held says nothing of them, so a start keeps its own if they are informed.
        own_scales = summit.is_held and not state.has_blind_start
        if summit.converged or own_scales or state.has_blind_start:
            _approach(state.marginal_target(), summit, own_scales)


def _snapshot(state: ModelState) -> tuple[Routine, Routine]:
    """Routines that save and restore the chain's values. They are saved once here."""
    arrays = [each.view(np.float64) for each in saved_arrays(state.frame, but=(state.rng, state.clock))]
    pairs = [(each, unshared(len(each))) for each in arrays]
    save = in_turn(*(Copy(count=len(live), source=live, destination=kept) for live, kept in pairs))
    save()
    return save, in_turn(*(Copy(count=len(live), source=kept, destination=live) for live, kept in pairs))


def _localized(
    survey: Survey, state: ModelState, target: Target, build: Callable[[], list[Step]], steps: list[Step]
) -> tuple[Routine, list[Step]]:
    """A routine for burn-in that runs a copy of the sweep in each mode; and steps that then use those copies.

    The chain's own `steps` serve the mode that it starts in.
    """
    q, (save, restore) = survey.mixture(target, survey.count), _snapshot(state)
    target.pull()
    distances = [np.square((target.position - each.centre) / each.widths).sum() for each in survey.basins]
    home, sweeps, tuning = np.argmin(distances[: survey.count]), [], []
    for index, basin in enumerate(survey.basins[: survey.count]):
        if index == home:
            sweeps.append(steps)
            continue
        move(target, basin.draws[-1])
        sweeps.append(build())
        leave, enter = _snapshot(state)
        tuning += [enter, *(step.routine for step in sweeps[-1]), leave]
    restore()

    def localized(own: Step, versions: Sequence[Step]) -> Step:
        routines = [each.routine for each in versions]
        local = Local(
            rng=state.rng,
            clock=state.clock,
            q=q,
            pull=target.pull,
            versions=routines,
            save=save,
            restore=restore,
        )

        def settings() -> dict[str, Any]:
            return versions[0].settings()

        return replace(
            own,
            routine=ByPhase(clock=state.clock, in_burn_in=own.routine, afterwards=local),
            settings=settings,
            discounted=lambda: sum(each.discounted() for each in versions),
        )

    return in_turn(save, *tuning, restore), [
        localized(own, versions) if own.tuned else own for own, *versions in zip(steps, *sweeps, strict=True)
    ]


def with_jumps(
    survey: Survey, state: ModelState, target: Target, build: Callable[[], list[Step]]
) -> list[Step]:
    """`build` makes the sweep for the chain's present values."""
    steps = build()
    if not survey.can_jump:
        return steps
    jump = jump_routine(target, survey.mixture(target, survey.count), state.rng)
    routine = in_turn(target.pull, jump, target.push)
    if survey.is_exact and any(step.tuned for step in steps):
        tuning, steps = _localized(survey, state, target, build, steps)
        routine = ByPhase(clock=state.clock, in_burn_in=tuning, afterwards=routine)
    names = [target.names[i] for i in survey.places[:NAMES_SHOWN]]
    return [Step(routine, "mode_jump", names, lambda: {"modes": survey.count}), *steps]


def with_relabelling(survey: Survey, state: ModelState, target: Target, steps: list[Step]) -> list[Step]:
    """The samplers keep to the image that they are tuned for, and each draw is shown in a random one."""
    if not survey.symmetries or survey.copies == 1:
        return steps
    maps, size, (save, restore) = survey.symmetries.stacked, target.dimension, _snapshot(state)
    relabel = Relabel(
        rng=state.rng,
        count=len(survey.symmetries.maps),
        size=size,
        starts=maps.indptr.astype(np.int64),
        columns=maps.indices.astype(np.int64),
        entries=maps.data.astype(float),
        position=target.position,
        before=unshared(size),
    )
    images = survey.symmetries.images(survey.basins[0].centre)
    names = [target.names[i] for i in np.flatnonzero(np.ptp(images, axis=0))[:NAMES_SHOWN]]
    step = Step(
        in_turn(save, target.pull, relabel, target.push),
        "relabelling",
        names,
        lambda: {"images": survey.copies},
    )
    first, *rest = (each for each in steps if not each.method.endswith("_simulation"))
    simulated = [each for each in steps if each.method.endswith("_simulation")]
    return [replace(first, routine=in_turn(restore, first.routine)), *rest, step, *simulated]
