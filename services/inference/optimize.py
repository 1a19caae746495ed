"""Maximum likelihood and the posterior mode. Both are in the parameters' natural coordinates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.optimize import Information, OptimizeResult, OptimizeSpec
from services.binding.catalog import bind, with_defaults
from services.compiled.frames import Floats, Ints
from services.inference.kind import Kind, Resources, Workspace
from services.models.base import Model, ModelState
from services.models.builtin import BuiltinModel
from services.models.gamma import GammaModel
from services.samplers.chain import Recorder
from services.samplers.chunks import Pulse
from services.samplers.mode import QUASI_NEWTON_FROM, Mode, NoMaximum, find_mode
from services.samplers.step import Clock
from services.samplers.target import Target
from services.samplers.transforms import derivatives
from services.warmup.approximation import in_the_bulk
from services.warmup.budget import Budget
from services.warmup.climb.summits import Climber
from services.warmup.start import position_of
from services.warmup.suitability import coordinates

POLISHED = 4  # summits
WORKING_MATRICES = 16


@dataclass(frozen=True)
class _Summit:
    state: ModelState
    target: Target
    mode: Mode
    stepped: Ints
    """Coordinates that have an estimate but no curvature."""


def _start(model: Model, init: Mapping[str, Any]) -> ModelState:
    return model.start(np.random.SeedSequence(0), Clock(burn_in=0), init)


def _objective(state: ModelState, spec: OptimizeSpec) -> Target:
    if spec.objective == "posterior":
        return state.marginal_target(("prior", "likelihood"))
    state.set_temperature(1.0)
    return state.marginal_target(("likelihood",))


def prepare(spec: OptimizeSpec, resources: Resources) -> OptimizeSpec:
    model, limit = bind(spec.model, spec.data, spec.dataset, resources), resources.limits.max_matrix_cells
    if model.no_prior and spec.objective == "likelihood":
        if "objective" in spec.model_fields_set:
            raise InvalidInput(f"{model.no_prior}; use 'posterior'", "/objective")
        spec = spec.model_copy(update={"objective": "posterior"})
    if isinstance(model, BuiltinModel):
        model.summit(spec.objective == "posterior")
    elif model.discrete_parameters and not _objective(_start(model, {}), spec).exclusive:
        detail = (
            f"{model.discrete_parameters[0]} is discrete, and such unknowns cannot all be summed out, "
            "so the model cannot be optimised; sample it"
        )
        raise InvalidInput(detail, "/model")
    if spec.objective == "likelihood" and not model.outcomes.size:
        raise InvalidInput("a likelihood needs observed data, and this model has none", "/data")
    size = coordinates(model, spec.init or {}).dimension
    if WORKING_MATRICES * size**2 > limit:
        what = f"optimising {size:,} parameters needs {WORKING_MATRICES * size**2:,} matrix cells"
        raise LimitExceeded(what, "max_matrix_cells", limit, "/model")
    if not spec.init:
        model.check_start()
    with under("/init"):
        if spec.init:
            model.check_init(spec.init)
    return spec.model_copy(update={"model": with_defaults(spec.model, model)})


def _felt(target: Target) -> Ints:
    """The coordinates that the objective depends on: a hyperparameter is not in the likelihood."""
    start, felt = position_of(target), np.zeros(target.dimension, bool)
    for move in (*np.random.default_rng(0).normal(0, 0.01, (3, target.dimension)), 0.0):
        target.position[:] = start + move
        if math.isfinite(target.density_and_gradient()):
            felt |= target.gradient != 0
    target.push()
    return np.flatnonzero(felt)


def _positions(
    model: Model, spec: OptimizeSpec, state: ModelState, target: Target, pulse: Pulse
) -> list[Floats]:
    """The best that the search for modes reaches on this objective, and the chain's own."""
    target.pull()
    if spec.init or not model.needs_mode_search or not target.dimension:
        return [target.position.copy()]
    with np.errstate(all="ignore"):
        budget = Budget(model.gradient_work, lambda _: pulse())
        climber = Climber(state, target, model.outcomes, np.random.SeedSequence(0), budget)
        climber.search([climber.origin])
        climber.recombine()
        found = [each for each in climber.ranked() if not each.is_held]
        tops = [
            climber.refined(each) for each in found[: POLISHED if target.dimension < QUASI_NEWTON_FROM else 1]
        ]
    return [*tops, climber.origin]


def _polish(state: ModelState, target: Target, pulse: Pulse) -> _Summit | None:
    """A coordinate in which the objective moves by steps stays where the search left it."""
    if not len(felt := _felt(target)) and not len(target.rough):
        return None
    start, smooth = target.position.copy(), np.setdiff1d(felt, target.rough)
    try:
        return _Summit(state, target, find_mode(target, pulse, felt), np.setdiff1d(target.rough, felt))
    except NoMaximum:
        if len(smooth) == len(felt):
            raise
    target.position[:] = start
    target.push()
    return _Summit(state, target, find_mode(target, pulse, smooth), target.rough)


def _climb(model: Model, spec: OptimizeSpec, pulse: Pulse) -> list[_Summit]:
    """The chain is left at the first, which is the highest."""
    init = model.summit(spec.objective == "posterior") if isinstance(model, BuiltinModel) else spec.init
    state = _start(model, init) if init else in_the_bulk(model, {}, pulse)[0]
    summits, cause, target = list[_Summit](), "it does not depend on any parameter", _objective(state, spec)
    for position in _positions(model, spec, state, target, pulse):
        target.position[:] = position
        target.push()
        try:
            summits += filter(None, [_polish(state, target, pulse)])
        except NoMaximum as level:
            cause = f"it stays level, keeps rising or is not smooth along {level}"
    if not summits:
        raise InvalidInput(
            f"the {spec.objective} has no unique maximum: {cause}. Sample it instead", "/objective"
        )
    summits.sort(key=lambda summit: -summit.mode.height)
    target.position[:] = summits[0].mode.position
    target.push()
    return summits


