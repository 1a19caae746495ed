"""Outcomes that a program computes from its data and then models, as in `zy[i] <- (y[i] - ym) / ysd`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from schemas.base import JobWarning
from services.bugs.language.syntax import Program, Relation, references
from services.bugs.network.network import Network, values_of
from services.bugs.prediction.new_data import Data
from services.bugs.prediction.structure import Structure, names_in
from services.compiled.frames import Floats
from services.models.prediction import Predictor


@dataclass(frozen=True)
class Transformed:
    name: str
    source: str
    line: tuple[float, float] | None
    """The slope and intercept that give the source back, if any do."""


def _line(values: Floats, sources: Floats) -> tuple[float, float] | None:
    seen = np.isfinite(values) & np.isfinite(sources)
    if len(np.unique(values[seen])) < 3:
        return None
    slope, intercept = np.polyfit(values[seen], sources[seen], 1)
    error = abs(slope * values[seen] + intercept - sources[seen]).max()
    return (float(slope), float(intercept)) if error < 1e-9 * np.ptp(sources[seen]) else None


def to_be_predicted(structure: Structure, fitted: Network, old: Data, given: Data) -> Iterator[Transformed]:
    """Those that come element by element from one array, which the new data leave out or give as nulls."""
    for name in sorted(structure.outcomes & structure.observed - old.keys()):
        computing = [each for each in structure.relations if each.target.name == name and not each.stochastic]
        variable = fitted.variables[name]
        sources = {
            each.name
            for relation in computing
            for each, _ in references(relation.value)
            if any(names_in(index) & {loop.counter for loop in relation.loops} for index in each.indices)
            and each.name in old
            and old[each.name].shape == variable.shape
        }
        if len(sources) == 1 and np.isnan(given.get(source := sources.pop(), np.nan)).all():
            values = values_of(fitted.graph, variable, variable.observed)
            yield Transformed(name, source, _line(values, old[source]))


def without_transforms(program: Program, transformed: Sequence[Transformed]) -> Program:
    names = {each.name for each in transformed}

    def rest(block: Sequence[Relation]) -> tuple[Relation, ...]:
        return tuple(each for each in block if each.stochastic or each.target.name not in names)

    return replace(program, data=rest(program.data), model=rest(program.model))


def on_the_datas_scale(predictor: Predictor, transformed: Sequence[Transformed]) -> Predictor:
    by_name, quantities = {each.name: each for each in transformed}, list(predictor.quantities)
    slopes, intercepts, warnings = np.ones(len(quantities)), np.zeros(len(quantities)), {}
    for place, quantity in enumerate(quantities):
        name, bracket, subscripts = quantity.name.partition("[")
        if (found := by_name.get(name)) and found.line:
            slopes[place], intercepts[place] = found.line
            quantities[place] = replace(quantity, name=found.source + bracket + subscripts, discrete=False)
        elif found:
            message = (
                f"The program models {name}, which it computes from {found.source}, so these are draws of "
                f"{name}."
            )
            warnings[name] = JobWarning(code="transformed_outcome", message=message, parameters=[name])
    return replace(
        predictor,
        quantities=quantities,
        draw=lambda values: intercepts + slopes * predictor.draw(values),
        warnings=[*predictor.warnings, *warnings.values()],
    )
