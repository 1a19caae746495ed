"""What a plot may draw on: one job, and the parameters that were asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from itertools import zip_longest
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, under
from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.diagnostics.lazy import lazy
from services.diagnostics.parameter import examine
from services.diagnostics.reading import by_array, select, stride
from services.draws import Draws
from services.inference.kind import Resources
from services.plots import catalog
from services.plots.sketch import Sketch, notice

# Matplotlib overflows when it places ticks near the largest float.
LARGEST_DRAWN = 1e300
INTERIM_DRAWS = 20_000


class Job(Protocol):
    @property
    def kind(self) -> str: ...
    @property
    def spec(self) -> Any: ...
    @property
    def result(self) -> dict[str, Any] | None: ...
    @property
    def resources(self) -> Resources: ...
    def draws(self, run: int = 0) -> Draws: ...
    def array(self, name: str) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Shown:
    indices: list[int]
    names: list[str]
    """With their labels, to be read by people."""
    note: str


@dataclass
class Source:
    job: Job
    parameters: Sequence[str] = ()
    run: int = 0
    covariate: str | None = None

    @lazy
    def draws(self) -> Draws:
        return self.job.draws(self.run)

    @lazy
    def names(self) -> list[str]:
        return [quantity.name for quantity in self.draws.quantities]

    @lazy
    def _run_result(self) -> dict[str, Any]:
        result = self.job.result or {}
        runs = result.get("runs", [result])
        return runs[self.run] if self.run < len(runs) else {}

    @lazy
    def model_name(self) -> str | None:
        return getattr(getattr(self.job.spec, "model", None), "name", None)

    def _without_repeats(self, indices: list[int]) -> list[int]:
        """A change point's time says all that its position does, in the reader's units."""
        is_timed = self.model_name == "poisson_changepoint" and "change_time" in self.names
        return [index for index in indices if not (is_timed and self.names[index] == "theta")]

    def shown(self, most: int, least: int = 1) -> Shown:
        """If there are too many, some of each array, with those that have a warning first."""
        with under("/parameters"):
            wanted = select(self.names, self.parameters)
        if not self.parameters and len(distinct := self._without_repeats(wanted)) >= least:
            wanted = distinct
        indices = wanted
        if len(wanted) > most:
            arrays = by_array([self.names[index] for index in wanted]).values()
            in_turn = [wanted[place] for row in zip_longest(*arrays) for place in row if place is not None]
            warnings = [each for each in self._run_result.get("warnings", []) if each["code"] != "constant"]
            flagged = {name for warning in warnings for name in warning["parameters"]}
            quantities = self.draws.quantities
            in_turn.sort(key=lambda index: (quantities[index].constant, self.names[index] not in flagged))
            kept = set(in_turn[:most])
            indices = [index for index in wanted if index in kept]
        note = f"Showing {most:,} of {len(wanted):,} parameters. Ask for others with 'parameters'."
        titles = [self.draws.quantities[index].title for index in indices]
        return Shown(indices, titles, note if len(wanted) > most else "")

    def at_least_two(self, most: int) -> Shown:
        shown = self.shown(most, least=2)
        if len(shown.indices) < 2:
            raise InvalidInput("this plot needs at least two parameters", "/parameters")
        return shown

    def thinned(self, indices: Sequence[int], most: int) -> Floats:
        """About `most` draws of each, evenly spaced: quantity by chain by draw."""
        return drawable(self.draws.read(indices, step=stride(self.draws, most)))

    def summary(self, index: int) -> ParameterSummary:
        """The result's, or while the job runs, one from the draws so far."""
        if stored := self._run_result.get("parameters", {}).get(self.names[index]):
            return ParameterSummary(**stored)
        values = self.thinned([index], INTERIM_DRAWS)[0]
        return examine(self.draws.quantities[index], values, self.job.spec.interval).summary


def sketch_of(
    job: Job, plot: str, parameters: Sequence[str], run: int, covariate: str | None = None
) -> Sketch:
    return catalog.sketch(plot, Source(job, parameters, run, covariate))


def covariates_for(job: Job) -> list[str]:
    from services.plots.data import covariate_names  # it builds models, which only a worker does

    return covariate_names(Source(job))


def drawable(values: Floats) -> Floats:
    """A copy with NaN, which is not drawn, for whatever is too large."""
    return np.where(np.abs(values) <= LARGEST_DRAWN, values, np.nan)


def after_burn_in(sketch: Callable[[Source], Sketch]) -> Callable[[Source], Sketch]:
    """For a plot that has nothing to show until burn-in is over."""

    @wraps(sketch)
    def guarded(source: Source) -> Sketch:
        return sketch(source) if source.draws.length > 0 else notice("There are no draws after burn-in.")

    return guarded
