"""The desk page, and two routes that serve its live view alone and are no part of the API."""

import html
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.desk import TickFileOptions
from app.services.desk import sessions_json, tick_file_json

STATIC = Path(__file__).parents[1] / "static"
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"

router = APIRouter()


@router.get("/", include_in_schema=False)
async def page(request: Request) -> HTMLResponse:
    text = (STATIC / "index.html").read_text(encoding="utf-8")
    if root := request.scope["root_path"]:
        # The page's links are relative, which alone would fail at /pricing with no slash after it.
        text = text.replace("<head>", f'<head><base href="{html.escape(root)}/">', 1)
    return HTMLResponse(text, headers={"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"})


@router.post("/desk/sessions", include_in_schema=False)
async def sessions(request: Request) -> Response:
    return json_response(await pool_of(request).run(sessions_json, await request.body()))


@router.post("/desk/ticks", include_in_schema=False, openapi_extra=documented_file("time,spot"))
async def ticks(request: Request, options: Annotated[TickFileOptions, Query()]) -> Response:
    return json_response(await pool_of(request).run(tick_file_json, await request.body(), options))
