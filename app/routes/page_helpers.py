"""What the pages' scripts ask for, beyond the API."""

import json
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.attaching import with_dataset, yielding
from app.dependencies import JobDep, OwnerDep, ServiceDep
from app.pages.inspection import first_values, program_variables
from app.pages.live import standing_of, traces_of
from app.routes.datasets import ShelfDep
from app.waiting import while_connected
from services.inference.catalog import BUILTIN_MODELS
from services.jobs.api.documents import read_document
from services.jobs.api.errands import FILE_ALLOWANCE, Caller
from services.jobs.workers.messages import Errand
from services.plots.source import covariates_for

router = APIRouter(include_in_schema=False, prefix="/home")


@router.post("/spec")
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


@router.post("/program")
async def check_program(request: Request, service: ServiceDep, owner: OwnerDep) -> dict[str, Any]:
    errand = Errand(program_variables, (await request.body(),))
    return await while_connected(
        request, lambda gone: service.errands.run(Caller(owner, gone), errand, "reading the program")
    )


@router.get("/datasets/{dataset_id}")
def preview_dataset(dataset_id: str, service: ServiceDep, owner: OwnerDep) -> dict[str, list[str]]:
    errand = Errand(first_values, (owner, dataset_id))
    return service.errands.run(Caller(owner), errand, "reading the dataset", FILE_ALLOWANCE)


@router.get("/jobs/{job_id}/live")
def live_job(job: JobDep, service: ServiceDep, traces: bool = True) -> dict[str, Any]:
    standing = standing_of(job.row, service.queue_positions([job.row]).get(job.id))
    chains = traces_of(job) if traces and not job.done else None
    return {"done": job.done, "progress": job.row.progress, "traces": chains, **asdict(standing)}


@router.get("/jobs/{job_id}/covariates")
def list_covariates(job: JobDep, service: ServiceDep) -> list[str]:
    is_fit = job.kind in ("sample", "compare") and job.row.stored_quantities
    return service.evaluate(job, covariates_for) if is_fit else []
