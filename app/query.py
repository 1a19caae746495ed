"""Query strings: a blank parameter is one not given, and a misspelt one is refused."""

from typing import Annotated

from fastapi import Query, Request
from fastapi.dependencies.utils import get_flat_params
from starlette.types import ASGIApp, Receive, Scope, Send

from schemas.errors import InvalidInput, suggestion
from schemas.validation import unknown

PageSize = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[str | None, Query(pattern="^[0-9]{1,18}$", description="A page's `next_cursor`.")]


class WithoutBlankParameters:
    """Forms, and clients that fill in a template such as `?status=&cursor=`, send them."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if query := scope.get("query_string"):
            scope["query_string"] = b"&".join(pair for pair in query.split(b"&") if pair.partition(b"=")[2])
        await self._app(scope, receive, send)


async def refuse_misspelt_parameters(request: Request) -> None:
    """Ignoring `burnin=true` would answer another question. Unrelated names, such as cache busters, pass."""
    if not request.query_params:
        return
    known = [parameter.alias for parameter in get_flat_params(request.scope["route"].dependant)]
    for name in request.query_params:
        if name not in known and name not in request.path_params and suggestion(name, known):
            raise InvalidInput(unknown("query parameter", name, known))
