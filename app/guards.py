"""What a request passes before it reaches a route: its host, its origin, its key and its size."""

from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.exchange import LimitedExchange
from app.keys import NOBODY, SESSION_COOKIE, KeyRing
from app.problems import problem, refusal
from app.routes.session import CHALLENGE, sign_in_page
from schemas.settings import Settings

HEALTH_PATHS = ("/healthz", "/readyz")
OPEN_PATHS = (*HEALTH_PATHS, "/docs", "/redoc", "/openapi.json", "/session", "/session/end")
DOCS_ASSETS = "/docs/assets"


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost" or host.endswith(".localhost")


def _hostname(address: str) -> str:
    with suppress(ValueError):
        return urlsplit(address if "//" in address else f"//{address}").hostname or ""
    return ""


class Guards:
    def __init__(self, app: ASGIApp, settings: Settings, keys: KeyRing) -> None:
        self._app = app
        self._keys = keys
        self._max_body_bytes = settings.max_body_bytes
        self._allowed_hosts = {_hostname(host) for host in settings.allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        request = Request(scope)
        objection = self._check_keyed(request) if self._keys else self._check_keyless(request)
        exchange = LimitedExchange(request.headers, receive, send, self._max_body_bytes)
        if objection is None and exchange.declared_bytes > self._max_body_bytes:
            objection = refusal(exchange.too_large())
        await (objection or self._app)(scope, exchange.receive, exchange.send)

    def _check_keyless(self, request: Request) -> Response | None:
        """A name that somebody else controls can be pointed at this machine; an address cannot."""
        request.state.owner = NOBODY
        host = _hostname(request.headers.get("host", "localhost"))
        own_address, _ = request.scope["server"]
        if not (is_loopback(host) or host in (own_address, "0.0.0.0") or host in self._allowed_hosts):
            return problem(
                403, "this Host is not allowed; list it in CHAINYARD_ALLOWED_HOSTS, or set API keys"
            )
        return self._check_origin(request)

    def _check_keyed(self, request: Request) -> Response | None:
        path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
        if path in OPEN_PATHS or path.startswith(f"{DOCS_ASSETS}/"):
            return self._check_origin(request) if request.method == "POST" else None
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            request.state.owner = self._keys.owner_of_key(key.encode("latin-1"))
        else:
            request.state.owner = self._keys.owner_of_session(request.cookies.get(SESSION_COOKIE, ""))
            if request.state.owner is not None:
                return self._check_origin(request)  # a browser adds the cookie whoever is asking
        if request.state.owner is not None:
            return None
        if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            return sign_in_page(path)
        return problem(401, "a valid API key is needed, as `Authorization: Bearer KEY`", headers=CHALLENGE)

    def _check_origin(self, request: Request) -> Response | None:
        origin = request.headers.get("origin")
        if origin is None or origin.partition("://")[2].lower() == request.headers.get("host", "").lower():
            return None
        if _hostname(origin) in self._allowed_hosts:  # a proxy in front may have rewritten Host
            return None
        return problem(403, "requests from a page of another Origin are refused")
