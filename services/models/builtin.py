"""What the built-in models share. Each adds its layout, its density and its own samplers."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import inlined
from services.compiled.lowering import call
from services.compiled.rng import seeded
from services.datasets.dataset import Coding
from services.draws import Quantity
from services.models.base import POSTERIOR, Model, ModelState, Part, Simulation
from services.models.data import check_fields
from services.models.labels import AxisLabels
from services.models.layout import Layout
from services.samplers.chain import Recorder
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.samplers.transforms import constrained, unconstrained

GENERAL_PROPOSALS = ("independence", "random_walk", "slice", "nuts")


class Values(Frame):
    values: Saved[Floats]


class Evaluation(Frame):
    """Where to evaluate a log density, and the weight of each of its parts."""

    values: Floats
    prior: float
    likelihood: float
    jacobian: float
    with_gradient: int
    gradient: Floats


@inlined
def weighted(weight: float, value: float) -> float:
    """The product, except that a weight of zero cancels an infinity."""
    return 0.0 if weight == 0 else weight * value


class Constrain(Routine):
    """Writes the natural values of some coordinates."""

    count: int
    places: Ints
    lower: Floats
    upper: Floats
    values: Floats
    natural: Floats

    def run(self) -> float:
        for i in range(self.count):
            place = self.places[i]
            self.natural[i] = constrained(self.values[place], self.lower[place], self.upper[place])
        return 0.0


class Store(Routine):
    routine: Routine
    constant: float
    result: Floats

    def run(self) -> float:
        self.result[0] = call(self.routine) + self.constant
        return 0.0


class BuiltinState(ModelState):
    def __init__(
        self, model: "BuiltinModel", seed: np.random.SeedSequence, clock: Clock, values: Floats
    ) -> None:
        self.model = model
        self.rng = seeded(seed)
        self.clock = clock
        self.temperature = model.temperature
        # The recorder writes natural values after the layout's, so that it can read both from one array.
        self._bounded = np.flatnonzero(np.isfinite(model.layout.lower))
        self._recorded = unshared(len(values) + len(self._bounded))
        self.values = self._recorded[: len(values)]
        self.values[:] = values
        self.frame = Values(values=self.values)

    def own_steps(self, proposal: Any) -> list[Step]:
        return self.model.steps(self, proposal)

    def other_steps(self) -> list[Step]:
        return self.model.discrete_steps(self)

    def prior_draw(self) -> Routine:
        return self.model.prior_draw(self)

    def warnings(self) -> list[JobWarning]:
        return list(self.model.data_warnings)

    def certain(self) -> set[str]:
        return self.model.certain(self)

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature

    def _density(self, parts: Sequence[Part], temperature: float, gradient: Floats | None = None) -> Routine:
        at = Evaluation(
            values=self.values,
            prior="prior" in parts,
            likelihood=temperature * ("likelihood" in parts),
            jacobian="jacobian" in parts,
            with_gradient=gradient is not None,
            gradient=np.empty(0) if gradient is None else gradient,
        )
        return self.model.density(at)

    def target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        layout, nothing = self.model.layout, Routine()
        gradient = unshared(layout.dimension)
        return Target(
            names=layout.names,
            lower=layout.lower,
            upper=layout.upper,
            position=self.values[: layout.dimension],
            gradient=gradient,
            density=self._density(parts, self.temperature),
            density_and_gradient=self._density(parts, self.temperature, gradient),
            pull=nothing,
            push=nothing,
            exclusive=not self.model.discrete_parameters,
        )

    def recorder(self, quantities: Sequence[Quantity]) -> Recorder:
        layout, bounded = self.model.layout, self._bounded
        places = np.array([layout.places[quantity.name] for quantity in quantities], np.int64)
        derived = any(
            each.derived and layout.starts[name] <= places.max(initial=0)
            for name, each in layout.variables.items()
        )
        routines = [self.model.derive(self.values)] if derived else []
        if len(bounded):
            natural = self._recorded[layout.size :]
            routines.append(
                Constrain(
                    count=len(bounded),
                    places=bounded,
                    lower=layout.lower,
                    upper=layout.upper,
                    values=self.values,
                    natural=natural,
                )
            )
        moved = np.arange(layout.size)
        moved[bounded] = layout.size + np.arange(len(bounded))
        return Recorder(in_turn(*routines), self._recorded, moved[places])

    def log_likelihood(self, pointwise: bool = False) -> Recorder:
        result = unshared(len(self.model.outcomes) if pointwise else 1)
        if pointwise:
            routine = self.model.pointwise(self.values, result)
        else:
            density = self._density(("likelihood",), 1.0)
            routine = Store(routine=density, constant=self.model.likelihood_constant(), result=result)
        return Recorder(routine, result, np.arange(len(result)))


class BuiltinModel(Model):
    """The class attributes and each subclass's docstring are what `/v1/models` shows."""

    options_schema: ClassVar[type[BaseModel]]
    data_fields: ClassVar[dict[str, str]]
    prior_notes: ClassVar[dict[str, str]]
    parameter_notes: ClassVar[dict[str, str]]
    example: ClassVar[str]
    conditioned_on: ClassVar[tuple[str, ...]] = ()
    """The data fields that a simulation takes as given."""
    may_have_several_modes: ClassVar[bool] = False

    needs_mode_search = False
    layout: Layout
    temperature: float = 1.0
    data_warnings: Sequence[JobWarning] = ()

    def __init__(self, options: Any, data: Mapping[str, Any]) -> None:
        check_fields(data, self.data_fields)
        self.options = options

    @abstractmethod
    def dispersed(self, generator: np.random.Generator) -> Floats:
        """The first of the layout's values, spread more widely than the posterior."""

    @abstractmethod
    def density(self, at: Evaluation) -> Routine:
        """Leaves out constants, which an outlier could make large enough to swamp the rest."""

    @abstractmethod
    def likelihood_constant(self) -> float:
        """What `density` leaves out of the log likelihood."""

    @abstractmethod
    def pointwise(self, values: Floats, result: Floats) -> Routine:
        """Writes each observation's log likelihood."""

    @abstractmethod
    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        """The sweep of one of the model's own proposals."""

    @abstractmethod
    def summit(self, posterior: bool) -> dict[str, Any]:
        """An `init` at or near the highest maximum. Raises `InvalidInput` where there is none."""

    @classmethod
    @abstractmethod
    def simulate(
        cls,
        options: Any,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        """`size` observations. Faults point into a `simulate` spec."""

    def axis_labels(self, columns: Mapping[str, Any], codings: Mapping[str, Coding]) -> AxisLabels:
        """By data field: the dataset's column or columns that filled it, and their value labels."""
        return {}

    def check_limits(self, limits: Limits) -> None:
        if len(self.outcomes) > limits.max_nodes:
            raise LimitExceeded(
                f"{len(self.outcomes):,} observations", "max_nodes", limits.max_nodes, "/data"
            )

    def prior_draw(self, state: BuiltinState) -> Routine:
        raise InvalidInput(f"nothing can be drawn from an improper prior: {self.improper_prior}")

    def discrete_steps(self, state: BuiltinState) -> list[Step]:
        return []

    def derive(self, values: Floats) -> Routine:
        """Writes the derived variables."""
        return Routine()

    def certain(self, state: BuiltinState) -> set[str]:
        return set()

    def default_monitor(self) -> list[str]:
        return [each.name for each in self.layout.continuous]

    def quantities(self, monitor: Sequence[str]) -> list[Quantity]:
        return self.layout.quantities(monitor)

    def check_init(self, init: Mapping[str, Any]) -> None:
        state = self.start(np.random.SeedSequence(0), Clock(burn_in=0), init)
        if not math.isfinite(state.target().density()):
            raise InvalidInput(
                "the posterior density at this start is zero in double precision; start nearer the data"
            )

    def start(self, seed: np.random.SeedSequence, clock: Clock, init: Mapping[str, Any]) -> BuiltinState:
        layout = self.layout
        values = np.zeros(layout.size)
        dispersed = self.dispersed(np.random.default_rng(seed))
        values[: len(dispersed)] = dispersed
        if init:
            given = layout.read(init)
            for i in np.flatnonzero(~np.isnan(given)):
                continuous = i < layout.dimension
                values[i] = (
                    unconstrained(given[i], layout.lower[i], layout.upper[i]) if continuous else given[i]
                )
        return BuiltinState(self, seed, clock, values)
