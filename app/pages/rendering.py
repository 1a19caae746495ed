"""Templates, with everything that a user wrote escaped."""

import secrets
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.proxies import public

# The editor loads its own parts, hence 'strict-dynamic'. It has its worker in a blob, and its icons as data.
POLICY = (
    "default-src 'none'; img-src 'self' data: blob:; connect-src 'self'; form-action 'self'; "
    "base-uri 'none'; style-src 'self' 'unsafe-inline'; font-src data:; worker-src blob:; "
    "script-src 'nonce-{nonce}' 'strict-dynamic'"
)

_templates = Environment(
    loader=PackageLoader("app.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.policies["json.dumps_kwargs"] = {}  # keep a spec's fields in their order


def rendered(template: str, **values: Any) -> str:
    return _templates.get_template(template).render(**values)


def html(text: str, nonce: str | None = None) -> HTMLResponse:
    """Only scripts that carry the nonce may run."""
    policy = POLICY.format(nonce=nonce or secrets.token_urlsafe())
    return HTMLResponse(text, headers={"Content-Security-Policy": policy, "Cache-Control": "no-store"})


def page(template: str, **values: Any) -> HTMLResponse:
    nonce = secrets.token_urlsafe()
    return html(rendered(template, nonce=nonce, base=public("/"), **values), nonce)
