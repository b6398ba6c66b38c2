"""The dashboard and the API reference. Their libraries come from installed packages, never from another host."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

DASHBOARD = Path(__file__).parent.parent / "dashboard"
POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"

TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}
"""Python asks Windows' registry, which may say text/plain. A browser refuses such a script or style sheet."""


class _Revalidated(StaticFiles):
    """So that a browser never mixes the scripts of two releases."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        if response.status_code == 200 and Path(path).suffix in TYPES:
            response.headers["Content-Type"] = TYPES[Path(path).suffix]
        return response


def _installed(package: str) -> Path:
    spec = find_spec(package)
    assert spec
    return Path(spec.origin or "").parent


def install(api: FastAPI) -> None:
    @api.get("/", include_in_schema=False)
    def dashboard() -> Response:
        headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"}
        return FileResponse(DASHBOARD / "index.html", headers=headers, media_type="text/html")

    @api.get("/docs", include_in_schema=False)
    def reference() -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Lagcast API",
            swagger_js_url="static/swagger/swagger-ui-bundle.js",
            swagger_css_url="static/swagger/swagger-ui.css",
            swagger_favicon_url="static/icon.svg",
            swagger_ui_parameters={"validatorUrl": None},
        )

    api.mount("/static/plotly", _Revalidated(directory=_installed("plotly") / "package_data"))
    api.mount("/static/swagger", _Revalidated(directory=_installed("fastapi_offline") / "static"))
    api.mount("/static", _Revalidated(directory=DASHBOARD))
