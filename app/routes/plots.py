"""A job's figures, and the report that holds them all."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from app.dependencies import JobDep, ServiceDep
from app.figures import figure, plots_of
from app.pages.report import report_page
from app.routes.draws import Parameters, Run
from schemas.errors import suggestion
from schemas.problems import Conflict, NotFound
from services.plots.catalog import PLOTS, ImageFormat

router = APIRouter(tags=["results"])

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}


@router.get(
    "/v1/jobs/{job_id}/plots/{plot}.{format}",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def get_plot(
    job: JobDep,
    service: ServiceDep,
    plot: Annotated[str, Path(json_schema_extra={"enum": list(PLOTS)})],
    format: ImageFormat,
    parameters: Parameters,
    run: Run = 0,
) -> Response:
    """One of the figures in the job's `links.plots`."""
    if plot not in (available := plots_of(job)):
        if plot in PLOTS and not job.done:
            raise Conflict(f"the job is {job.status}, and has no {plot} plot so far")
        has = f"it has {', '.join(available)}" if available else "it has none"
        raise NotFound(f"this job has no plot {plot[:80]!r}: {has}{suggestion(plot, available)}")
    return Response(await figure(service, job, plot, format, parameters, run), media_type=MEDIA_TYPES[format])


@router.get("/v1/jobs/{job_id}/report", response_class=HTMLResponse)
async def get_report(job: JobDep, service: ServiceDep) -> Response:
    """One page with the verdict, tables, figures and spec, which needs no other file."""
    # Of a comparison's plots, the others would show its first run alone.
    plots = [plot for plot in plots_of(job) if job.kind != "compare" or plot == "comparison"]
    images = await asyncio.gather(*(figure(service, job, plot, "png") for plot in plots))
    return await run_in_threadpool(report_page, job, dict(zip(plots, images, strict=True)))
