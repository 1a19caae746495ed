"""A rough normal approximation to a model's posterior, for proposals that need a shape to start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from schemas.proposals import Auto
from services.compiled.frames import Floats
from services.models.base import POSTERIOR, Model, ModelState
from services.samplers.chain import Chain
from services.samplers.chunks import Pulse, burn_in
from services.samplers.mode import NoMaximum, find_mode
from services.samplers.step import Clock
from services.warmup.modes.placement import placement

PILOT_DRAWS = 100

Found = TypeVar("Found")


@dataclass(frozen=True)
class Normal:
    """In unconstrained coordinates. `factor` is a lower Cholesky factor, or a diagonal one as a vector."""

    centre: Floats
    factor: Floats


def lower_factor(axes: Floats) -> Floats:
    """L with L L' = axes axes', without forming a product that could lose half the digits."""
    upper = np.asarray(np.linalg.qr(axes.T, mode="r"))
    return np.ascontiguousarray(upper.T * np.sign(np.diag(upper)))


def pilot(model: Model, pulse: Pulse, seed: int = 0) -> tuple[ModelState, Chain]:
    """A scratch chain that the model's best sampler has brought into the posterior's bulk."""
    clock = Clock(burn_in=min(2 * PILOT_DRAWS, model.default_iterations // 5))
    state = model.start(np.random.SeedSequence(seed), clock, {})
    placement(model, 0, [{}], False, pulse).place(state, 0, np.random.SeedSequence(seed))
    chain = Chain(clock, state.own_steps(Auto()), state.recorder([]), 1)
    burn_in(chain, pulse)
    return state, chain


def _laplace(model: Model, jacobian: bool, pulse: Pulse) -> Normal | None:
    target = pilot(model, pulse)[0].target(POSTERIOR if jacobian else ("prior", "likelihood"))
    try:
        mode = find_mode(target, pulse)
    except NoMaximum:
        return None
    return None if len(mode.at_bound) else Normal(mode.position, lower_factor(mode.axes))


def _pilot_moments(model: Model, pulse: Pulse) -> Normal:
    state, chain = pilot(model, pulse)
    target = state.target()
    draws = np.empty((PILOT_DRAWS, target.dimension))
    for draw in draws:
        pulse()
        chain.advance(1)
        target.pull()
        draw[:] = target.position
    sds = draws.std(axis=0)
    return Normal(draws.mean(axis=0), np.where(sds > 0, sds, 1.0))


# Every chain of a job shares these. They depend on the model alone, never on a chain or a seed.
_known: WeakKeyDictionary[Model, dict[str, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Approximations:
    """Each is found when it is first asked for, which may take long."""

    model: Model
    pulse: Pulse

    def _once(self, key: str, find: Callable[[], Found]) -> Found:
        known = _known.setdefault(self.model, {})
        if key not in known:
            known[key] = find()
        return known[key]

    def laplace(self, jacobian: bool = True) -> Normal | None:
        """At the mode, given one plausible draw of any discrete parameters. None if there is no such mode."""
        return self._once(f"laplace {jacobian}", lambda: _laplace(self.model, jacobian, self.pulse))

    def pilot_moments(self) -> Normal:
        return self._once("pilot", lambda: _pilot_moments(self.model, self.pulse))
