"""The data under the fitted model, or simulated data under the parameters that made them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from schemas.errors import under
from services.binding.catalog import BUILTIN_MODELS, model_data
from services.compiled.frames import Floats
from services.diagnostics.reading import select
from services.plots import fit_changepoint, fit_distribution, fit_nested, fit_program, fit_regression
from services.plots.covariates import ROW, covariates_of, numeric_data
from services.plots.fitted import Fitted, posterior_values, true_values
from services.plots.replicates import replicated
from services.plots.sketch import (
    BLUE,
    MAX_PANELS,
    Sketch,
    count_along_x,
    notice,
    panels,
    shortfall,
)
from services.plots.smoothing import draw_histogram
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BY_MODEL: dict[str, Callable[[Fitted], Sketch]] = {
    "poisson_changepoint": fit_changepoint.sketch,
    "normal_mixture": fit_distribution.mixture,
    "gamma": fit_distribution.gamma,
    "nested_normal": fit_nested.sketch,
    "linear_regression": fit_regression.sketch,
}
MAX_POINTS = 200


def sketch(source: Source) -> Sketch:
    spec = source.job.spec
    if source.job.kind != "simulate":
        return _fit(source)
    result = source.job.result or {}
    if spec.model.name in BY_MODEL:
        return BY_MODEL[spec.model.name](
            Fitted(spec.model, result["data"], true_values(result["parameters"]))
        )
    given = model_data(spec.model, spec.data, spec.dataset, source.job.resources)
    simulated = {name: value for name, value in result["data"].items() if _differs(value, given.get(name))}
    latent = {name: value for name, value in result["parameters"].items() if isinstance(value, list)}
    return _variables(latent | simulated or result["parameters"], source.parameters)


def _fit(source: Source) -> Sketch:
    spec = source.job.spec
    if spec.model.name not in BY_MODEL:
        return fit_program.sketch(source)
    data = model_data(spec.model, spec.data, spec.dataset, source.job.resources)
    columns = {field: value for field, value in spec.data.items() if isinstance(value, str)}
    fitted = Fitted(spec.model, data, posterior_values(source), spec.interval, columns)
    if source.covariate is None:
        return BY_MODEL[spec.model.name](fitted)
    predictors = fit_regression.predictor_names(spec, data) if spec.model.name == "linear_regression" else []
    if source.covariate in predictors:
        return fit_regression.against(fitted, predictors.index(source.covariate), source.covariate)
    return fit_program.sketch(source)


def covariate_names(source: Source) -> list[str]:
    """What `covariate` may be."""
    outcomes, _ = replicated(source, 1, 1)
    read, others = numeric_data(source)
    spec = source.job.spec
    names = [name for each in outcomes for name in covariates_of(each, read | others)]
    if spec.model.name == "linear_regression":
        own = fit_regression.predictor_names(spec, read)
        names = own + [name for name in names if name.partition("[")[0] != "x"]
    observed = {name for each in outcomes for name in (each.name, str(spec.data.get(each.name)))}
    if spec.model.name in BY_MODEL:
        observed.add(next(iter(BUILTIN_MODELS[spec.model.name].data_fields)))
    return [name for name in dict.fromkeys([*names, ROW]) if name not in observed] if outcomes else []


def _flat(value: Any) -> Floats:
    return drawable(np.array(value, np.float64).ravel())


def _differs(value: Any, given: Any) -> bool:
    return not np.array_equal(_flat(value), _flat(given), equal_nan=True)


def _variables(variables: Mapping[str, Any], wanted: Sequence[str]) -> Sketch:
    """A BUGS program does not say what its data mean, so each variable is shown by itself."""
    with under("/parameters"):
        names = [list(variables)[index] for index in select(list(variables), wanted)]
    if not names:
        return notice("The program simulated nothing.")
    shown = {name: _flat(variables[name]) for name in names[:MAX_PANELS]}
    return Sketch(_draw_variables, (shown,), shortfall(len(shown), len(names), "variables"))


def _draw_variables(figure: Figure, variables: dict[str, Floats]) -> None:
    for axes, values in zip(panels(figure, list(variables), "", ""), variables.values(), strict=True):
        finite = values[np.isfinite(values)]
        if finite.size > MAX_POINTS:
            draw_histogram(axes, finite)
            axes.set(xlabel="Simulated value", ylabel="Density")
        else:
            axes.plot(np.arange(1, values.size + 1), values, "o", color=BLUE, markersize=3.5)
            axes.set(xlabel="Index", ylabel="Simulated value")
            count_along_x(axes)
