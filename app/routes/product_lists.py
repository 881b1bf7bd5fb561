"""POST /v1/books/parse."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.product_lists import ParseOptions, ProductList, SplitProductList
from app.services.product_lists import product_list_json

EXAMPLE = """id,direction,strike,barrier,ratio,expiry
XX0000000011,long,23950.5,23950.5,0.01,2027-01-15
XX0000000045,short,25000,24500,0.01,2027-03-19
XX0000000052,long,21315.18,21315.18,0.01,open end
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
