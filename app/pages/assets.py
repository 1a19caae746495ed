"""The page's scripts and styles, and the editor's, which come with its licence from the package rocher."""

from pathlib import Path

import rocher
from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

# Windows takes these from its registry, where they are often wrong, and a browser then refuses the file.
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", "": "text/plain"}


class Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # or an upgrade would mix old scripts with new
        if media_type := MEDIA_TYPES.get(Path(path).suffix):
            response.headers["Content-Type"] = f"{media_type}; charset=utf-8"
        return response


def add_assets(app: FastAPI) -> None:
    app.mount("/home/assets", Assets(directory=Path(__file__).with_name("static")))
    app.mount("/home/editor", Assets(directory=rocher.path()))
