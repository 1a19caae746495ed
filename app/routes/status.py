"""What the service can do, and how it is faring."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Literal

from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse

from app.dependencies import ServiceDep
from schemas.base import Reply
from schemas.models import ModelList
from services.binding.catalog import describe_models
from services.jobs.api import metrics

router = APIRouter(tags=["service"])
_models = cache(describe_models)
_readiness = ThreadPoolExecutor(32, "readiness")  # slow requests may have filled every other pool


class Health(Reply):
    status: Literal["ok"] = "ok"


@router.get("/v1/models")
def list_models() -> ModelList:
    """Each model with its data fields, priors, parameters, proposals and a runnable example."""
    return _models()


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Health:
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def ready(service: ServiceDep) -> Health:
    """503, with the reason, unless jobs can run."""
    if obstacle := await asyncio.wrap_future(_readiness.submit(service.obstacle)):
        raise HTTPException(503, obstacle)
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(service: ServiceDep) -> PlainTextResponse:
    """Queue depth, durations and failures, in Prometheus's text format."""
    return PlainTextResponse(metrics.exposition(service.database), media_type=metrics.MEDIA_TYPE)
