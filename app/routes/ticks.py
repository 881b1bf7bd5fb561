"""POST /v1/ticks/parse."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.ticks import ParsedTicks, TickOptions
from app.services.ticks import ticks_json

EXAMPLE = """time,open,high,low,close
2026-12-18T17:28:00+01:00,24040,24046,24031,24035
2026-12-18T17:29:00+01:00,24035,24038,24018,24022
2026-12-21T09:00:00+01:00,23870,23912,23861,23905
"""

router = APIRouter(tags=["books"])


@router.post(
    "/v1/ticks/parse",
    summary="Read a file of ticks or bars",
    response_model=ParsedTicks,
    openapi_extra=documented_file(EXAMPLE),
)
async def parse_ticks(request: Request, options: Annotated[TickOptions, Query()]) -> Response:
    """Turn the bytes of a file of trades, quotes or bars into ticks that can be sent to `/v1/stream`."""
    return json_response(await pool_of(request).run(ticks_json, await request.body(), options))
