"""The modes of each power posterior on a ladder.

As the temperature falls, mass may pass from one mode to another that chains would never find.
"""

from collections.abc import Sequence

import numpy as np

from schemas.proposals import Auto
from services.models.base import Model, ModelState
from services.samplers.chunks import Pulse
from services.samplers.step import Clock, Step
from services.warmup.modes.placement import SEARCH_KEY
from services.warmup.modes.search import Survey, search
from services.warmup.modes.sweeps import settle, with_jumps

PATIENCE = 3  # rungs with one mode, below which none is sought


class TemperedModes:
    def __init__(self, model: Model, seed: np.random.SeedSequence) -> None:
        self._model, self._seed = (
            model,
            np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, SEARCH_KEY)),
        )
        self._surveys: dict[float, Survey] = {}
        self._current = Survey()
        self.are_unjoined = False
        """Whether at some rung several modes mattered, and chains could not jump between them."""

    def visit(self, temperature: float, states: Sequence[ModelState], pulse: Pulse) -> None:
        """Search at this rung, and move the chains, which are at its temperature, to its modes."""
        above = [self._surveys[each] for each in sorted(self._surveys) if each > temperature][:PATIENCE]
        self._current = Survey()
        if not self._model.needs_mode_search or (above and not any(each.has_several for each in above)):
            return
        (seed,) = self._seed.spawn(1)
        scratch = self._model.start(seed, Clock(burn_in=0), {})
        scratch.set_temperature(temperature)
        starts = [basin.draws[-1] for each in above[:1] for basin in each.basins[: each.count + 2]]
        self._current = self._surveys[temperature] = search(
            scratch, self._model.outcomes, seed, pulse, starts
        )
        self.are_unjoined |= self._current.count > 1 and not self._current.can_jump
        for index, (state, stream) in enumerate(zip(states, seed.spawn(len(states)), strict=True)):
            if self._current.has_several or not above:
                settle(self._current, state, index, len(states), np.random.default_rng(stream))

    def sweep(self, state: ModelState) -> list[Step]:
        """The likelihood is the same in every image of a mode, so there is no need to relabel."""
        if not self._current.can_jump:
            return state.own_steps(Auto())
        return with_jumps(self._current, state, state.marginal_target(), lambda: state.own_steps(Auto()))
