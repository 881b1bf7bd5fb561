"""The desk page."""

import html
from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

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
