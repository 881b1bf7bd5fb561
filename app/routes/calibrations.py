"""POST /v1/calibrations."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.calibrations import Calibration, CalibrationOptions
from app.services.calibrations import calibration_json

EXAMPLE = """date,open,close
2026-12-10,23850.5,23990.1
2026-12-11,24071.3,23912.8
2026-12-14,23790.2,23865.4
2026-12-15,23901.7,24120.9
2026-12-16,24066.0,23958.6
2026-12-17,24010.4,24000.0
"""

router = APIRouter(tags=["calibrations"])


@router.post(
    "/v1/calibrations",
    summary="Fit a model to a price history",
    response_model=Calibration,
    openapi_extra=documented_file(EXAMPLE),
)
async def calibrate(request: Request, options: Annotated[CalibrationOptions, Query()]) -> Response:
    """Fit day, night and weekend volatility and the overnight jump to daily opens and closes."""
    return json_response(await pool_of(request).run(calibration_json, await request.body(), options))
