"""The web page: the list of jobs, and a form that runs another."""

from typing import Any

from fastapi import APIRouter, Response

from app.dependencies import OwnerDep, ServiceDep
from app.job_views import outline_of
from app.pages.rendering import page
from services.inference.examples import FIRST_EXAMPLE, load_examples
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