def _estimated_discrete(model: Model) -> list[str]:
    """A program's discrete unknowns are summed out instead."""
    return list(model.discrete_parameters) if isinstance(model, BuiltinModel) else []


def _read(recorder: Recorder) -> Floats:
    recorder.refresh()
    return recorder.source[recorder.places]


def _by_coordinate(summit: _Summit, model: Model) -> tuple[dict[str, float], list[str], Floats, Floats]:
    """The estimate; and the names, Hessian and covariance of its interior part."""
    target, mode = summit.target, summit.mode
    inner, kept = (
        [target.names[i] for i in mode.free],
        {target.names[i] for i in (*mode.free, *mode.at_bound, *summit.stepped)},
    )
    discrete = [each.name for each in model.quantities(_estimated_discrete(model))]
    names = discrete + [name for name in target.names if name in kept]
    estimate = dict(zip(names, _read(summit.state.recorder(model.quantities(names))).tolist(), strict=True))
    for i in mode.at_bound:
        at_upper = target.lower[i] == -math.inf or (mode.position[i] > 0 and target.upper[i] < math.inf)
        estimate[target.names[i]] = float(target.upper[i] if at_upper else target.lower[i])
    # The gradient is zero, so second derivatives change coordinates by the first alone.
    slopes = derivatives(mode.position, target.lower, target.upper)[mode.free]
    axes, inverse = slopes[:, None] * mode.axes, mode.inverse / slopes
    return estimate, inner, -inverse.T @ inverse, axes @ axes.T


def _by_differences(summit: _Summit, model: Model) -> tuple[dict[str, float], list[str], Floats, Floats]:
    """For parameters that constrain one another: a covariance by the delta method, and no Hessian."""
    target, mode = summit.target, summit.mode
    quantities = [each for each in model.quantities(model.default_monitor()) if not each.discrete]
    recorder, step = summit.state.recorder(quantities), 1e-3

    def moved(places: Ints, move: Floats | float) -> Floats:
        target.position[:] = mode.position
        target.position[places] += move
        target.push()
        return _read(recorder)

    axes = [
        (moved(mode.free, step * axis) - moved(mode.free, -step * axis)) / (2 * step) for axis in mode.axes.T
    ]
    unfelt = np.setdiff1d(np.arange(target.dimension), [*mode.free, *mode.at_bound, *summit.stepped])
    elsewhere, values = moved(unfelt, np.linspace(0.1, 0.2, len(unfelt))), moved(unfelt, 0.0)
    kept = np.flatnonzero(elsewhere == values)
    names, spread = [quantities[i].name for i in kept], np.reshape(axes, (-1, len(values)))[:, kept]
    estimate = dict(zip(names, values[kept].tolist(), strict=True))
    return estimate, names, np.full((len(names),) * 2, np.nan), spread.T @ spread


def _warnings(summits: list[_Summit], model: Model) -> Iterator[JobWarning]:
    target, mode = summits[0].target, summits[0].mode
    left_out = np.setdiff1d(np.arange(target.dimension), [*mode.free, *mode.at_bound, *summits[0].stepped])
    notes = [
        (
            "boundary",
            [target.names[i] for i in mode.at_bound],
            "The maximum is on a boundary, where a standard error means nothing. Sample for an interval.",
        ),
        (
            "not_in_objective",
            [target.names[i] for i in left_out],
            "The objective does not depend on these, so they have no estimate. Use 'posterior' for one.",
        ),
        (
            "not_smooth",
            [target.names[i] for i in summits[0].stepped],
            "The objective moves by steps in these, so standard errors take them as known. Sample instead.",
        ),
        (
            "discrete",
            _estimated_discrete(model),
            "Standard errors take this discrete parameter as known. Sample to allow for its uncertainty.",
        ),
    ]
    yield from (
        JobWarning(code=code, message=message, parameters=names) for code, names, message in notes if names
    )
    if not target.elementwise:
        yield JobWarning(
            code="no_hessian", message="The parameters constrain one another, so use the covariance."
        )
    if summits[-1].mode.height < mode.height - 1e-3:
        yield JobWarning(
            code="several_maxima", message="This is the highest of several maxima; try others with 'init'."
        )


def optimize(spec: OptimizeSpec, workspace: Workspace) -> OptimizeResult:
    model = bind(spec.model, spec.data, spec.dataset, workspace)
    summits = _climb(model, spec, lambda: workspace.report(0.5))
    best, information = summits[0], None
    with np.errstate(all="ignore"):
        estimate, inner, *parts = (_by_coordinate if best.target.elementwise else _by_differences)(
            best, model
        )
        hessian, covariance = matrices = np.full((2, len(estimate), len(estimate)), np.nan)
        places = np.flatnonzero(np.isin(list(estimate), inner))
        matrices[:, places[:, None], places] = parts
        if isinstance(model, GammaModel):
            natural, orthogonal = model.information(estimate["alpha"], estimate["beta"])
            information = Information(natural=natural.tolist(), orthogonal=orthogonal.tolist())
    return OptimizeResult(
        estimate=estimate,
        standard_errors=dict(zip(estimate, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        hessian=hessian.tolist(),
        covariance=covariance.tolist(),
        log_likelihood=_read(best.state.log_likelihood()).item(),
        information=information,
        warnings=[*best.state.warnings(), *_warnings(summits, model)],
    )


KIND = Kind(OptimizeSpec, OptimizeResult, prepare, optimize)
