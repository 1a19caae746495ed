"""What a fitted model says of new data, and how each built-in model says it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.draws import Quantity
from services.models import data as checks
from services.models.builtin import BuiltinModel
from services.models.changepoint import ChangepointModel
from services.models.gamma import GammaModel
from services.models.layout import Layout, Variable
from services.models.mixture import MixtureModel
from services.models.nested import NestedModel
from services.models.regression import RegressionModel
from services.models.times import read_times


@dataclass
class Predictor:
    needed: list[str]
    """The fit's quantities."""
    quantities: list[Quantity]
    draw: Callable[[Floats], Floats]
    """From a row of the `needed` values for each draw, to a row of the `quantities`."""
    kept: list[str] = field(default_factory=list)
    drawn: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)
    warnings: list[JobWarning] = field(default_factory=list)


def not_refitted(outcomes: Mapping[str, tuple[Floats, Floats]]) -> list[JobWarning]:
    """From each outcome's fitted and new values."""

    def adds_values(old: Floats, new: Floats) -> bool:
        if old.ndim != new.ndim:
            return bool((~np.isnan(new)).any())
        shared, fresh = (
            tuple(slice(min(each)) for each in zip(old.shape, new.shape, strict=True)),
            ~np.isnan(new),
        )
        return bool(fresh.sum() > (old[shared] == new[shared]).sum())

    names = [name for name, pair in outcomes.items() if adds_values(*pair)]
    message = (
        f"Some values of {', '.join(names)} are given that the job was not fitted to. They do not update "
        "the posterior; to learn from them, fit again."
    )
    return [JobWarning(code="not_refitted", message=message, parameters=names)] if names else []


@dataclass
class _Outcomes:
    """How a model draws an outcome for each row."""

    rows: int | None
    """None if the outcomes alone say how many."""
    parameters: list[str]
    draw: Callable[[Floats, int], dict[str, Floats]]
    """Given the parameters' draws and the rows, the outcome's by the name "", and any new unknown's."""
    unknowns: list[Variable] = field(default_factory=list)
    """Those that `draw` gives anew."""
    drawn: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)
    warnings: list[JobWarning] = field(default_factory=list)


def _regression(model: RegressionModel, data: Mapping[str, Any], generator: np.random.Generator) -> _Outcomes:
    x, slopes = checks.vector_or_matrix(data, "x") if "x" in data else model.x, model.x.shape[1]
    if (x.shape[1] if x.ndim == 2 else 1) != slopes:
        raise InvalidInput(f"each row of x must have {slopes} predictor(s), as the job's did", "/data/x")
    centred = x.reshape(-1, slopes) - model.x_centre

    def draw(values: Floats, rows: int) -> dict[str, Floats]:
        return {"": generator.normal(values[:, :1] + values[:, 1:-1] @ centred.T, np.sqrt(values[:, -1:]))}

    held = ["mean(x)"] if model.options.center and "x" in data else []
    return _Outcomes(len(x), ["alpha", "beta", "sigma2"], draw, held=held)


def _nested(model: NestedModel, data: Mapping[str, Any], generator: np.random.Generator) -> _Outcomes:
    """Rows that `group` lists are new subgroups. Without it, they are the fitted ones."""
    fitted, variances, are_new = len(model.group_labels), model.options.variances, "group" in data
    group, labels = checks.labels(
        {"group": model.group_labels + checks.listed(data, "group")}
        if are_new
        else {"group": model.group_labels},
        "group",
    )
    group = group[fitted:] if are_new else model.group

    def draw(values: Floats, rows: int) -> dict[str, Floats]:
        mu, alpha, beta = np.split(values, [1, 1 + fitted], axis=1)
        alpha = np.hstack([alpha, generator.normal(0, variances.group**0.5, (len(mu), len(labels) - fitted))])
        beta = generator.normal(0, variances.subgroup**0.5, (len(mu), rows)) if are_new else beta
        eta = mu + alpha[:, group] + beta
        y = generator.normal(eta, variances.error**0.5)
        return {"": y, "alpha": alpha, "beta": beta, "gamma": mu + alpha, "eta": eta}

    sizes = {"alpha": len(labels), "gamma": len(labels), "beta": len(group), "eta": len(group)}
    drawn = [f"alpha[{each + 1}]" for each in range(fitted, len(labels))] + ["beta"] * are_new
    unknowns = [Variable(name, size) for name, size in sizes.items()]
    return _Outcomes(len(group), ["mu", "alpha", *["beta"] * (not are_new)], draw, unknowns, drawn)


