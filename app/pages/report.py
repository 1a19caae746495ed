"""A job's report: the verdict, then its tables, figures and spec, in one file."""

from base64 import b64encode
from collections.abc import Callable, Mapping
from typing import Any

from fastapi.responses import HTMLResponse

from app.job_views import outline_of
from app.pages import answers, sampling
from app.pages.parts import Findings, spec_text
from app.pages.rendering import page
from services.jobs.api.stored import StoredJob
from services.plots.catalog import PLOTS

BY_KIND: dict[str, Callable[[dict[str, Any], Any], Findings]] = {
    "sample": sampling.sample,
    "diagnose": sampling.sample,
    "compare": sampling.compare,
    "loo_compare": answers.loo_compare,
    "evidence": answers.evidence,
    "optimize": answers.optimize,
    "simulate": answers.simulate,
    "calibrate": answers.calibrate,
    "matrix": answers.matrix,
}


def _findings(job: StoredJob) -> Findings:
    if job.row.error:
        return Findings("bad", "The job failed", job.row.error["message"])
    if not job.done:
        detail = f"It is {job.row.progress:.0%} done. Load this page again for the verdict."
        return Findings("neutral", f"The job is {job.status}", detail)
    if job.result is None:
        return Findings("neutral", "The job was cancelled", "It has no result.")
    return BY_KIND[job.kind](job.result, job.spec)


def _embedded(png: bytes) -> dict[str, Any]:
    """Shown at two thirds of the width in its header, which gives all figures one size of text."""
    return {"width": int.from_bytes(png[16:20]) * 2 // 3, "base64": b64encode(png).decode()}


def report_page(job: StoredJob, images: Mapping[str, bytes]) -> HTMLResponse:
    """`images` holds a PNG for each plot."""
    spec, is_abridged = spec_text(job.document("spec") or b"{}")
    return page(
        "report.html",
        job=outline_of(job.row),
        findings=_findings(job),
        figures=[
            (plot.replace("_", " ").capitalize(), PLOTS[plot], _embedded(image))
            for plot, image in images.items()
        ],
        program=getattr(getattr(job.spec, "model", None), "code", None),
        spec=spec,
        is_abridged=is_abridged,
    )
