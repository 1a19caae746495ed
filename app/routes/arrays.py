"""The arrays of a matrix job, as files."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from app.dependencies import JobDep
from services.datasets.writing import matrix_market_chunks

router = APIRouter(tags=["results"])

BINARY, TEXT = "application/octet-stream", "text/plain"


def _file_of(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string", "format": "binary"}}}}}


def _download(filename: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


@router.get("/v1/jobs/{job_id}/arrays/{name}.npy", response_class=Response, responses=_file_of(BINARY))
def get_array_npy(job: JobDep, name: str) -> Response:
    """One of the result's `arrays`, for `numpy.load`."""
    return Response(job.array_bytes(name), media_type=BINARY, headers=_download(f"{name}.npy"))


@router.get("/v1/jobs/{job_id}/arrays/{name}.mtx", response_class=Response, responses=_file_of(TEXT))
def get_array_matrix_market(job: JobDep, name: str) -> Response:
    """One of the result's `arrays`, in Matrix Market's array format."""
    chunks = matrix_market_chunks(job.array(name))
    return StreamingResponse(chunks, media_type=TEXT, headers=_download(f"{name}.mtx"))
