"""POST /v1/calibrations/implied."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.implied import ImpliedCalibration, ImpliedOptions
from app.services.implied.fit import implied_json

EXAMPLE = """days,strike,bid_iv,ask_iv
28,22000,0.226,0.234
28,23000,0.195,0.201
28,24000,0.163,0.167
28,25000,0.133,0.139
28,26000,0.124,0.134
91,21000,0.237,0.245
91,22500,0.201,0.207
91,24000,0.164,0.168
91,25500,0.134,0.140
91,27000,0.124,0.134
364,19000,0.236,0.244
364,21500,0.205,0.211
364,24000,0.177,0.181
364,26500,0.151,0.157
364,29000,0.133,0.143
"""

router = APIRouter(tags=["calibrations"])


@router.post(
    "/v1/calibrations/implied",
    summary="Fit a model to an option chain",
    response_model=ImpliedCalibration,
    openapi_extra=documented_file(EXAMPLE),
)
async def calibrate_implied(request: Request, options: Annotated[ImpliedOptions, Query()]) -> Response:
    """Fit Heston, Bates or a local volatility surface to the implied volatilities of European options."""
    return json_response(await pool_of(request).run(implied_json, await request.body(), options))
