"""A rough normal approximation to a model's posterior, for proposals that need a shape to start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from services.compiled.frames import Floats
from services.models.base import POSTERIOR, Model, ModelState
from services.samplers.chain import Chain
from services.samplers.chunks import Pulse, burn_in
from services.samplers.mode import NoMaximum, find_mode
from services.samplers.step import Clock
from services.warmup.budget import FULL_FROM
from services.warmup.modes.placement import Placement
from services.warmup.stages import warm_up
from services.warmup.start import Init, Starts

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


def in_the_bulk(model: Model, init: Init, pulse: Pulse) -> tuple[ModelState, Chain]:
    """A scratch chain that the model's best sampler has brought there. `init` is only to fall back on."""
    clock = Clock(burn_in=min(2 * PILOT_DRAWS, model.default_iterations // 5))
    if "placement" not in (known := _known.setdefault(model, {})):
        init = Starts.found(model, init, np.random.SeedSequence(0))[0].fallback
        known["placement"] = Placement(
            model, warm_up(model, 0, [init], FULL_FROM, True, lambda _: pulse()), [init]
        )
    state = known["placement"].started(model, 0, np.random.SeedSequence(0), clock)
    chain = Chain(clock, known["placement"].auto_steps(state), state.recorder([]), 1)
    burn_in(chain, pulse)
    return state, chain


def _laplace(model: Model, init: Init, jacobian: bool, pulse: Pulse) -> Normal | None:
    target = in_the_bulk(model, init, pulse)[0].target(POSTERIOR if jacobian else ("prior", "likelihood"))
    try:
        mode = find_mode(target, pulse)
    except NoMaximum:
        return None
    return None if len(mode.at_bound) else Normal(mode.position, lower_factor(mode.axes))


def _pilot_moments(model: Model, init: Init, pulse: Pulse) -> Normal:
    state, chain = in_the_bulk(model, init, pulse)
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
    init: Init
    pulse: Pulse

    def _once(self, key: str, find: Callable[[], Found]) -> Found:
        known = _known.setdefault(self.model, {})
        if key not in known:
            known[key] = find()
        return known[key]

    def laplace(self, jacobian: bool = True) -> Normal | None:
        """At the mode, given one plausible draw of any discrete parameters. None if there is no such mode."""
        return self._once(
            f"laplace {jacobian}", lambda: _laplace(self.model, self.init, jacobian, self.pulse)
        )

    def pilot_moments(self) -> Normal:
        return self._once("pilot", lambda: _pilot_moments(self.model, self.init, self.pulse))
