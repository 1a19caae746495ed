"""The `loo_compare` kind: finished jobs ranked by PSIS-LOO, with the error of each difference."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, under
from schemas.loo_compare import ComparedModel, LooCompareResult, LooCompareSpec
from services.compiled.frames import Floats
from services.diagnostics.stacking import stacking_weights
from services.inference.criteria import POINTWISE_LOO, compute_criteria
from services.inference.kind import Fit, Kind, Resources, Workspace
from services.inference.observations import observations_of
from services.inference.replay import model_of
from services.models.observed import Observations

ROUNDING = 1e-12


def _fits(spec: LooCompareSpec, resources: Resources) -> list[Fit]:
    fits = []
    for place, job_id in enumerate(spec.jobs):
        with under(f"/jobs/{place}"):
            if job_id in spec.jobs[:place]:
                raise InvalidInput("this job is listed twice")
            fits.append(fit := resources.fit(job_id))
            if not fit.spec.criteria:
                raise InvalidInput(f'{_name(fit)} was run without "criteria": true, so it has no LOO')
            if not fit.result["criteria"] or fit.result["criteria"]["loo"]["elpd"] is None:
                undefined = fit.result["stop_reason"] != "cancelled"
                reason = "its log likelihood is not finite at some draws" if undefined else "it was cancelled"
                raise InvalidInput(f"{_name(fit)} has no LOO, since {reason}")
    return fits


def _name(fit: Fit) -> str:
    return f"job {fit.id}" + (f" ({fit.spec.label})" if fit.spec.label else "")


def _difference(own: Observations, first: Observations) -> str | None:
    if len(own.terms) != len(first.terms):
        return f"it has {len(own.terms):,} observations, and the other {len(first.terms):,}"
    if len(own.values) != len(first.values):
        return f"it observes {len(own.values):,} numbers, and the other {len(first.values):,}"
    for place in np.flatnonzero(~np.isclose(own.values, first.values, ROUNDING, 0))[:1]:
        if np.allclose(np.sort(own.values), np.sort(first.values), ROUNDING, 0):
            return "the values are the same but in another order, so they cannot be paired"
        return (
            f"its {own.names[place]} is {own.values[place]:.15g}, and the other's "
            f"{first.names[place]} is {first.values[place]:.15g}"
        )
    for name in sorted(own.hidden_in.keys() & first.hidden_in.keys()):
        values, others = (np.asarray(each.hidden_in[name], np.float64) for each in (own, first))
        if values.size > 1 and values.shape == others.shape and not np.array_equal(values, others, True):
            return f"their {name} differs, and these programs do not show which of their data are outcomes"
    return None


def _paired(fits: list[Fit]) -> list[Observations]:
    found = [observations_of(model_of(fit)) for fit in fits]
    for place, (fit, own) in enumerate(zip(fits, found, strict=True)):
        if difference := _difference(own, found[0]):
            detail = f"{_name(fit)} was not fitted to the same observations as {_name(fits[0])}: {difference}"
            raise InvalidInput(detail, f"/jobs/{place}")
    return found


def prepare(spec: LooCompareSpec, resources: Resources) -> LooCompareSpec:
    _paired(_fits(spec, resources))
    return spec


def _left_out(fit: Fit, workspace: Workspace, report: Callable[[float], None]) -> Floats:
    """A job from before these were kept is replayed."""
    kept = [stored] if (stored := fit.array(POINTWISE_LOO)) is not None else []
    if not kept:
        compute_criteria(model_of(fit), fit.spec, fit.iterations, workspace, report, kept.append)
    if not kept:
        raise InvalidInput(f"the log likelihood of {_name(fit)} is not finite at some draws", "/jobs")
    return kept[0][:, 0]


def _warnings(fit: Fit) -> Iterator[JobWarning]:
    if not fit.result["converged"]:
        message = f"The chains of {_name(fit)} had not converged, so its elpd may be wrong. Extend that job."
        yield JobWarning(code="not_converged", message=message)
    for warning in fit.result["warnings"]:
        if warning["code"] == "high_pareto_k":
            yield JobWarning(code="high_pareto_k", message=f"In {_name(fit)}, {warning['message']}")


def run(spec: LooCompareSpec, workspace: Workspace) -> LooCompareResult:
    def report(place: int, share: float) -> None:
        workspace.report((place + share) / len(spec.jobs))

    fits = _fits(spec, workspace)
    terms = np.array(
        [
            _left_out(fit, workspace, partial(report, place))[observations.order]
            for place, (fit, observations) in enumerate(zip(fits, _paired(fits), strict=True))
        ]
    )
    count, weights = terms.shape[1], stacking_weights(terms)
    ranking = np.argsort(-terms.sum(axis=1), kind="stable")
    differences = terms - terms[ranking[0]]
    models = [
        ComparedModel(
            job=fits[place].id,
            label=fits[place].spec.label,
            elpd=terms[place].sum(),
            se=math.sqrt(count * terms[place].var()),
            p=fits[place].result["criteria"]["loo"]["p"],
            elpd_diff=differences[place].sum(),
            se_diff=math.sqrt(count * differences[place].var(ddof=int(count > 1))),
            weight=weights[place],
        )
        for place in ranking
    ]
    warnings = [warning for fit in fits for warning in _warnings(fit)]
    return LooCompareResult(models=models, observations=count, warnings=warnings)


KIND = Kind(LooCompareSpec, LooCompareResult, prepare, run)
