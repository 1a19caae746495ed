"""A job's draws, in the formats of other tools, and their correlations."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from app.dependencies import JobDep, ServiceDep
from app.waiting import while_connected
from schemas.errors import InvalidInput, under
from schemas.problems import Conflict
from schemas.summary import Correlations
from services.diagnostics.correlation import DEFAULT_LAGS, correlations
from services.diagnostics.reading import select
from services.draws import Draws
from services.exports.formats import FORMATS, FormatName
from services.exports.selection import Selection
from services.jobs.api.inference_data import USUAL_GROUPS, GroupName, inference_data

router = APIRouter(tags=["results"])

MOST_LAGS = 1000
MOST_CORRELATIONS = 1_000_000

# Each holds a temporary file while it waits for a worker, so there are few.
_netcdf_threads = ThreadPoolExecutor(16, "netcdf")

Parameters = Annotated[
    list[str],
    Query(default_factory=list, description="Repeat it for several. `b` stands for every `b[...]`."),
]
Groups = Annotated[
    list[GroupName],
    Query(
        default_factory=list, description="NetCDF: only these groups, and `posterior`. Repeat it for several."
    ),
]
Run = Annotated[int, Query(ge=0, description="Which run of a comparison, counted from 0.")]

CHAINS = {"type": "array", "items": {"type": "array", "items": {"type": ["number", "null"]}}}
JSON_DRAWS = {
    "type": "object",
    "required": ["burn_in_draws", "draws"],
    "properties": {
        "burn_in_draws": {"type": "integer", "description": "How many at the start of each chain."},
        "labels": {"type": "object", "additionalProperties": {"type": "string"}},
        "draws": {"type": "object", "additionalProperties": CHAINS},
    },
}
DRAWS_CONTENT: dict[str, Any] = {each.media_type: {} for each in FORMATS.values()} | {
    "application/json": {"schema": JSON_DRAWS}
}


def _indices(draws: Draws, parameters: list[str]) -> list[int]:
    with under("/parameters"):
        return select([quantity.name for quantity in draws.quantities], parameters)


def _begun(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Some files are made whole before their first byte, and a failure then should not follow a 200."""
    return chain([next(chunks)], chunks)


@router.get("/v1/jobs/{job_id}/draws", response_class=Response, responses={200: {"content": DRAWS_CONTENT}})
async def get_draws(
    request: Request,
    job: JobDep,
    service: ServiceDep,
    parameters: Parameters,
    groups: Groups,
    format: FormatName = "json",
    thin: Annotated[int, Query(ge=1, le=10**12, description="Keep one stored draw in this many.")] = 1,
    burn_in: Annotated[bool, Query(description="Include the draws made during burn-in.")] = False,
    run: Run = 0,
    labels: Annotated[bool, Query(description="Write `alpha[north]` in place of `alpha[2]`.")] = False,
    predictive: Annotated[bool, Query(description="NetCDF: add the group `posterior_predictive`.")] = False,
) -> Response:
    """The draws made so far, streamed. `coda` is a zip archive of the index and chain files."""

    def select_draws() -> Selection:
        draws = job.draws(run)
        return Selection.of(draws, _indices(draws, parameters), thin, burn_in, labels)

    selection, chosen = await run_in_threadpool(select_draws), FORMATS[format]
    attachment = {"Content-Disposition": f'attachment; filename="{job.id}.{chosen.suffix}"'}
    wanted = {*(groups or USUAL_GROUPS), *["posterior_predictive"] * predictive} - {"posterior"}
    if format == "netcdf":
        chunks = await while_connected(
            request,
            lambda gone: _begun(inference_data(service, job, selection, wanted, gone)),
            _netcdf_threads,
        )
    elif predictive or groups:
        raise InvalidInput("only format=netcdf has groups", "/predictive" if predictive else "/groups")
    else:
        chunks = await run_in_threadpool(lambda: _begun(chosen.stream(selection)))
    return StreamingResponse(chunks, 200, None if format == "json" else attachment, chosen.media_type)


@router.get("/v1/jobs/{job_id}/correlations", response_model=Correlations)
def get_correlations(
    job: JobDep,
    parameters: Parameters,
    lags: Annotated[int, Query(ge=0, le=MOST_LAGS, description="The greatest lag.")] = DEFAULT_LAGS,
    run: Run = 0,
) -> Response:
    """Each parameter's autocorrelations, and the cross-correlations among the first twelve."""
    draws = job.draws(run)
    indices = _indices(draws, parameters)
    if draws.length < 1:
        raise Conflict("the job has no draws after burn-in")
    if len(indices) * (lags + 1) > MOST_CORRELATIONS:
        detail = f"that is over {MOST_CORRELATIONS:,} correlations; ask for fewer 'parameters' or 'lags'"
        raise InvalidInput(detail, "/parameters")
    return Response(correlations(draws, indices, lags).model_dump_json(), media_type="application/json")
