"""The modes of each power posterior on a ladder.

As the temperature falls, mass may pass from one mode to another that chains would never find.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from services.models.base import Model, ModelState
from services.samplers.chunks import Pulse
from services.samplers.step import Clock, Step
from services.warmup.budget import Budget
from services.warmup.latent.trial import Trial, auto_steps, pilot_steps
from services.warmup.modes.forking import hopping
from services.warmup.modes.sweeps import settle, with_jumps
from services.warmup.search import SEARCH_KEY, search
from services.warmup.weigh.forks import Forks
from services.warmup.weigh.survey import Survey

PATIENCE = 3  # rungs with one mode, below which none is sought
COLDEST = 1e-8  # a temperature at which the prior decides where a chain goes


class TemperedModes:
    def __init__(self, model: Model, seed: np.random.SeedSequence) -> None:
        self._model, self._seed = (
            model,
            np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, SEARCH_KEY)),
        )
        self._surveys: dict[float, Survey] = {}
        self._current, self._forks = Survey(), Forks()
        self._sweep = model.entrants(tempered=True)[0].sweep
        self._trial: Trial | None = None
        self.are_unjoined = False
        """Whether at some rung several modes mattered, and chains could not jump between them."""

    def _scratch(self, seed: np.random.SeedSequence, temperature: float) -> ModelState:
        scratch = self._model.start(seed, Clock(burn_in=0), {})
        scratch.set_temperature(temperature)
        return scratch

    def _fitted(self, budget: Budget) -> Trial | None:
        """Sparse factors must suit both ends of the ladder. Each rung's chains then fit their own."""
        seed = np.random.SeedSequence(0)
        ends = (Trial.fitted(self._scratch(seed, each), self._sweep, budget) for each in (1.0, COLDEST))
        return next(ends) and next(ends)

    def visit(self, temperature: float, states: Sequence[ModelState], pulse: Pulse) -> None:
        """Search at this rung, and move the chains, which are at its temperature, to its modes."""
        above = [self._surveys[each] for each in sorted(self._surveys) if each > temperature][:PATIENCE]
        self._current, budget = Survey(), Budget(self._model.gradient_work, lambda _: pulse())
        if not self._model.needs_mode_search:
            return
        if not self._surveys:
            self._trial = self._fitted(budget)
        if above and not any(each.has_several for each in above) and not self._forks.found:
            return
        (seed,) = self._seed.spawn(1)
        starts = [basin.draws[-1] for each in above[:1] for basin in each.basins[: each.count + 2]]
        steps = partial(pilot_steps, sweep=self._sweep, trial=self._trial)
        with np.errstate(all="ignore"):
            found = search(
                self._scratch(seed, temperature), self._model.outcomes, steps, budget, seed, starts
            )
        self._current = self._surveys[temperature] = found[0]
        self._forks = found[1]
        self.are_unjoined |= self._current.count > 1 and not self._current.can_jump
        for index, (state, stream) in enumerate(zip(states, seed.spawn(len(states)), strict=True)):
            if self._current.has_several or not above:
                settle(self._current, state, index, len(states), np.random.default_rng(stream))

    def sweep(self, state: ModelState) -> list[Step]:
        """The likelihood is the same in every image of a mode, so there is no need to relabel."""
        build = partial(auto_steps, state, self._sweep, self._trial)
        if not (self._current.can_jump or self._forks.found):
            return build()
        steps = with_jumps(self._current, state, target := state.marginal_target(), build)
        if self._forks.found and not self._current.can_jump:
            steps.insert(0, hopping(self._forks.found, state, target)[0])
        return steps
