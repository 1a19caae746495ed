"""The web pages: a form for a new job, the list of jobs, and each job's own."""

from typing import Any

from fastapi import APIRouter, Response

from app.dependencies import OwnerDep, ServiceDep
from app.figures import plots_of
from app.job_views import outline_of
from app.pages.findings import findings_of, plot_title, subject_of
from app.pages.form import catalogue
from app.pages.live import standing_of
from app.pages.parts import spec_text
from app.pages.rendering import page
from app.query import Cursor
from schemas.problems import NotFound
from services.jobs.api.stored import StoredJob
from services.jobs.service import Service
from services.plots.catalog import PLOTS
from services.plots.runs import run_labels

router = APIRouter(include_in_schema=False)

JOBS_SHOWN = 50


def _page(template: str, service: Service, **values: Any) -> Response:
    return page(template, is_signed_in=bool(service.settings.api_keys), **values)


def _listing(service: Service, owner: str, cursor: str | None) -> dict[str, Any]:
    rows = service.newest(owner, None, None if cursor is None else int(cursor), JOBS_SHOWN + 1)
    shown = rows[:JOBS_SHOWN]
    positions = service.queue_positions(shown)
    return {
        "jobs": [
            (outline_of(row), subject_of(row), standing_of(row, positions.get(row.id))) for row in shown
        ],
        "older": shown[-1].seq if len(rows) > JOBS_SHOWN else None,
    }


@router.get("/")
def home(service: ServiceDep, owner: OwnerDep) -> Response:
    return _page("home.html", service, catalogue=catalogue(), **_listing(service, owner, None))


@router.get("/jobs")
def job_list(service: ServiceDep, owner: OwnerDep, cursor: Cursor = None) -> Response:
    return _page("list.html", service, **_listing(service, owner, cursor))


@router.get("/home/jobs")
def job_rows(service: ServiceDep, owner: OwnerDep, cursor: Cursor = None) -> Response:
    """The list's script polls this. One stream for each job would use up a browser's few connections."""
    return page("jobs.html", **_listing(service, owner, cursor))


def _first_plot(job: StoredJob) -> str | None:
    """Where the chains have not converged, their traces say more than a fit would."""
    plots = plots_of(job)
    wanted = "trace" if job.row.converged is False else "forest" if job.kind == "predict" else None
    return wanted if wanted in plots else next(iter(plots), None)


@router.get("/jobs/{job_id}")
def job_page(job_id: str, service: ServiceDep, owner: OwnerDep) -> Response:
    try:
        job = service.job(owner, job_id)
    except NotFound:
        response = _page("missing.html", service)
        response.status_code = 404
        return response
    spec, is_abridged = spec_text(job.document("spec") or b"{}")
    result = (job.result if job.done else None) or {}
    return _page(
        "job.html",
        service,
        job=outline_of(job.row),
        subject=subject_of(job.row),
        standing=standing_of(job.row, service.queue_positions([job.row]).get(job.id)),
        findings=findings_of(job) if job.done else None,
        plots=[(name, plot_title(name), PLOTS[name]) for name in plots_of(job)],
        first_plot=_first_plot(job),
        runs=run_labels(result.get("runs", [])),
        dataset=result.get("dataset"),
        iterations=getattr(job.spec, "iterations", None),
        program=getattr(getattr(job.spec, "model", None), "code", None),
        spec=spec,
        is_abridged=is_abridged,
    )
