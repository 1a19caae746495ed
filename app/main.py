"""The application: routes, guards and error handling around one `Service`."""

from functools import cache
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from app import openapi
from app.guards import DOCS_ASSETS, Guards
from app.keys import KeyRing
from app.pages.assets import add_assets
from app.problems import add_problem_handlers
from app.proxies import BehindProxy
from app.query import WithoutBlankParameters, refuse_misspelt_parameters
from app.routes import ROUTERS
from schemas.version import VERSION
from services.jobs.service import Service


def create_app(service: Service) -> FastAPI:
    """Whoever makes the service also starts and closes it."""
    app = FastAPIOffline(
        title="Chainyard",
        summary="Bayesian sampling jobs: post a spec, then read the summary, the draws and the plots.",
        version=VERSION,
        dependencies=[Depends(refuse_misspelt_parameters)],
        static_url=DOCS_ASSETS,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.keys = keys = KeyRing(service.settings.api_keys)
    for router in ROUTERS:
        app.include_router(router)
    add_assets(app)
    add_problem_handlers(app)
    app.add_middleware(WithoutBlankParameters)
    app.add_middleware(Guards, settings=service.settings, keys=keys)
    app.add_middleware(BehindProxy, root_path=service.settings.root_path)
    inferred = app.openapi

    @cache
    def document() -> dict[str, Any]:
        return openapi.complete(inferred(), needs_keys=bool(keys))

    app.openapi = document  # type: ignore[method-assign]
    return app
