"""A Stan program and its data, as a model like any other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from schemas.validation import pointer_to
from services.compiled.frames import Floats
from services.datasets.columns import listed
from services.draws import Quantity
from services.models.base import Model
from services.models.monitoring import known_of
from services.samplers.step import Clock
from services.stan.columns import find
from services.stan.data import Data
from services.stan.library import Rejected
from services.stan.posterior import LOG_DENSITY, LOG_LIKELIHOOD, NO_PRIOR, OUTPUT_BLOCKS, Posterior
from services.stan.source import CODE_POINTER, Source
from services.stan.state import StanState

# Default iterations, by the estimated nanoseconds of a gradient and a stored draw.
ITERATIONS_BY_WORK = ((20_000, 10_000), (100_000, 2_000), (math.inf, 1_000))
WORK_PER_COLUMN = 100
# Stan tries 100 starts within 2 of the origin. Nearer and farther ones get the same chance.
START_RADII, TRIES_PER_RADIUS = (2.0, 0.1, 8.0), 100


class StanModel(Model):
    proposals = ("auto", "independence", "random_walk", "slice", "nuts")
    no_prior = NO_PRIOR
    is_reusable = True

    def __init__(self, source: Source, data: Mapping[str, Any], limits: Limits, seed: int = 0) -> None:
        self.posterior = posterior = Posterior(source, data, seed)
        if (width := posterior.program.width) > limits.max_nodes:
            raise LimitExceeded(
                f"the program has {width:,} values", "max_nodes", limits.max_nodes, CODE_POINTER
            )
        if not posterior.variables:
            detail = "the program has no parameters or generated quantities, so there is nothing to sample"
            raise InvalidInput(detail, CODE_POINTER)
        self._quantities: dict[tuple[str, ...], list[Quantity]] = {}
        self._unused_starts: set[str] = set()
        self._no_start: InvalidInput | None = None
        try:
            self._usable_start(np.random.default_rng(0), {})
        except InvalidInput as fault:
            self._no_start = fault
        work = posterior.work + WORK_PER_COLUMN * width
        self.default_iterations = next(count for most, count in ITERATIONS_BY_WORK if work <= most)
        if LOG_LIKELIHOOD not in posterior.variables:
            self.no_criteria = (
                "they need each observation's log likelihood, as the generated quantity log_lik, "
                "and this program has none"
            )

    @property
    def data(self) -> Data:
        return self.posterior.data

    @property
    def outcomes(self) -> Floats:
        arrays = [self.data.arrays[name].reshape(-1) for name in self.data.source.modelled_data()]
        values = np.concatenate([np.empty(0), *arrays])
        return values[np.isfinite(values)]

    @property
    def gradient_work(self) -> float:
        return self.posterior.work

    @property
    def observations(self) -> int:
        return 0 if self.no_criteria else self.posterior.variables[LOG_LIKELIHOOD].size

    def fewest_quantities(self, monitor: Sequence[str] | None) -> int:
        variables = self.posterior.variables
        return sum(each.size for name, each in variables.items() if monitor is None or name in monitor)

    def default_monitor(self) -> list[str]:
        return list(self.posterior.variables)

    def quantities(self, monitor: Sequence[str]) -> list[Quantity]:
        if (key := tuple(monitor)) not in self._quantities:  # each chain asks again
            found = {each.name: each for named in known_of(monitor, self._named) for each in named}
            self._quantities[key] = list(found.values())
        return list(self._quantities[key])

    def _named(self, text: str, pointer: str) -> list[Quantity]:
        posterior = self.posterior
        if text == LOG_DENSITY:
            return [Quantity(text, constant=not posterior.program.dimension)]
        variable, places = find(posterior.variables, text, pointer)
        names = variable.names(places)
        posterior.places.update(zip(names, places.reshape(-1).tolist(), strict=True))
        is_fixed = not (posterior.program.dimension or posterior.draws)
        return [Quantity(name, variable.declaration.type == "int", is_fixed) for name in names]

    def _usable_start(self, generator: np.random.Generator, init: Mapping[str, Any]) -> Floats:
        """Raises `InvalidInput` with the program's own reason if there is none."""
        parameters, program = self.posterior.parameters, self.posterior.program
        given, reasons = parameters.given(init), []
        if not program.dimension:
            return np.empty(0)
        tries = TRIES_PER_RADIUS if np.isnan(given).any() else 1
        for radius in np.repeat(START_RADII, tries):
            position = parameters.placed(generator.uniform(-radius, radius, program.dimension), given)
            try:
                height, gradient = program.density_and_gradient(position)
            except Rejected as reason:
                reasons.append(str(reason))
                continue
            if math.isfinite(height) and np.isfinite(gradient).all():
                return position
            reasons.append(
                f"the log density is {height}" + ", with no finite gradient" * math.isfinite(height)
            )
        if init:
            raise InvalidInput(f"the chain cannot start from init: {reasons[0]}")
        detail = f"none of {len(reasons)} random starts is possible: {reasons[0].rstrip('.!')}. "
        if self.data.missing:
            raise InvalidInput(
                detail + self.data.missing_note, pointer_to(["data", next(iter(self.data.missing))])
            )
        raise InvalidInput(
            detail + "Check the data, declare the parameters' bounds, or give init", CODE_POINTER
        )

    def _used(self, init: Mapping[str, Any]) -> dict[str, Any]:
        """A start is often an earlier fit's draw, with its generated quantities."""
        names = {text: text.partition("[")[0].strip() for text in init}
        unused = {text for text, name in names.items() if name not in self.posterior.parameters.variables}
        self._unused_starts |= unused
        return {text: value for text, value in init.items() if text not in unused}

    def check_init(self, init: Mapping[str, Any]) -> None:
        self._usable_start(np.random.default_rng(0), self._used(init))

    def check_start(self) -> None:
        if self._no_start:
            raise self._no_start

    def start(self, seed: np.random.SeedSequence, clock: Clock, init: Mapping[str, Any]) -> StanState:
        if not (used := self._used(init)):
            self.check_start()
        try:
            position = self._usable_start(np.random.default_rng(seed), used)
        except InvalidInput:  # possible starts are rare, but the check found one from this seed
            position = self._usable_start(np.random.default_rng(0), used)
        return StanState(self.posterior, position, seed, clock, lambda: list(self._warnings()))

    def _warnings(self) -> Iterator[JobWarning]:
        source = self.data.source
        yield from self.data.warnings
        if self._unused_starts:
            message = f"Left out of init, as they are not parameters: {listed(sorted(self._unused_starts))}."
            yield JobWarning(code="unused_init", message=message)
        if "print" in source.tokens("functions", "transformed data", "model", *OUTPUT_BLOCKS):
            message = "What the program prints is discarded. To see a value, make it a generated quantity."
            yield JobWarning(code="print_discarded", message=message)
