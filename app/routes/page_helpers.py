"""What the pages' scripts ask for, beyond the API."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.dependencies import JobDep, OwnerDep, ServiceDep
from app.pages.inspection import first_values, program_variables, spec_with_files
from app.pages.live import standing_of, traces_of
from app.waiting import while_connected
from services.jobs.api.errands import FILE_ALLOWANCE, Caller
from services.jobs.workers.messages import Errand
from services.plots.source import covariates_for

router = APIRouter(include_in_schema=False, prefix="/home")


@router.post("/spec")
async def rewrite_spec(
    request: Request, service: ServiceDep, owner: OwnerDep, dataset: Annotated[list[str], Query()]
) -> Response:
    errand = Errand(spec_with_files, (owner, await request.body(), dataset))
    document = await while_connected(
        request, lambda gone: service.errands.run(Caller(owner, gone), errand, "reading the spec")
    )
    return Response(document, media_type="application/json")


@router.post("/program")
async def check_program(request: Request, service: ServiceDep, owner: OwnerDep) -> dict[str, Any]:
    errand = Errand(program_variables, (await request.body(),))
    return await while_connected(
        request, lambda gone: service.errands.run(Caller(owner, gone), errand, "reading the program")
    )


@router.get("/datasets/{dataset_id}")
async def preview_dataset(
    request: Request, dataset_id: str, service: ServiceDep, owner: OwnerDep
) -> dict[str, list[str]]:
    errand = Errand(first_values, (owner, dataset_id))
    return await while_connected(
        request,
        lambda gone: service.errands.run(Caller(owner, gone), errand, "reading the dataset", FILE_ALLOWANCE),
    )


@router.get("/jobs/{job_id}/live")
def live_job(job: JobDep, service: ServiceDep, traces: bool = True) -> dict[str, Any]:
    standing = standing_of(job.row, service.queue_positions([job.row]).get(job.id))
    chains = traces_of(job) if traces and not job.done else None
    return {"done": job.done, "progress": job.row.progress, "traces": chains, **asdict(standing)}


@router.get("/jobs/{job_id}/covariates")
async def list_covariates(request: Request, job: JobDep, service: ServiceDep) -> list[str]:
    if job.kind not in ("sample", "compare") or not job.row.stored_quantities:
        return []
    return await while_connected(request, lambda gone: service.evaluate(job, covariates_for, gone=gone))
