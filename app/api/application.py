"""Assembles the API. `python -m app.api.application` prints its OpenAPI document."""

import json
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware

from app import __version__
from app.api import pages, problems
from app.api.middleware.access import OPEN_FOLDER, OPEN_PATHS, Access
from app.api.middleware.etags import ContentTags
from app.api.middleware.head import Head
from app.api.middleware.nowcast_cache import NowcastCache
from app.api.middleware.observing import Observing
from app.api.middleware.prefix import Prefix
from app.api.middleware.vary import Vary
from app.api.middleware.whole_bodies import LongBodies
from app.api.parameters import refuse_contradictions
from app.api.routes import (
    briefing,
    delays,
    forecasts,
    history,
    ingest,
    insight,
    nowcast,
    probes,
    pushes,
    signals,
    trend,
    work,
)
from app.services.runtime import Runtime

DATA_ROUTES = signals, ingest, history, pushes, nowcast, trend, briefing, insight, delays, forecasts, work
DESCRIPTION = "Push report vintages to `/ingest`, and read what each recent value will become from `/nowcast`."
KEY = {"type": "http", "scheme": "bearer", "description": "One of LAGCAST_WRITE_KEYS or LAGCAST_READ_KEYS, if set."}
EXPOSED = [
    "ETag",
    "Link",
    "Location",
    "Retry-After",
    "Content-Disposition",
    "Lagcast-As-Of",
    "Lagcast-Warnings",
    "Lagcast-Stale",
    "X-Request-ID",
]


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With what the middleware adds to every route."""
        document = super().openapi()
        document["components"]["schemas"]["Problem"] = problems.Problem.model_json_schema()
        document["components"]["securitySchemes"] = {"key": KEY}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                if method == "get":
                    operation["responses"]["304"] = {"description": "Unchanged since the ETag in If-None-Match"}
                if path not in OPEN_PATHS:
                    operation["security"] = [{}, {"key": []}]
                    refusals = problems.documented(401, *(() if method == "get" else (400, 403, 413)))
                    operation["responses"] |= {str(status): answer for status, answer in refusals.items()}
        return document


def create(runtime: Runtime | None) -> FastAPI:
    """Without a runtime, the API can only describe itself."""
    prefix = runtime.config.root_path.rstrip("/") if runtime else ""
    api = Api(
        title="Lagcast",
        version=__version__,
        description=DESCRIPTION,
        servers=[{"url": prefix}] if prefix else None,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.runtime = runtime
    problems.install(api)
    api.include_router(probes.router)
    for routes in DATA_ROUTES:
        refusals = problems.documented(404, 422, 429, 503)
        api.include_router(routes.router, dependencies=[Depends(refuse_contradictions)], responses=refusals)
    pages.install(api)
    if runtime:  # Each wraps those before it.
        api.add_middleware(ContentTags)
        api.add_middleware(LongBodies)
        api.add_middleware(GZipMiddleware, compresslevel=3)
        api.add_middleware(NowcastCache, runtime=runtime, inline={"/nowcast": nowcast.inline, "/trend": trend.inline})
        api.add_middleware(Head)
        api.add_middleware(Access, config=runtime.config)
        if origins := [origin.rstrip("/").lower() for origin in runtime.config.cors_origins]:
            api.add_middleware(
                CORSMiddleware, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=EXPOSED
            )
        api.add_middleware(Vary, config=runtime.config)
        paths = [route.path for routes in (probes, *DATA_ROUTES) for route in routes.router.routes]
        api.add_middleware(Prefix, prefix=prefix, paths=[*paths, *OPEN_PATHS, OPEN_FOLDER])
        api.add_middleware(Observing)
    return api


if __name__ == "__main__":
    print(json.dumps(create(None).openapi(), indent=1))
