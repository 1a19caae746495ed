"""Behind a proxy: the scheme that the client used, and the path under which it sees the service.

The headers are believed from anyone. They can only make a cookie stricter, or change the links in the
reply to the request that carried them.
"""

import re
from contextvars import ContextVar

from starlette.datastructures import Headers
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from schemas.settings import PATH_PREFIX

FORWARDED_HTTPS = re.compile(r'([^,]*;)?\s*proto="?https\b', re.IGNORECASE)

_prefix = ContextVar("prefix", default="")


def public(path: str) -> str:
    """A path of ours as the present request's client must write it."""
    return _prefix.get() + path


class BehindProxy:
    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        if _came_by_https(headers):
            scope["scheme"] = "https"
        forwarded = headers.get("x-forwarded-prefix", "").rstrip("/")
        prefix = self._root_path or (forwarded if re.fullmatch(PATH_PREFIX, forwarded) else "")
        app = self._app
        if prefix:
            scope["root_path"] = prefix
            if scope["path"] == prefix:  # the page's addresses are relative to the slash
                app = RedirectResponse(f"{prefix}/")
            elif not scope["path"].startswith(f"{prefix}/"):  # the proxy has taken it off
                scope["path"] = prefix + scope["path"]
        token = _prefix.set(prefix)
        try:
            await app(scope, receive, send)
        finally:
            _prefix.reset(token)


def _came_by_https(headers: Headers) -> bool:
    return (
        headers.get("x-forwarded-proto", "").lower().startswith("https")
        or bool(FORWARDED_HTTPS.match(headers.get("forwarded", "")))
        or headers.get("origin", "").startswith("https://")
    )
