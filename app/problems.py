"""Every error as a problem document. A client never sees a traceback."""

import errno
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import InterfaceError, OperationalError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from schemas.errors import InvalidInput, LimitExceeded
from schemas.problems import Conflict, Fault, NotFound, Problem, Unavailable
from schemas.validation import faults_of
from storage.failures import StorageFull, TooLargeToStore

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
LIMIT_STATUSES = {"max_body_bytes": 413, "max_queued_jobs": 429}
PLAIN_STATUSES: dict[type[Exception], int] = {
    ClientDisconnect: 400,
    NotFound: 404,
    Conflict: 409,
    StorageFull: 507,
    TooLargeToStore: 413,
}
TRY_AGAIN = {"Retry-After": "1"}


def problem(
    status: int, detail: str, errors: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=list(errors))
    return Response(document.model_dump_json(), status, headers, MEDIA_TYPE)


def refusal(error: InvalidInput) -> Response:
    status = LIMIT_STATUSES.get(error.limit, 422) if isinstance(error, LimitExceeded) else 422
    faults = faults_of(error)
    detail = "; ".join(f"{fault.pointer}: {fault.detail}".removeprefix(": ") for fault in faults[:3])
    return problem(status, detail, faults, TRY_AGAIN if status == 429 else None)


def _bad_parameters(error: RequestValidationError) -> Response:
    faults = [
        Fault(pointer="", detail=f"{' '.join(map(str, each['loc']))}: {each['msg']}")
        for each in error.errors()
    ]
    return problem(422, "; ".join(fault.detail for fault in faults), faults)


def _allowed_methods(request: Request) -> str:
    """Starlette names only those of the first route with this path."""
    scope = {name: request.scope[name] for name in ("type", "path", "root_path", "headers")}
    return ", ".join(
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        if any(route.matches(scope | {"method": method})[0] is Match.FULL for route in request.app.routes)
    )


async def _answer(request: Request, error: Any) -> Response:
    match error:
        case InvalidInput():
            return refusal(error)
        case RequestValidationError():
            return _bad_parameters(error)
        case HTTPException(__cause__=InvalidInput() as cause):  # FastAPI wraps what a form's reading raises
            return refusal(cause)
        case HTTPException(status_code=405) if allowed := _allowed_methods(request):
            return problem(405, str(error.detail), headers={"Allow": allowed})
        case HTTPException():
            return problem(error.status_code, str(error.detail), headers=error.headers)
        case OperationalError() | InterfaceError():
            logger.warning("the database could not be reached: %s", error.orig)
            return problem(503, "the database cannot be reached; try again", headers=TRY_AGAIN)
        case Unavailable():
            return problem(503, f"{error}; try again", headers=TRY_AGAIN)
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            return problem(507, "the service's temporary folder is full; free some space, or set TMPDIR")
        case OSError():
            logger.error("a request met an unexpected error", exc_info=error)
    if status := PLAIN_STATUSES.get(type(error)):
        return problem(status, str(error))
    return problem(500, "an unexpected error, which the service has logged")


def add_problem_handlers(app: FastAPI) -> None:
    known = (InvalidInput, RequestValidationError, HTTPException, OperationalError, InterfaceError)
    for kind in (*known, Unavailable, OSError, *PLAIN_STATUSES, Exception):
        app.add_exception_handler(kind, _answer)
