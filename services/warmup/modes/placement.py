"""Chains begun from a recipe: where they start, whether `init` has chosen their mode, and how they jump."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.models.base import Model, ModelState
from services.samplers.climb import tabulate
from services.samplers.hops import Hop
from services.samplers.jumps import ByPhase, Tally
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.warmup.climb.summits import Mask
from services.warmup.latent.trial import auto_steps
from services.warmup.modes.forking import dispersed, hopping
from services.warmup.modes.sweeps import a_draw, allotted, move, settle, with_jumps, with_relabelling
from services.warmup.recipe import Recipe
from services.warmup.start import Init, Starts, first_given, position_of
from services.warmup.weigh.basins import Basin


def _differ(one: Basin, other: Basin, coordinates: Mask) -> bool:
    """Clearly, and not just by a shift that the runs' noise could explain."""
    return bool(one.gaps(other)[coordinates].max(initial=0) > 1)


class Placement:
    def __init__(self, model: Model, recipe: Recipe, inits: Sequence[Init]) -> None:
        """`inits` has an entry for each chain."""
        self.recipe, self.survey, self._inits = recipe, recipe.survey, inits
        self.tallies: WeakKeyDictionary[ModelState, Tally] = WeakKeyDictionary()
        self.hops: WeakKeyDictionary[ModelState, list[Hop]] = WeakKeyDictionary()
        named = {name.partition("[")[0] for init in inits for name in init}
        self._has_labels = bool(named & set(model.discrete_parameters))
        given = [each for each in recipe.given if each is not None]
        several = len(self.survey.basins) > 1 or self.survey.copies > 1
        self.is_pinned = several and (self._has_labels or any(map(self._chooses, given)))
        # Nothing bars the way on to a shelf, so no start can be said to choose against it.
        self.forks = [
            fork
            for fork in recipe.forks.found
            if not fork.is_split or all(np.isnan(each[fork.places[fork.leading]]) for each in given)
        ]

    def starts(self, model: Model) -> Starts:
        return Starts(model, first_given(self._inits) if self.recipe.needs_init else {})

    def images(self, basin: Basin) -> list[Floats]:
        """The centres of the modes that a basin stands for."""
        survey = self.survey
        if not survey.symmetries or survey.copies == 1:
            return [basin.centre]
        found: list[Floats] = []
        for image, each in zip(survey.symmetries.images(basin.centre), survey.symmetries.maps, strict=True):
            if not found or (abs(image - np.array(found)) > 2 * (abs(each) @ basin.widths)).any(axis=1).all():
                found.append(image)
        return found

    def _modes(self) -> list[Basin]:
        survey = self.survey
        if not survey.symmetries or survey.copies == 1:
            return survey.basins
        heavy, maps = survey.basins[: survey.count], survey.symmetries.maps
        return [
            replace(each, draws=each.draws[-40:] @ one.T) for one in maps for each in heavy
        ] + survey.basins[survey.count :]

    def _nearest(self, given: Floats, modes: Sequence[Basin]) -> Basin:
        """The heaviest of those that the given coordinates cannot tell from the nearest."""
        known = ~np.isnan(given)
        nearest = min(modes, key=lambda each: np.square((given - each.centre) / each.widths)[known].sum())
        return next(each for each in modes if not _differ(each, nearest, known))

    def _chooses(self, given: Floats) -> bool:
        """Whether the modes differ in a coordinate that is given."""
        first, *others = self._modes()
        return any(_differ(first, each, ~np.isnan(given)) for each in others)

    def _fitting_labels(self, target: Target) -> Basin:
        """The mode that best explains the chain's discrete values, which a summed density would forget."""
        modes = self._modes()
        modes = modes[: len(modes) - len(self.survey.basins) + self.survey.count]
        target.pull()
        heights = tabulate(target, np.array([each.centre for each in modes]))[0]
        return modes[int(heights.argmax())]

    def started(self, model: Model, index: int, seed: np.random.SeedSequence, clock: Clock) -> ModelState:
        """Chain `index`, in its mode. What its `init` gives is kept."""
        state = model.start(seed, clock, self._inits[index] or self.starts(model).fallback)
        generator, given = (
            np.random.default_rng(seed),
            self.recipe.given[index] if self.recipe.given else None,
        )
        self._place(state, index, given, generator)
        if self.forks and not self.survey.has_several:
            position = dispersed(self.forks, position_of(target := state.marginal_target()), generator)
            move(target, position if given is None else np.where(np.isnan(given), position, given))
        return state

    def _place(
        self, state: ModelState, index: int, given: Floats | None, generator: np.random.Generator
    ) -> None:
        survey = self.survey
        if given is None:
            settle(survey, state, index, len(self._inits), generator)
        elif survey.has_several and np.isnan(given).any():
            target = state.target() if self._has_labels else state.marginal_target()
            if not self.is_pinned:
                basin = survey.basins[allotted(survey, index, len(self._inits))]
            elif self._chooses(given) or not self._has_labels:
                basin = self._nearest(given, self._modes())
            else:
                basin = self._fitting_labels(target)
            move(target, np.where(np.isnan(given), a_draw(basin, generator), given))

    def auto_steps(self, state: ModelState) -> list[Step]:
        return auto_steps(state, self.recipe.sweep, self.recipe.trial)

    def sweep(self, state: ModelState, build: Callable[[], list[Step]]) -> list[Step]:
        """`build` makes the proposal's own sweep for the chain's present values."""
        survey = self.survey
        is_watched = len(survey.basins) > 1 and (survey.count > 1 or self.is_pinned)
        if not is_watched and survey.copies == 1 and not self.forks:
            return build()
        target = state.marginal_target()
        steps = build() if self.is_pinned else with_jumps(survey, state, target, build)
        if self.forks:
            step, self.hops[state] = hopping(self.forks, state, target)
            if survey.can_jump and not self.is_pinned:  # burn-in then tunes each mode's samplers apart
                step = replace(
                    step, routine=ByPhase(clock=state.clock, in_burn_in=Routine(), afterwards=step.routine)
                )
            steps.insert(0, step)
        if is_watched and steps:
            q = survey.mixture(target, len(survey.basins), even=True)
            tally = self.tallies[state] = Tally(
                clock=state.clock, q=q, pull=target.pull, visits=unshared(q.count)
            )
            steps[0] = replace(steps[0], routine=in_turn(steps[0].routine, tally))
        return steps if self.is_pinned else with_relabelling(survey, state, target, steps)
