"""POST /v1/forecasts."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.routes.common import documented_file, json_response, pool_of
from app.schemas.forecasts import Forecast, ForecastOptions
from app.services.forecasts import forecast_json

EXAMPLE = """date,open,high,low,close
2026-12-10,23850.5,24031.0,23811.9,23990.1
2026-12-11,24071.3,24102.6,23870.4,23912.8
2026-12-14,23790.2,23922.5,23701.3,23865.4
2026-12-15,23901.7,24150.2,23888.0,24120.9
2026-12-16,24066.0,24133.8,23917.5,23958.6
2026-12-17,24010.4,24095.1,23906.7,24000.0
"""

router = APIRouter(tags=["forecasts"])


@router.post(
    "/v1/forecasts",
    summary="Forecast the coming nights from a price history",
    response_model=Forecast,
    openapi_extra=documented_file(EXAMPLE),
)
async def forecast(request: Request, options: Annotated[ForecastOptions, Query()]) -> Response:
    """Forecast day, night and weekend volatility and the night's shape from how daily prices end."""
    return json_response(await pool_of(request).run(forecast_json, await request.body(), options))
