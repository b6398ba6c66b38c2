"""Assembles the API. `python -m app.api.application` prints its OpenAPI document."""

import json
from typing import Any

from fastapi import FastAPI

from app import __version__
from app.api import problems
from app.api.routes import forecasts, history, ingest, insight, nowcast, probes, signals, work
from app.services.runtime import Runtime

DESCRIPTION = "Push report vintages to `/ingest`, and read what each recent value will become from `/nowcast`."


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        document["components"]["schemas"]["Problem"] = problems.Problem.model_json_schema()
        return document


def create(runtime: Runtime | None) -> FastAPI:
    """Without a runtime, the API can only describe itself."""
    api = Api(
        title="Lagcast",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.runtime = runtime
    problems.install(api)
    for routes in (signals, ingest, history, nowcast, insight, forecasts, work):
        api.include_router(routes.router, responses=problems.documented(404, 422, 429, 503))
    api.include_router(probes.router)
    return api


if __name__ == "__main__":
    print(json.dumps(create(None).openapi(), indent=1))
