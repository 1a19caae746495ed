"""What a job found, as its page and its report both put it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from app.pages import answers, sampling
from app.pages.parts import Findings
from services.jobs.api.stored import StoredJob

KIND_NAMES = {
    "sample": "Sampling",
    "compare": "Comparison of samplers",
    "evidence": "Evidence and Bayes factors",
    "optimize": "Maximum likelihood or mode",
    "simulate": "Simulated data",
    "calibrate": "Calibration of a sampler",
    "predict": "Prediction",
    "loo_compare": "Comparison by LOO",
    "diagnose": "Chains made elsewhere",
    "matrix": "Matrix",
}
MODEL_NAMES = {
    "poisson_changepoint": "Poisson change point",
    "normal_mixture": "Normal mixture",
    "gamma": "Gamma",
    "nested_normal": "Nested normal",
    "linear_regression": "Linear regression",
    "bugs": "BUGS program",
    "stan": "Stan program",
}
OPERATION_NAMES = {
    "lu": "LU factorisation",
    "solve": "Linear system",
    "norm": "Norms",
    "cholesky": "Cholesky factorisation",
    "generalized_eigen": "Generalized eigenproblem",
}
PLOT_NAMES = {
    "data": "Data and fit",
    "predictive": "Predictive check",
    "prior": "Prior and posterior",
    "cumulative_mean": "Running mean",
    "cross_correlation": "Cross-correlation",
}
BY_KIND: dict[str, Callable[[dict[str, Any], Any], Findings]] = {
    "sample": sampling.sample,
    "diagnose": sampling.sample,
    "predict": sampling.predict,
    "compare": sampling.compare,
    "loo_compare": answers.loo_compare,
    "evidence": answers.evidence,
    "optimize": answers.optimize,
    "simulate": answers.simulate,
    "calibrate": answers.calibrate,
    "matrix": answers.matrix,
}


def subject_of(row: Any) -> str:
    """What a job is, in a few words."""
    part = MODEL_NAMES.get(row.model) or OPERATION_NAMES.get(row.operation)
    return ": ".join(filter(None, (KIND_NAMES.get(row.kind, row.kind), part)))


def plot_title(plot: str) -> str:
    return PLOT_NAMES.get(plot, plot.capitalize())


def findings_of(job: StoredJob) -> Findings:
    if job.row.error:
        return Findings("bad", "The job failed", job.row.error["message"])
    if not job.done:
        detail = f"It is {job.row.progress:.0%} done. Load this page again for the verdict."
        return Findings("neutral", f"The job is {job.status}", detail)
    if job.result is None:
        return Findings("neutral", "The job was cancelled", "It has no result.")
    findings = BY_KIND[job.kind](job.result, job.spec)
    if job.status == "cancelled":
        return replace(
            findings, detail=f"The job was cancelled, and this is what it had by then. {findings.detail}"
        )
    return findings
