"""A job's row as the API shows it."""

from typing import Any

from fastapi import Response

from app.proxies import public
from schemas.jobs import LIVE, JobOutline, JobProgress, Links
from services.plots.catalog import plot_names
from storage.jobs import JobRow


def _progress_fields(row: JobRow) -> dict[str, Any]:
    shown = {name: getattr(row, name) for name in JobProgress.model_fields if name != "done"}
    return shown | {"done": row.status not in LIVE}


def progress_of(row: JobRow) -> JobProgress:
    return JobProgress(**_progress_fields(row))


def outline_of(row: JobRow, queue_position: int | None = None) -> JobOutline:
    address = public(f"/v1/jobs/{row.id}")
    plots = plot_names(row.kind, row.model, row.stored_quantities, row.has_result, row.operation)
    return JobOutline(
        **_progress_fields(row),
        kind=row.kind,
        model=row.model,
        label=row.label,
        converged=row.converged,
        version=row.version,
        attempts=row.attempts,
        queue_position=queue_position,
        created_at=row.created_at,
        started_at=row.started_at,
        finished_at=row.finished_at,
        links=Links(
            self=address,
            events=f"{address}/events",
            result=f"{address}/result",
            report=f"{address}/report",
            draws=f"{address}/draws" if row.stored_quantities else None,
            correlations=f"{address}/correlations" if row.stored_quantities else None,
            plots={name: f"{address}/plots/{name}.png" for name in plots},
            arrays={name: f"{address}/arrays/{name}.npy" for name in row.array_names},
        ),
    )


def whole_job(
    row: JobRow, status: int = 200, headers: dict[str, str] | None = None, queue_position: int | None = None
) -> Response:
    """The spec and result are stored as JSON and may be megabytes, so they are spliced in unparsed."""
    outline = outline_of(row, queue_position).model_dump_json().encode()
    body = b"".join([outline[:-1], b',"spec":', row.spec, b',"result":', row.result or b"null", b"}"])
    return Response(body, status, headers, "application/json")
