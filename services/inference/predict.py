"""The `predict` kind: outcomes for new data, one for each of a finished job's draws."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.models import BugsOptions
from schemas.predict import PredictResult, PredictSpec
from schemas.sampling import Timing
from services.binding.catalog import BUILTIN_MODELS, LABEL_FIELDS, given_dataset
from services.datasets.columns import implied_names, is_names, resolve
from services.datasets.dataset import Dataset
from services.diagnostics.summary import summarize
from services.inference.chains import BYTES_PER_DRAW, seed_or_fresh
from services.inference.kind import Checkpoint, Fit, Kind, Resources, Workspace
from services.inference.replay import Replay, by_draw, model_of, stored_blocks, stretches
from services.models.builtin import BuiltinModel
from services.models.labels import labelled
from services.models.prediction import Predictor, builtin_predictor

DRAWING_SHARE = 0.7


def _with_columns(spec: PredictSpec, fit: Fit, dataset: Dataset | None) -> dict[str, Any]:
    """A new dataset is read as the job's was: `"x": "dose"` need not be said again."""
    columns = set(dataset.columns if dataset and fit.spec.dataset else ())
    choices = {name: [each] if isinstance(each, str) else each for name, each in fit.spec.data.items()}
    named = {
        name: fit.spec.data[name] for name, each in choices.items() if is_names(each) and columns & set(each)
    }
    return named | spec.data


def _for_program(spec: PredictSpec, fit: Fit, model: BugsOptions, resources: Resources) -> Predictor:
    from services.binding.program_data import program_data
    from services.bugs.prediction.predictor import program_predictor  # the parser stays off the start-up path

    limits, dataset = resources.limits, given_dataset(model, spec.data, spec.dataset, resources)
    old_dataset = given_dataset(model, fit.spec.data, fit.spec.dataset, fit.resources)
    fitted = program_data(model.code, fit.spec.data, old_dataset, limits)
    given = program_data(model.code, _with_columns(spec, fit, dataset), dataset, limits, fitted)
    _check_dataset_is_used(dataset, given.values, spec)
    predictor = program_predictor(model.code, fitted.values, given.values, spec, limits, fit.spec.seed or 0)
    return replace(predictor, quantities=labelled(predictor.quantities, {**fitted.labels, **given.labels}))


def _for_builtin(spec: PredictSpec, fit: Fit, resources: Resources) -> Predictor:
    for field in ("keep", "redraw"):
        if getattr(spec, field):
            raise InvalidInput(f"'{field}' is for BUGS programs", f"/{field}")
    model, dataset = model_of(fit), given_dataset(fit.spec.model, spec.data, spec.dataset, resources)
    assert isinstance(model, BuiltinModel)
    names = implied_names(dataset, model.data_fields) | _with_columns(spec, fit, dataset)
    _check_dataset_is_used(dataset, names, spec)
    with under("/data"):
        data = resolve(names, dataset, labels=LABEL_FIELDS, allow_missing=True)
    return builtin_predictor(model, data, spec.monitor, np.random.SeedSequence(spec.seed))


def _check_dataset_is_used(dataset: Dataset | None, read: dict[str, Any], spec: PredictSpec) -> None:
    """Otherwise the job's own rows would be predicted, and pass for the new ones."""
    names_columns = any(isinstance(each, str) or is_names(each) for each in spec.data.values())
    if dataset and not names_columns and read.keys() <= spec.data.keys():
        raise InvalidInput(
            "the model reads none of the dataset's columns; say in 'data' which is which", "/dataset"
        )


def _predictor(spec: PredictSpec, resources: Resources) -> tuple[Fit, Predictor]:
    with under("/job"):
        fit = resources.fit(spec.job)
    if both := sorted(set(spec.keep or ()) & set(spec.redraw or ())):
        raise InvalidInput(f"{both[0][:80]} is in both 'keep' and 'redraw'", "/redraw")
    if isinstance(fit.spec.model, BugsOptions):
        predictor = _for_program(spec, fit, fit.spec.model, resources)
    elif fit.spec.model.name in BUILTIN_MODELS:
        predictor = _for_builtin(spec, fit, resources)
    else:
        detail = (
            "a Stan program gives only a density, which does not say how to draw an outcome or a new group's "
            "effect. Predict in its generated quantities, with the new rows among its data"
        )
        raise InvalidInput(detail, "/job")
    length, limit = -(-fit.draws.length // spec.thin), resources.limits.max_draws_bytes
    if (size := BYTES_PER_DRAW * len(predictor.quantities) * fit.draws.chains * length) > limit:
        what, advice = f"the draws would take {size:,} bytes", "Store fewer with 'thin' or 'monitor'"
        raise LimitExceeded(what, "max_draws_bytes", limit, "/thin", advice)
    return fit, predictor


def prepare(spec: PredictSpec, resources: Resources) -> PredictSpec:
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed)})
    _predictor(spec, resources)
    return spec


def _warnings(
    spec: PredictSpec, fit: Fit, predictor: Predictor, replay: Replay | None
) -> Iterator[JobWarning]:
    if not fit.result["converged"]:
        message = (
            f"The chains of job {fit.id} had not converged, so neither have these draws. Extend that job."
        )
        yield JobWarning(code="not_converged", message=message)
    if replay and not replay.is_faithful:
        message = (
            "The job did not store all that this needs, and was run by another version or processor. So "
            "these draws are from a new run of its spec, and do not pair with its own."
        )
        yield JobWarning(code="other_draws", message=message)
    found = {each.name.partition("[")[0] for each in predictor.quantities}
    if unknown := [name[:80] for name in spec.monitor or () if name.partition("[")[0].strip() not in found]:
        yield JobWarning(code="unknown_monitor", message=f"Left out of monitor: {', '.join(unknown[:8])}")
    yield from predictor.warnings


def run(spec: PredictSpec, workspace: Workspace) -> PredictResult:
    fit, predictor = _predictor(spec, workspace)
    started, done, length = time.perf_counter(), 0, -(-fit.draws.length // spec.thin)

    def pulse() -> None:
        workspace.report(DRAWING_SHARE * done / length)

    parts, replay = stretches(fit, len(predictor.needed) + len(predictor.quantities), spec.thin), None
    if (blocks := stored_blocks(fit, predictor.needed, parts)) is None:
        replay = Replay(fit, model_of(fit), predictor.needed, pulse=pulse)
        blocks = replay.blocks(parts, workspace.threads)
    log = workspace.draw_log(0, predictor.quantities, fit.draws.chains, 0, fit.draws.thin * spec.thin)
    for block in blocks:
        done += block.shape[2]
        log.commit(by_draw(predictor.draw, block), Checkpoint(done, [b""] * fit.draws.chains, 0.0))
        pulse()
    log.settle()
    drawn = time.perf_counter()
    summary = summarize(
        log.draws(),
        spec.interval,
        certain={each.name for each in predictor.quantities},  # whether the chains moved is the fit's verdict
        threads=workspace.threads,
        report=lambda share: workspace.summarizing(DRAWING_SHARE + (1 - DRAWING_SHARE) * share),
    )
    return PredictResult(
        parameters=summary.parameters,
        converged=summary.converged and fit.result["converged"],
        warnings=[*_warnings(spec, fit, predictor, replay), *summary.warnings],
        acceptance_rate=None,
        sampler=[],
        stop_reason="iterations",
        timing=Timing(sampling_seconds=drawn - started, summary_seconds=time.perf_counter() - drawn),
        kept=predictor.kept,
        drawn=predictor.drawn,
        held=predictor.held,
    )


KIND = Kind(PredictSpec, PredictResult, prepare, run)
