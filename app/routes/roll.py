"""POST /v1/books/roll."""

from fastapi import APIRouter, Request, Response

from app.books.roll import roll_json
from app.routes.common import documented, job_of, json_response
from app.schemas.roll import RolledBook, RollRequest

EXAMPLE = {
    "turbos": {
        "id": ["XX0000000011", "XX0000000045"],
        "direction": ["long", "short"],
        "strike": [23400, 24900],
        "barrier": [23400, 24410],
        "ratio": 0.01,
        "financing_rate": [0.05, -0.01],
        "strike_round_to": 0.01,
        "barrier_reset": [None, {"day": 1, "buffer": 0.02, "round_to": 10}],
    },
    "market": {"spot": 24000, "calendar": "XETR", "valuation_time": "2027-01-29T18:00:00+01:00"},
}

router = APIRouter(tags=["books"])


@router.post(
    "/v1/books/roll",
    summary="Roll a book's levels to the next trading day",
    response_model=RolledBook,
    openapi_extra=documented(RollRequest, {"A weekend with a monthly reset": EXAMPLE}),
)
async def roll(request: Request) -> Response:
    """Strikes, barriers and ratios after financing, dividends, rounding, resets, splits and futures rolls."""
    job = job_of(request)
    return json_response(await job.pool.run(roll_json, await request.body(), job.started))
