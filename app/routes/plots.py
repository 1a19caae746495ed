"""A job's figures, and the report that holds them all."""

from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from app.dependencies import JobDep, ServiceDep
from app.figures import figure, plots_of
from app.pages.rendering import html
from app.pages.report import report
from app.routes.draws import Parameters, Run
from app.waiting import watching
from schemas.errors import InvalidInput, suggestion
from schemas.problems import Conflict, NotFound
from schemas.version import VERSION
from services.plots.catalog import PLOTS, ImageFormat
from services.plots.sizing import DPI, Size

router = APIRouter(tags=["results"])

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


@router.get(
    "/v1/jobs/{job_id}/plots/{plot}.{format}",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def get_plot(
    request: Request,
    job: JobDep,
    service: ServiceDep,
    plot: Annotated[str, Path(json_schema_extra={"enum": list(PLOTS)})],
    format: ImageFormat,
    parameters: Parameters,
    run: Run = 0,
    covariate: Annotated[
        str | None,
        Query(max_length=200, description="For `data`: the column to draw the fit against, or `row`."),
    ] = None,
    dpi: Annotated[int, Query(ge=30, le=1200, description="Dots per inch.")] = DPI,
    width: Annotated[
        str | None,
        Query(max_length=20, description="In inches; or with a unit, as in `85mm`, `17cm` or `1200px`."),
    ] = None,
    if_none_match: Annotated[str | None, Header(include_in_schema=False)] = None,
) -> Response:
    """One of the figures in the job's `links.plots`."""
    if plot not in (available := plots_of(job)):
        if plot in PLOTS and not job.done:
            raise Conflict(f"the job is {job.status}, and has no {plot} plot so far")
        has = f"it has {', '.join(available)}" if available else "it has none"
        raise NotFound(f"this job has no plot {plot[:80]!r}: {has}{suggestion(plot, available)}")
    if covariate is not None and (plot != "data" or job.kind == "simulate"):
        raise InvalidInput("only the plot 'data' of a fitted model has a covariate", "/covariate")
    size = Size.of(dpi, width)
    # A finished job's figures change only if it is extended, so a browser may keep them and ask.
    tag = f'"{VERSION}-{job.row.finished_at}"'
    headers = (
        {"ETag": tag, "Cache-Control": "private, no-cache"} if job.done else {"Cache-Control": "no-store"}
    )
    if job.done and if_none_match == tag:
        return Response(status_code=304, headers=headers)
    with watching(request) as gone:
        image = await figure(service, job, plot, format, parameters, run, covariate, size, gone)
    return Response(image, headers=headers, media_type=MEDIA_TYPES[format])


@router.get("/v1/jobs/{job_id}/report", response_class=HTMLResponse)
async def get_report(request: Request, job: JobDep, service: ServiceDep) -> Response:
    """One page with the verdict, tables, figures and spec, which needs no other file."""
    origin = f"{request.url.scheme}://{request.url.netloc}"
    return html(await report(service, job, origin))
