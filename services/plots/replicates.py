"""A job's observed variables, each with replicates of it under the posterior."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from services.binding.catalog import BUILTIN_MODELS, model_data
from services.bugs.model import BugsModel
from services.bugs.predictive import Replicas, outcome_variables
from services.compiled.frames import Floats, Ints
from services.diagnostics.advice import listed
from services.diagnostics.reading import by_array, select
from services.plots.fitted import posterior_values, without_fit
from services.plots.sketch import shortfall
from services.plots.source import Source, drawable
from services.stan.columns import element_name
from services.stan.data import Data
from services.stan.source import Source as Program

MAX_VARIABLES = 4
MOST_SIMULATED, MOST_READ = 4_000_000, 20_000_000
REPLICATE_SUFFIXES = ("_rep", "rep", "_pred", "_ppc", "_sim")
NEEDED = {
    "poisson_changepoint": ("theta", "lambda1", "lambda2"),
    "normal_mixture": ("delta",),
    "gamma": ("alpha", "beta"),
    "nested_normal": ("mu", "alpha"),
    "linear_regression": ("alpha", "beta", "sigma2"),
}


@dataclass(frozen=True)
class Outcome:
    name: str
    shape: tuple[int, ...]
    elements: Ints
    """Those shown, counted row by row from 0."""
    observed: Floats
    replicates: Floats | None
    """Element by draw."""


def replicated(source: Source, most_elements: int, most_draws: int) -> tuple[list[Outcome], str]:
    """With a note on whatever is left out. `parameters` chooses among the observed variables."""
    spec = source.job.spec
    data = model_data(spec.model, spec.data, spec.dataset, source.job.resources)
    find = _of_builtin if spec.model.name in NEEDED else _of_bugs if spec.model.name == "bugs" else _of_stan
    notes: list[str] = []
    outcomes = find(source, data, most_elements, most_draws, notes)
    return outcomes, " ".join(dict.fromkeys(filter(None, notes)))


def _chosen(names: list[str], source: Source, notes: list[str]) -> list[int]:
    """Any name that is no outcome is a parameter, which only other plots show."""
    chosen = select(names, [name for name in source.parameters if name in names])
    notes.append(shortfall(min(len(chosen), MAX_VARIABLES), len(chosen), "variables"))
    return chosen[:MAX_VARIABLES]


def _spaced(total: int, most: int, name: str, notes: list[str]) -> Ints:
    notes.append(shortfall(min(most, total), total, f"values of {name}"))
    return np.linspace(0, total - 1, min(most, total)).round().astype(np.int64)


def _of_builtin(
    source: Source, data: Mapping[str, Any], elements: int, draws: int, notes: list[str]
) -> list[Outcome]:
    options, stored = source.job.spec.model, by_array(source.names)
    model, needed = BUILTIN_MODELS[options.name], NEEDED[options.name]
    field = next(iter(model.data_fields))
    observed = np.array(data[field], np.float64).ravel()
    rows = _spaced(observed.size, elements, field, notes)
    names = [
        source.names[index] for name in dict.fromkeys([*needed, "beta"]) for index in stored.get(name, [])
    ]
    values = (
        posterior_values(source)(names, min(draws, max(20, MOST_SIMULATED // observed.size)))
        if names
        else None
    )
    replicates = []
    if values is not None and stored.keys() >= set(needed):
        given = {name: data[name] for name in model.conditioned_on if name != "times"}
        generator = np.random.default_rng(0)
        for draw in values.T.tolist():
            with suppress(InvalidInput), np.errstate(all="ignore"):  # a draw may have rounded to a bound
                made = model.simulate(
                    options, given, dict(zip(names, draw, strict=True)), observed.size, generator
                )
                replicates.append(np.array(made.data[field], np.float64)[rows])
        if options.name == "nested_normal" and "beta" not in stored:
            notes.append("The replicates are of new subgroups, since beta is not stored.")
    if not replicates:
        notes.append(without_fit(*needed))
    column = source.job.spec.data.get(field)
    name = column if isinstance(column, str) else field
    return [
        Outcome(
            name,
            observed.shape,
            rows,
            observed[rows],
            drawable(np.array(replicates).T) if replicates else None,
        )
    ]


def _of_bugs(
    source: Source, data: Mapping[str, Any], elements: int, draws: int, notes: list[str]
) -> list[Outcome]:
    spec = source.job.spec
    network = BugsModel(spec.model.code, data, source.job.resources.limits, spec.seed).network
    variables, outcomes = outcome_variables(network), []
    for place in _chosen([each.name for each in variables], source, notes):
        variable = variables[place]
        replicas = Replicas(network, variable, elements, set(source.names))
        count = min(draws, max(100, MOST_READ // (len(replicas.needed) + 1)))
        values = posterior_values(source)(replicas.needed, count) if replicas.needed else np.empty((0, draws))
        made = np.empty(0) if values is None else drawable(replicas.draw(values))
        if not made.size:
            stored = set(source.names)
            missing = [name for name in replicas.needed if name not in stored]
            notes.append(without_fit(*by_array(missing or replicas.needed or [variable.name])))
        elif replicas.redrawn:
            notes.append(
                f"Each replicate draws {listed(list(by_array(replicas.redrawn)))} anew, as it is not stored."
            )
        notes.append(shortfall(len(replicas.elements), replicas.total, f"values of {variable.name}"))
        outcomes.append(
            Outcome(
                variable.name,
                variable.shape,
                replicas.elements,
                replicas.observed,
                made if made.size else None,
            )
        )
    notes.append("" if variables else "The program has no observations to show.")
    return outcomes


def _of_stan(
    source: Source, data: Mapping[str, Any], elements: int, draws: int, notes: list[str]
) -> list[Outcome]:
    program = Program(source.job.spec.model.code, source.job.resources.limits)
    arrays, values, outcomes = Data.checked(program, data).arrays, posterior_values(source), []
    variables = [name for name in program.modelled_data() if arrays[name].size]
    for name in (variables[place] for place in _chosen(variables, source, notes)):
        observed = drawable(arrays[name].astype(np.float64))
        rows = _spaced(observed.size, elements, name, notes)
        indices = [np.unravel_index(row, observed.shape) for row in rows]
        found = (
            values([element_name(name + end, each) for each in indices], draws) for end in REPLICATE_SUFFIXES
        )
        if (replicates := next((each for each in found if each is not None), None)) is None:
            notes.append(f"To see the fit, store replicates of {name} as the generated quantity {name}_rep.")
        outcomes.append(Outcome(name, observed.shape, rows, observed.ravel()[rows], replicates))
    if not variables:
        notes.append("The program has no data before a ~ or a |, so it has no observations to show.")
    return outcomes
