"""The routes that read a book's files: POST /v1/books/parse and POST /v1/ticks/parse."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.product_lists import ParseOptions, ProductList, SplitProductList
from app.schemas.ticks import ParsedTicks, TickOptions
from app.services.product_lists import product_list_json
from app.services.ticks import ticks_json

EXAMPLE = """id,direction,strike,barrier,ratio,expiry
XX0000000011,long,23950.5,23950.5,0.01,2027-01-15
XX0000000045,short,25000,24500,0.01,2027-03-19
XX0000000052,long,21315.18,21315.18,0.01,open end
"""
BARS = """time,open,high,low,close
2026-12-18T17:28:00+01:00,24040,24046,24031,24035
2026-12-18T17:29:00+01:00,24035,24038,24018,24022
2026-12-21T09:00:00+01:00,23870,23912,23861,23905
"""

router = APIRouter(tags=["books"])


@router.post(
    "/v1/books/parse",
    summary="Read a product list",
    response_model=ProductList | SplitProductList,
    openapi_extra=documented_file(EXAMPLE),
)
async def parse_product_list(request: Request, options: Annotated[ParseOptions, Query()]) -> Response:
    """Turn the bytes of a product list, in CSV or a workbook, into the `turbos` that `/v1/books` prices.

    With `split=underlying`, a master file of many underlyings gives a book for each.
    """
    return json_response(await pool_of(request).run(product_list_json, await request.body(), options))


@router.post(
    "/v1/ticks/parse",
    summary="Read a file of ticks or bars",
    response_model=ParsedTicks,
    openapi_extra=documented_file(BARS),
)
async def parse_ticks(request: Request, options: Annotated[TickOptions, Query()]) -> Response:
    """Turn the bytes of a file of trades, quotes or bars into ticks that can be sent to `/v1/stream`."""
    return json_response(await pool_of(request).run(ticks_json, await request.body(), options))
