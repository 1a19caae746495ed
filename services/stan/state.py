"""One chain of a Stan model."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.compiled.rng import seeded
from services.draws import Quantity
from services.geometry.probed import MOST_EFFECTS
from services.models.base import POSTERIOR, ModelState, Part
from services.models.sweeps import Factors, OnFactors, Sweep
from services.samplers.chain import Recorder
from services.samplers.jumps import Copy
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.stan.library import Program, Rejected, address, idle_rng
from services.stan.moves import plain_step
from services.stan.posterior import LOG_DENSITY, LOG_LIKELIHOOD, NO_PRIOR, Posterior
from services.stan.routines import Difference, Row, Store, Total, Values, density_of, gradient_of, handle_of


class StanState(ModelState):
    frame: Values
    has_blind_start = True

    def __init__(
        self,
        posterior: Posterior,
        position: Floats,
        seed: np.random.SeedSequence,
        clock: Clock,
        notes: Callable[[], list[JobWarning]],
    ) -> None:
        """`notes` gives the warnings about the model as a whole."""
        self._posterior, self._start, self._notes = posterior, position, notes
        self.rng, self.clock = seeded(seed), clock
        self.frame = Values(position=unshared(len(position)))
        self.frame.position[:] = position
        self._key = int(seed.generate_state(9)[-1])  # the first eight words are the chain's generator
        self._recorded: Sequence[Quantity] = ()
        self._reading: tuple[Row, Program] | None = None

    def own_steps(self, proposal: Any) -> list[Step]:
        return self.auto_steps({})

    def auto_steps(self, sweep: Sweep, on_factors: OnFactors | None = None) -> list[Step]:
        if not (target := self.target()).dimension:
            return []
        if on_factors and (found := self.factors(sweep, lambda _: True)):
            return [on_factors(found.blocks)]
        return [plain_step(target, self._posterior.effects, self.rng, self.clock, sweep.get("max_depth", 10))]

    def factors(self, sweep: Sweep, affords: Callable[[float], bool]) -> Factors | None:
        target = self.relaxed_target()
        if target.dimension > MOST_EFFECTS or not affords(2 * target.dimension):
            return None
        if not (found := self._posterior.probed(target)):
            return None
        return Factors([found.factor(target)], is_whole=True, may_be_heavy=True, is_probed=True)

    def target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        if not {"prior", "likelihood"} <= set(parts):
            raise InvalidInput(NO_PRIOR, "/model")
        program, parameters, size = self._posterior.program, self._posterior.parameters, len(self._start)
        position, gradient, slope = unshared((3, size))
        density, both = density_of(program, position), gradient_of(program, position, gradient)
        if "jacobian" not in parts:
            slopes = {"gradient": gradient, "part_gradient": slope}
            density = Difference(
                whole=density, part=density_of(parameters.program, position), size=0, **slopes
            )
            both = Difference(
                whole=both, part=gradient_of(parameters.program, position, slope), size=size, **slopes
            )
        return Target(
            names=parameters.names,
            lower=parameters.lower,
            upper=parameters.upper,
            position=position,
            gradient=gradient,
            density=density,
            density_and_gradient=both,
            pull=Copy(count=size, source=self.frame.position, destination=position),
            push=Copy(count=size, source=position, destination=self.frame.position),
            elementwise=bool(parameters.is_plain.all()),
            exclusive=True,
            work=self._posterior.work,
        )

    def relaxed_target(self) -> Target:
        return self._posterior.relaxed.target(self.target(), self.frame.position)

    def prior_draw(self) -> Routine:
        raise InvalidInput(NO_PRIOR, "/model")

    def set_temperature(self, temperature: float) -> None:
        raise InvalidInput(NO_PRIOR, "/model")

    def _row(self, last_place: int) -> tuple[Row, Program]:
        """Its row has room for one more value."""
        posterior = self._posterior
        program = posterior.program_reaching(last_place)
        row = Row(
            constrain=address("bs_param_constrain"),
            new_rng=address("bs_rng_construct"),
            free_rng=address("bs_rng_destruct"),
            idle_rng=idle_rng(),
            handle=handle_of(program),
            parameters=handle_of(posterior.parameters.program),
            clock=self.clock,
            draws=posterior.draws and program is posterior.program,
            key=self._key,
            position=self.frame.position,
            width=program.width,
            row=unshared(program.width + 1),
            failed_position=unshared(len(self._start)),
            size=len(self._start),
        )
        return row, program

    def recorder(self, quantities: Sequence[Quantity]) -> Recorder:
        posterior, self._recorded, self._start = self._posterior, quantities, self.frame.position.copy()
        places = np.array(
            [-1 if each.name == LOG_DENSITY else posterior.places[each.name] for each in quantities], np.int64
        )
        row, _ = self._reading = self._row(places.max(initial=-1))
        if not (places < 0).any():
            return Recorder(row, row.row, places)
        height = Store(routine=density_of(posterior.program, self.frame.position), destination=row.row[-1:])
        return Recorder(in_turn(row, height), row.row, places % len(row.row))

    def log_likelihood(self, pointwise: bool = False) -> Recorder:
        """From the program's `log_lik`. Without one the total is NaN."""
        if not (variable := self._posterior.variables.get(LOG_LIKELIHOOD)):
            return Recorder(Routine(), np.full(1, np.nan), np.arange(1))
        row, _ = self._row(variable.start)
        if pointwise:
            return Recorder(row, row.row, variable.places.reshape(-1))
        total = Total(count=variable.size, values=row.row[variable.start :])
        return Recorder(
            in_turn(row, Store(routine=total, destination=row.row[-1:])), row.row[-1:], np.arange(1)
        )

    def warnings(self) -> list[Any]:
        warnings = self._notes()
        if self._reading and (row := self._reading[0]).failures:
            try:
                self._reading[1].row(row.failed_position, row.failed_seed)
            except Rejected as reason:
                message = (
                    "The generated quantities failed in some draws, which have NaN for all but the "
                    f"parameters: {reason}"
                )
                warnings.append(JobWarning(code="quantities_failed", message=message))
        return warnings

    def certain(self) -> set[str]:
        """If every coordinate has moved, what stands still does so by construction, as L[1,1] does."""
        if (self.frame.position == self._start).any():
            return set()
        return {each.name for each in self._recorded} - set(self._posterior.parameters.names)
