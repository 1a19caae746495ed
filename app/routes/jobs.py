"""Submitting, watching, continuing and removing jobs."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse, ServerSentEvent

from app.dependencies import JobDep, OwnerDep, ServiceDep
from app.job_views import outline_of, progress_of, whole_job
from app.proxies import public
from app.query import Cursor, PageSize
from app.waiting import while_connected
from schemas.jobs import LIVE, Job, JobPage, Status
from schemas.problems import Conflict, NotFound
from services.jobs.admission import Submission
from services.jobs.service import Service
from storage.jobs import JobRow

router = APIRouter(tags=["jobs"])

CANCEL_WAIT_SECONDS = 3
ACCEPTED: dict[int | str, dict[str, Any]] = {
    200: {"model": Job, "description": "The job is done, within `wait`."},
    202: {"model": Job, "description": "The job is queued or running; `Location` is its address."},
}

Wait = Annotated[
    float | None, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the job to be done.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with the same key does nothing twice."),
]


async def _after_waiting(service: Service, owner: str, job_id: str, seconds: float | None) -> JobRow:
    """Reads use asyncio's own threads, so that slow routes which fill FastAPI's cannot delay them."""
    if seconds:
        async with aclosing(service.changes.watch(job_id, seconds)) as changes:
            async for _ in changes:
                row = await asyncio.to_thread(service.row, owner, job_id, whole="if done")
                if row.status not in LIVE:
                    return row
    return await asyncio.to_thread(service.row, owner, job_id, whole="always")


async def _shown(
    service: Service, row: JobRow, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    positions = await asyncio.to_thread(service.queue_positions, [row]) if row.status == "queued" else {}
    return whole_job(row, status, headers, positions.get(row.id))


async def _accepted(service: Service, owner: str, job_id: str, wait: float | None) -> Response:
    row = await _after_waiting(service, owner, job_id, wait)
    status = 202 if wait is None or row.status in LIVE else 200
    return await _shown(service, row, status, {"Location": public(f"/v1/jobs/{job_id}")})


@router.post("/v1/jobs", status_code=202, response_model=Job, responses=ACCEPTED)
async def submit_job(
    request: Request,
    service: ServiceDep,
    owner: OwnerDep,
    wait: Wait = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue a job. The body is read as JSON whatever its content type."""
    submission = Submission(owner, await request.body(), idempotency_key)
    job_id = await while_connected(request, partial(service.submit, submission))
    return await _accepted(service, owner, job_id, wait)


@router.get("/v1/jobs")
def list_jobs(
    service: ServiceDep,
    owner: OwnerDep,
    status: Status | None = None,
    limit: PageSize = 50,
    cursor: Cursor = None,
) -> JobPage:
    """Newest first, without specs or results."""
    rows = service.newest(owner, status, None if cursor is None else int(cursor), limit + 1)
    next_cursor = str(rows[limit - 1].seq) if len(rows) > limit else None
    positions = service.queue_positions(rows[:limit])
    return JobPage(
        jobs=[outline_of(row, positions.get(row.id)) for row in rows[:limit]], next_cursor=next_cursor
    )


@router.get("/v1/jobs/{job_id}", response_model=Job)
async def get_job(job_id: str, service: ServiceDep, owner: OwnerDep, wait: Wait = None) -> Response:
    return await _shown(service, await _after_waiting(service, owner, job_id, wait))


@router.delete("/v1/jobs/{job_id}", status_code=204)
def delete_job(job: JobDep, service: ServiceDep) -> None:
    """Stop the job if it is live, and remove it with its draws."""
    service.delete(job)


@router.post("/v1/jobs/{job_id}/cancel", response_model=Job)
async def cancel_job(job: JobDep, service: ServiceDep, owner: OwnerDep) -> Response:
    """Stop the job, keeping the draws made so far. A job that is done is left as it is."""
    await run_in_threadpool(service.cancel, job)
    return whole_job(await _after_waiting(service, owner, job.id, CANCEL_WAIT_SECONDS))


@router.post("/v1/jobs/{job_id}/extend", status_code=202, response_model=Job, responses=ACCEPTED)
async def extend_job(
    request: Request,
    job: JobDep,
    service: ServiceDep,
    owner: OwnerDep,
    wait: Wait = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Continue a sampling job that is done. The draws equal those of one longer run."""
    body = await request.body()
    await while_connected(request, partial(service.extend, job, body, idempotency_key))
    return await _accepted(service, owner, job.id, wait)


@router.get("/v1/jobs/{job_id}/result")
def get_result(job: JobDep) -> Response:
    """The result alone; 409 while there is none."""
    if (result := job.document("result")) is None:
        cause = f": {job.row.error['message']}" if job.row.error else ""
        raise Conflict(f"there is no result, since the job's status is {job.status}{cause}")
    return Response(result, media_type="application/json")


@router.get("/v1/jobs/{job_id}/events", response_class=EventSourceResponse)
async def stream_events(job: JobDep, service: ServiceDep, owner: OwnerDep) -> AsyncIterator[ServerSentEvent]:
    """`progress` events, then one `done`. The data of each is a `JobProgress`."""
    last = None
    with suppress(NotFound):  # it was deleted
        async with aclosing(service.changes.watch(job.id, math.inf)) as changes:
            async for _ in changes:
                progress = progress_of(await asyncio.to_thread(service.row, owner, job.id))
                if progress != last:
                    yield ServerSentEvent(event="done" if progress.done else "progress", data=progress)
                if progress.done:
                    return
                last = progress
