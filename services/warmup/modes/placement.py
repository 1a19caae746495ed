"""Where a job's chains start, and whether `init` has chosen their mode."""

import json
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from services.compiled.frames import Floats, in_turn, unshared
from services.models.base import Model, ModelState
from services.samplers.chunks import Pulse
from services.samplers.climb import tabulate
from services.samplers.jumps import Tally
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.warmup.modes.basins import Basin
from services.warmup.modes.search import Survey, search
from services.warmup.modes.summits import Mask
from services.warmup.modes.sweeps import a_draw, allotted, move, settle, with_jumps, with_relabelling

SEARCH_KEY = 2**16  # of the search's own random stream; chains have keys from 0
MOST_INITS_FOLLOWED, MOST_CHAINS_FOLLOWED = 8, 4


def _start(model: Model, seed: int, index: int, init: Mapping[str, Any]) -> Floats:
    stream = np.random.SeedSequence(seed, spawn_key=(index,))
    target = model.start(stream, Clock(burn_in=0), init).marginal_target()
    target.pull()
    return target.position.copy()


def _given(model: Model, init: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """A start at `init`; and the same, with NaN for each coordinate that another seed would change."""
    starts = [_start(model, 0, key, init) for key in range(2)]
    return starts[0], np.where(starts[0] == starts[1], starts[0], np.nan)


def _differ(one: Basin, other: Basin, coordinates: Mask) -> bool:
    """Clearly, and not just by a shift that the runs' noise could explain."""
    return bool(one.gaps(other)[coordinates].max(initial=0) > 1)


class Placement:
    def __init__(
        self, model: Model, seed: int, inits: Sequence[Mapping[str, Any]], is_auto: bool, pulse: Pulse
    ) -> None:
        """`inits` has an entry for each chain."""
        self._inits, self.survey, self.is_pinned = inits, Survey(), False
        self.tallies: WeakKeyDictionary[ModelState, Tally] = WeakKeyDictionary()
        self._given: dict[str, Floats] = {}
        for init in [each for each in inits if each][:1]:
            model.check_init(init)  # scratch chains may have no other way to start
        if not model.needs_mode_search or (is_auto and model.has_one_mode()):
            return
        starts = []
        for key, init in {json.dumps(each): each for each in inits if each}.items():
            start, self._given[key] = _given(model, init)
            starts.append(start)
        stream = np.random.SeedSequence(seed, spawn_key=(SEARCH_KEY,))
        state = model.start(stream, Clock(burn_in=0), {})
        unplaced = [index for index, init in enumerate(inits) if not init][:MOST_CHAINS_FOLLOWED]
        dispersed = (_start(model, seed, index, {}) for index in unplaced)
        self.survey = search(state, model.outcomes, stream, pulse, starts[:MOST_INITS_FOLLOWED], dispersed)
        named = {name.partition("[")[0] for init in inits for name in init}
        self._has_labels = bool(named & set(model.discrete_parameters))
        several = len(self.survey.basins) > 1 or self.survey.copies > 1
        self.is_pinned = several and (self._has_labels or any(map(self._chooses, self._given.values())))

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

    def place(self, state: ModelState, index: int, seed: np.random.SeedSequence) -> None:
        """Move chain `index` to its mode. What its `init` gives is kept."""
        survey, init, generator = self.survey, self._inits[index], np.random.default_rng(seed)
        if not init:
            settle(survey, state, index, len(self._inits), generator)
        elif survey.has_several and np.isnan(given := self._given[json.dumps(init)]).any():
            target = state.target() if self._has_labels else state.marginal_target()
            if not self.is_pinned:
                basin = survey.basins[allotted(survey, index, len(self._inits))]
            elif self._chooses(given) or not self._has_labels:
                basin = self._nearest(given, self._modes())
            else:
                basin = self._fitting_labels(target)
            move(target, np.where(np.isnan(given), a_draw(basin, generator), given))

    def sweep(self, state: ModelState, build: Callable[[], list[Step]]) -> list[Step]:
        """`build` makes the proposal's own sweep for the chain's present values."""
        survey = self.survey
        is_watched = len(survey.basins) > 1 and (survey.count > 1 or self.is_pinned)
        if not is_watched and survey.copies == 1:
            return build()
        target = state.marginal_target()
        steps = build() if self.is_pinned else with_jumps(survey, state, target, build)
        if is_watched and steps:
            q = survey.mixture(target, len(survey.basins), even=True)
            tally = self.tallies[state] = Tally(
                clock=state.clock, q=q, pull=target.pull, visits=unshared(q.count)
            )
            steps[0] = replace(steps[0], routine=in_turn(steps[0].routine, tally))
        return steps if self.is_pinned else with_relabelling(survey, state, target, steps)


_known: WeakKeyDictionary[Model, dict[str, Placement]] = WeakKeyDictionary()
_lock = threading.Lock()


def placement(
    model: Model, seed: int, inits: Sequence[Mapping[str, Any]], is_auto: bool, pulse: Pulse
) -> Placement:
    """Every chain of a job shares one."""
    with _lock:
        known = _known.setdefault(model, {})
    if (key := json.dumps([seed, inits, is_auto])) not in known:
        known[key] = Placement(model, seed, inits, is_auto, pulse)
    return known[key]
