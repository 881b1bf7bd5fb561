"""The desk page, the page of API docs, and the routes that serve the desk page alone and are no part of the API."""

import html
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.desk import TickFileOptions
from app.schemas.files import FileOptions
from app.services.desk import markets_json, sessions_json, tick_file_json

STATIC = Path(__file__).parents[1] / "static"
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
SWAGGER_FILES = "/static-offline-docs"
"""Where `FastAPIOffline` serves Swagger UI, so that the docs need no other host."""

router = APIRouter()


class RevalidatedFiles(StaticFiles):
    """Makes a browser check each file, so that after an upgrade it never mixes old scripts with new ones."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        return response


@router.get("/", include_in_schema=False)
async def page(request: Request) -> HTMLResponse:
    text = (STATIC / "index.html").read_text(encoding="utf-8")
    if root := request.scope["root_path"]:
        # The page's links are relative, which alone would fail at /pricing with no slash after it.
        text = text.replace("<head>", f'<head><base href="{html.escape(root)}/">', 1)
    return HTMLResponse(text, headers={"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"})


@router.get("/docs", include_in_schema=False)
async def api_docs(request: Request) -> HTMLResponse:
    root = html.escape(request.scope["root_path"])
    swagger = get_swagger_ui_html(
        openapi_url=f"{root}/openapi.json",
        title="turboquote API",
        swagger_js_url=f"{root}{SWAGGER_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{root}{SWAGGER_FILES}/swagger-ui.css",
        swagger_favicon_url=f"{root}/static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )
    style = f'<link rel="stylesheet" href="{root}/static/styles/api-docs.css">'
    way_back = f'<nav class="way-back"><a href="{root}/">Back to the desk</a></nav>'
    return HTMLResponse(
        bytes(swagger.body).decode().replace("</head>", f"{style}</head>").replace("<body>", f"<body>{way_back}")
    )


@router.post("/desk/sessions", include_in_schema=False)
async def sessions(request: Request) -> Response:
    return json_response(await pool_of(request).run(sessions_json, await request.body()))


@router.post("/desk/markets", include_in_schema=False, openapi_extra=documented_file("underlying,spot"))
async def markets(request: Request, options: Annotated[FileOptions, Query()]) -> Response:
    return json_response(await pool_of(request).run(markets_json, await request.body(), options))


@router.post("/desk/ticks", include_in_schema=False, openapi_extra=documented_file("time,spot"))
async def ticks(request: Request, options: Annotated[TickFileOptions, Query()]) -> Response:
    return json_response(await pool_of(request).run(tick_file_json, await request.body(), options))
