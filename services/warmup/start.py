"""The first stage: a possible point, from which scratch chains and real ones begin."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.models.base import Model, ModelState
from services.samplers.step import Clock
from services.samplers.target import Target

Init = Mapping[str, Any]


def position_of(target: Target) -> Floats:
    target.pull()
    return target.position.copy()


def first_given(inits: Init | Sequence[Any] | None) -> Init:
    """Among starts, which may be listed by chain and by run."""
    return inits if isinstance(inits, Mapping) else next(filter(None, map(first_given, inits or ())), {})


@dataclass(frozen=True)
class Starts:
    model: Model
    fallback: Init
    """What a chain with no `init` of its own borrows. Empty, unless only `init` gives a start."""

    @staticmethod
    def found(model: Model, init: Init, seed: np.random.SeedSequence) -> tuple["Starts", ModelState]:
        """With a scratch chain."""
        try:
            return Starts(model, {}), model.start(seed, Clock(burn_in=0), {})
        except InvalidInput:
            if not init:
                raise
        return Starts(model, init), model.start(seed, Clock(burn_in=0), init)

    def scratch(self, seed: int = 0, *key: int, init: Init | None = None) -> ModelState:
        stream = np.random.SeedSequence(seed, spawn_key=key)
        return self.model.start(stream, Clock(burn_in=0), init or self.fallback)

    def given(self, inits: Sequence[Init]) -> list[tuple[Floats, Floats] | None]:
        """For each `init`, a start there; and the same, with NaN wherever another seed would change it."""
        found: dict[str, tuple[Floats, Floats]] = {}
        for text, init in {json.dumps(each): each for each in inits if each}.items():
            one, other = (position_of(self.scratch(0, key, init=init).marginal_target()) for key in range(2))
            found[text] = one, np.where(one == other, one, np.nan)
        return [found.get(json.dumps(each)) for each in inits]
