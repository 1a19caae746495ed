"""What every model provides, whether built in or written in BUGS or Stan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from schemas.proposals import Auto
from services.compiled.frames import Floats, Frame, Ints, Routine
from services.compiled.rng import Rng
from services.draws import Quantity
from services.models.labels import AxisLabels
from services.models.sweeps import Entrant, Factors, OnFactors, Sweep
from services.samplers.chain import Recorder
from services.samplers.step import Clock, Step
from services.samplers.target import Target

Part = Literal["prior", "likelihood", "jacobian"]
POSTERIOR: tuple[Part, ...] = ("prior", "likelihood", "jacobian")


class ModelState(ABC):
    """One chain's values, and the routines that act on them. It belongs to one thread."""

    rng: Rng
    clock: Clock
    frame: Frame
    """Holds the values as `Saved` fields, so that a checkpoint takes them."""
    has_blind_start: bool = False
    """Its start ignores the prior and the data, so any mode that the search finds is a better one."""

    @abstractmethod
    def own_steps(self, proposal: Any) -> list[Step]:
        """The whole sweep of a proposal that is the model's own: `gibbs`, `hybrid`, or `auto` unaided."""

    def auto_steps(self, sweep: Sweep, on_factors: OnFactors | None = None) -> list[Step]:
        """One of the model's `entrants`. With `on_factors` it uses the sweep's `factors`."""
        return self.own_steps(Auto())

    def factors(self, sweep: Sweep, affords: Callable[[float], bool]) -> Factors | None:
        """`affords` says whether so many gradients may go on finding it. May raise `Unsuited`."""
        return None

    def watch(self, watched: Ints) -> Recorder:
        """Reads what an entrant is judged by. This and the next serve a model with more than one."""
        raise NotImplementedError

    def work_done(self) -> float:
        """By the chain's steps so far, in about nanoseconds."""
        raise NotImplementedError

    @abstractmethod
    def target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        """The sum of these parts of the log density, up to a constant."""

    def marginal_target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        """Like `target`, with as many of the discrete parameters as possible summed out.

        Its `push` draws those back from their exact conditional. It is `exclusive` if none is left.
        """
        return self.target(parts)

    def other_steps(self) -> list[Step]:
        """Updates for whatever `target` leaves out, such as a discrete parameter."""
        return []

    @abstractmethod
    def prior_draw(self) -> Routine:
        """Replaces the target's parameters in the chain's values with a draw from their prior."""

    @abstractmethod
    def recorder(self, quantities: Sequence[Quantity]) -> Recorder:
        """Reads these quantities from the chain's values. It draws no random numbers."""

    @abstractmethod
    def log_likelihood(self, pointwise: bool = False) -> Recorder:
        """Reads the untempered log likelihood with its constants: the total, or each observation's."""

    @abstractmethod
    def set_temperature(self, temperature: float) -> None:
        """Raise the likelihood to this power, before `own_steps` or `target` is called."""

    def warnings(self) -> list[Any]:
        """`JobWarning`s about numerical trouble that the chain has met."""
        return []

    def certain(self) -> set[str]:
        """Names of discrete quantities that their exact conditional now leaves in no doubt."""
        return set()


@dataclass(frozen=True)
class Simulation:
    """`data` is ready to post back; `parameters` holds the values that produced it."""

    data: dict[str, Any]
    parameters: dict[str, Any]


class Model(ABC):
    """A model bound to its data. Making one checks the data, and compiles no sampler."""

    proposals: tuple[str, ...]
    """The types of proposal that suit it."""
    default_iterations: int = 10_000
    improper_prior: str | None = None
    """Why the prior has no finite mass, if it has none."""
    no_prior: str | None = None
    """Why there is no prior apart from the likelihood, if there is none."""
    no_criteria: str | None = None
    """Why the pointwise likelihood cannot be used for WAIC and LOO, if it cannot."""
    data_scaled_prior: bool = False
    needs_mode_search: bool = True
    """False if `auto` makes independent draws, which miss no mode."""
    is_reusable: bool = False
    """True if checking a spec leaves it as it was made, so that the job may run on it."""
    discrete_parameters: tuple[str, ...] = ()
    labels: AxisLabels = MappingProxyType({})

    @property
    @abstractmethod
    def outcomes(self) -> Floats:
        """The numbers that the likelihood describes."""

    @property
    def observations(self) -> int:
        """How many pointwise terms the likelihood has."""
        return self.outcomes.size

    @property
    def gradient_work(self) -> float:
        """What a gradient costs in about nanoseconds, counted and not timed."""
        return 2000.0 + 10 * self.outcomes.size

    def entrants(self, tempered: bool = False) -> list[Entrant]:
        """The sweeps that `auto` may choose from, the favourite first."""
        return [Entrant()]

    def fewest_quantities(self, monitor: Sequence[str] | None) -> int:
        """A bound that costs nothing, so that millions of scalars can be refused before they are named."""
        return 0

    @abstractmethod
    def default_monitor(self) -> list[str]: ...

    @abstractmethod
    def quantities(self, monitor: Sequence[str]) -> list[Quantity]:
        """The scalars that these names stand for. Raises `InvalidInput` under `/monitor` if none is known."""

    @abstractmethod
    def check_init(self, init: Mapping[str, Any]) -> None:
        """Raises `InvalidInput`, with a pointer relative to `init`, for a start that cannot be used."""

    def check_start(self) -> None:  # noqa: B027  most models can always start
        """Raises `InvalidInput` if it is known that no chain can start without `init`."""

    @abstractmethod
    def start(self, seed: np.random.SeedSequence, clock: Clock, init: Mapping[str, Any]) -> ModelState:
        """A chain at `init`, with whatever that leaves out dispersed. Decided by `seed` alone."""
