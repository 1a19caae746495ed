"""Uploading a data file, and reading it back."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartParser

from app.dependencies import OwnerDep, ServiceDep
from app.proxies import public
from app.query import Cursor, PageSize
from app.waiting import while_connected
from schemas.datasets import DatasetInfo, DatasetList, UploadOptions
from schemas.errors import InvalidInput
from services.datasets.writing import json_chunks
from services.jobs.api.datasets import DatasetShelf
from services.jobs.api.errands import Caller

router = APIRouter(tags=["datasets"])

# A body is limited, and is read whole in the end, so a temporary file could only fail.
MultiPartParser.spool_max_size = 0  # never

FILE = {"type": "string", "format": "binary"}
UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": FILE}, "required": ["file"]}
        },
        "text/csv": {"schema": {"type": "string"}, "example": "year,count\n1851,4\n1852,5\n1853,1\n"},
        "application/octet-stream": {"schema": FILE},
    },
}


async def _shelf(service: ServiceDep, owner: OwnerDep) -> DatasetShelf:
    return DatasetShelf(service.database, service.settings, owner)


ShelfDep = Annotated[DatasetShelf, Depends(_shelf)]


async def _uploaded_file(request: Request) -> tuple[bytes, str | None]:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body(), None
    async with request.form(max_files=1) as form:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise InvalidInput("the form needs a file in the field 'file', as in curl -F file=@data.csv")
        return await file.read(), "".join(filter(str.isprintable, file.filename or ""))[:200] or None


@router.post("/v1/datasets", status_code=201, openapi_extra={"requestBody": UPLOAD_BODY})
async def upload_dataset(
    request: Request,
    response: Response,
    service: ServiceDep,
    owner: OwnerDep,
    options: Annotated[UploadOptions, Query()],
) -> DatasetInfo:
    """Read a file, whose format is recognised from its content. `notes` says what was detected."""
    content, filename = await _uploaded_file(request)
    info = await while_connected(
        request,
        lambda gone: service.add_dataset(Caller(owner, gone), content, options.name or filename, options),
    )
    response.headers["Location"] = public(f"/v1/datasets/{info.id}")
    return info


@router.get("/v1/datasets")
def list_datasets(
    shelf: ShelfDep,
    limit: PageSize = 100,
    cursor: Cursor = None,
) -> DatasetList:
    """Newest first."""
    return shelf.page(cursor, limit)


@router.get("/v1/datasets/{dataset_id}")
def get_dataset(dataset_id: str, shelf: ShelfDep) -> DatasetInfo:
    return shelf.info(dataset_id)


@router.get("/v1/datasets/{dataset_id}/values", response_model=dict[str, Any])
def get_dataset_values(dataset_id: str, shelf: ShelfDep) -> Response:
    """Each column by name, as it was read. A missing or infinite value is null."""
    dataset = shelf.contents(dataset_id)
    return StreamingResponse(json_chunks(dataset), media_type="application/json")


@router.delete("/v1/datasets/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: str, shelf: ShelfDep) -> None:
    """Jobs that used it keep what they need."""
    shelf.remove(dataset_id)
