"""Signing a browser in with an API key, and out again."""

import re
from html import escape
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app.keys import SESSION_COOKIE, SESSION_SECONDS
from app.proxies import public

router = APIRouter(include_in_schema=False)

CHALLENGE = {"WWW-Authenticate": "Bearer"}
LONGEST_FORM_BYTES = 8192
LOCAL_PATH = re.compile(r"(/[\w.-]+)+", re.ASCII)
PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>Sign in to Chainyard</title>
<style>
  form {{ display: grid; gap: .6rem; max-width: 22rem; margin: 15vh auto; font: 1rem system-ui, sans-serif }}
  input, button {{ padding: .5rem; font: inherit }}
</style>
<form method="post" action="{action}">
  <h1>Chainyard</h1>
  <label for="key">API key</label>
  <input id="key" name="key" type="password" autocomplete="current-password" required autofocus>
  <input name="next" type="hidden" value="{destination}">
  <button>Sign in</button>
  <p role="alert">{complaint}</p>
</form>
</html>
"""


def sign_in_page(destination: str, complaint: str = "") -> Response:
    text = PAGE.format(action=public("/session"), destination=escape(destination), complaint=complaint)
    return HTMLResponse(text, 401, CHALLENGE)


@router.post("/session")
async def sign_in(request: Request) -> Response:
    body = b""
    async for chunk in request.stream():  # anyone may call this, so it reads little
        body += chunk
        if len(body) > LONGEST_FORM_BYTES:
            break
    form = {name: values[0] for name, values in parse_qs(body.decode(errors="replace")).items()}
    destination = form["next"] if LOCAL_PATH.fullmatch(form.get("next", "")) else "/"
    token = request.app.state.keys.new_session(form.get("key", "").encode())
    if token is None:
        return sign_in_page(destination, "That key is not known.")
    response = RedirectResponse(public(destination), 303)
    secure = request.url.scheme == "https"
    response.set_cookie(
        SESSION_COOKIE,
        token,
        SESSION_SECONDS,
        path=public("/"),
        secure=secure,
        httponly=True,
        samesite="strict",
    )
    return response


@router.post("/session/end")
async def sign_out() -> Response:
    response = RedirectResponse(public("/"), 303)
    response.delete_cookie(SESSION_COOKIE, public("/"))
    return response