def _changepoint(
    model: ChangepointModel, data: Mapping[str, Any], generator: np.random.Generator
) -> _Outcomes:
    """A count's place in the series is by its time, if it and the job have times, or else by its row."""
    places, warnings = None, []
    if data.get("times") is not None:
        times, fitted = read_times(data), model.times
        if fitted is None or bool(fitted.labels) != bool(times.labels) or (np.diff(fitted.values) < 0).any():
            detail = "the job has no times in order and of this sort, so these cannot be placed in its series"
            raise InvalidInput(detail, "/data/times")
        if fitted.labels and times.labels:
            known = {label: place for place, label in enumerate(fitted.labels)}
            places = np.array([known.get(label, len(model.counts)) for label in times.labels])
        else:
            places = np.searchsorted(fitted.values, times.values)
    elif "counts" in data and len(checks.listed(data, "counts")) < len(model.counts):
        message = (
            f"These counts were taken to be the first of the job's {len(model.counts):,}. To forecast, give "
            "their 'times', or the job's counts followed by nulls."
        )
        warnings.append(JobWarning(code="fitted_rows", message=message))

    def draw(values: Floats, rows: int) -> dict[str, Floats]:
        is_early = (np.arange(rows) if places is None else places) < values[:, :1]
        return {"": generator.poisson(np.where(is_early, values[:, 1:2], values[:, 2:3])).astype(float)}

    rows = None if places is None else len(places)
    return _Outcomes(rows, ["theta", "lambda1", "lambda2"], draw, warnings=warnings)


def _gamma(model: GammaModel, data: Mapping[str, Any], generator: np.random.Generator) -> _Outcomes:
    def draw(values: Floats, rows: int) -> dict[str, Floats]:
        return {"": generator.gamma(values[:, :1], size=(len(values), rows)) / values[:, 1:2]}

    return _Outcomes(None, ["alpha", "beta"], draw)


def _mixture(model: MixtureModel, data: Mapping[str, Any], generator: np.random.Generator) -> _Outcomes:
    def draw(values: Floats, rows: int) -> dict[str, Floats]:
        component = (generator.random((len(values), rows)) >= values[:, :1]).astype(int)
        return {
            "": generator.normal(
                *(np.take(each, component) for each in (model.options.means, model.options.sds))
            )
        }

    return _Outcomes(None, ["delta"], draw)


OUTCOMES: dict[type, Callable[[Any, Mapping[str, Any], np.random.Generator], _Outcomes]] = {
    ChangepointModel: _changepoint,
    GammaModel: _gamma,
    MixtureModel: _mixture,
    NestedModel: _nested,
    RegressionModel: _regression,
}


def outcome_field(model: BuiltinModel) -> str:
    return next(iter(model.data_fields))


def _given(model: BuiltinModel, data: Mapping[str, Any], rows: int | None) -> Floats:
    """NaN where an outcome is to be predicted."""
    name = outcome_field(model)
    if name not in data:
        return np.full(rows or model.observations, np.nan)
    listed = checks.listed(data, name) if isinstance(data[name], list) else [data[name]]
    values = checks.vector({name: [0 if each is None else each for each in listed]}, name)
    if rows is not None:
        checks.require_length(name, len(values), list(model.data_fields)[1], rows)
    return np.where([each is None for each in listed], np.nan, values)


def builtin_predictor(
    model: BuiltinModel, data: Mapping[str, Any], monitor: Sequence[str] | None, seed: np.random.SeedSequence
) -> Predictor:
    """`data` replace the job's. Without any, it replicates the job's own outcomes."""
    checks.check_fields(data, model.data_fields)
    name, outcomes = outcome_field(model), OUTCOMES[type(model)](model, data, np.random.default_rng(seed))
    given = _given(model, data, outcomes.rows)
    null, outcome = np.isnan(given), Variable(name, len(given), discrete=isinstance(model, ChangepointModel))
    anew = {each.name: each for each in (*outcomes.unknowns, outcome)}
    layout = Layout(*(model.layout.variables | anew).values())
    if not monitor and not null.any():
        detail = f"no value of {name} is null, so there is nothing to predict. Leave it out, or write null"
        raise InvalidInput(detail, f"/data/{name}")
    quantities = layout.quantities(monitor or [outcome.element(row) for row in np.flatnonzero(null).tolist()])
    own = [each.name for each in model.quantities(outcomes.parameters)]
    passed = [each.name for each in quantities if each.name.partition("[")[0] not in anew]
    needed, places = own + passed, np.array([layout.places[each.name] for each in quantities])

    def draw(values: Floats) -> Floats:
        drawn = outcomes.draw(values[:, : len(own)], len(given))
        drawn[name] = np.where(null, drawn.pop(""), given)
        whole = np.empty((len(values), layout.size))
        whole[:, [layout.places[each] for each in passed]] = values[:, len(own) :]
        for each, block in drawn.items():
            whole[:, layout.starts[each] :][:, : block.shape[1]] = block
        return whole[:, places]

    warnings = outcomes.warnings + not_refitted({name: (model.outcomes, given)})
    return Predictor(
        needed, quantities, draw, outcomes.parameters, [*outcomes.drawn, name], outcomes.held, warnings
    )
