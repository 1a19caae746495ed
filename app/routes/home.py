"""The web page: the list of jobs, and a form that runs another."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.attaching import with_dataset, yielding
from app.dependencies import OwnerDep, ServiceDep
from app.job_views import outline_of
from app.pages.rendering import page
from app.routes.datasets import ShelfDep
from services.inference.catalog import BUILTIN_MODELS
from services.inference.examples import FIRST_EXAMPLE, load_examples
from services.jobs.api.documents import read_document
from services.jobs.service import Service

router = APIRouter(include_in_schema=False)

JOBS_SHOWN = 50


def _listing(service: Service, owner: str) -> dict[str, Any]:
    rows = service.newest(owner, None, None, JOBS_SHOWN + 1)
    return {"jobs": [outline_of(row) for row in rows[:JOBS_SHOWN]], "has_more": len(rows) > JOBS_SHOWN}


@router.get("/")
def home(service: ServiceDep, owner: OwnerDep) -> Response:
    return page(
        "home.html",
        examples=load_examples(),
        first_example=FIRST_EXAMPLE,
        is_signed_in=bool(service.settings.api_keys),
        **_listing(service, owner),
    )


@router.get("/home/jobs")
def job_rows(service: ServiceDep, owner: OwnerDep) -> Response:
    """The page's script polls this. One stream for each job would use up a browser's few connections."""
    return page("jobs.html", **_listing(service, owner))


@router.post("/home/spec")
async def spec_with_files(
    request: Request, shelf: ShelfDep, dataset: Annotated[list[str], Query()]
) -> Response:
    """The posted spec as it has to be to read these datasets, and notes on the changes."""

    def rewrite(body: bytes) -> Response:
        fields = {name: model.data_fields for name, model in BUILTIN_MODELS.items()}
        datasets = [shelf.info(each).model_dump() for each in dataset]
        spec, notes = yielding(read_document(body, shelf.limits), datasets, fields)
        return Response(
            json.dumps({"spec": with_dataset(spec, *dataset), "notes": notes}), media_type="application/json"
        )

    return await run_in_threadpool(rewrite, await request.body())
