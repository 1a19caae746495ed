"""What routes ask for: the service, the caller, and the caller's job."""

from typing import Annotated

from fastapi import Depends, Request

from services.jobs.api.stored import StoredJob
from services.jobs.service import Service


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _owner(request: Request) -> str:
    return request.state.owner


ServiceDep = Annotated[Service, Depends(_service)]
OwnerDep = Annotated[str, Depends(_owner)]


def _job(job_id: str, service: ServiceDep, owner: OwnerDep) -> StoredJob:
    return service.job(owner, job_id)


JobDep = Annotated[StoredJob, Depends(_job)]
