"""POST /v1/books/fit."""

from fastapi import APIRouter, Request, Response

from app.books.fit.answer import fit_json
from app.routes import examples
from app.routes.common import documented, job_of, json_response
from app.schemas.book_fit import BookFit, BookFitRequest

EXAMPLE = {
    "market": examples.MARKET,
    "model": examples.MODEL,
    "turbos": {
        "id": ["L1", "L2", "L3", "L4", "L5", "L6", "S1", "S2", "S3", "S4", "S5", "S6", "NEW"],
        "direction": [*["long"] * 6, *["short"] * 6, "long"],
        "strike": [23800, 23600, 23400, 23200, 23000, 22500, 24300, 24500, 24700, 24900, 25100, 25600, 23700],
        "ratio": 0.01,
        "expiry": "2027-03-19",
        "quote": [3.06, 5.18, 7.29, 8.98, 11.45, 16.58, 2.34, 4.16, 6.03, 7.9, 9.79, 14.57, None],
    },
    "fit": ["spot", "markup"],
}

router = APIRouter(tags=["books"])


@router.post(
    "/v1/books/fit",
    summary="Fit a book to the market's quotes",
    response_model=BookFit,
    openapi_extra=documented(BookFitRequest, {"A rival's quotes, one of them stale, and a new product": EXAMPLE}),
)
async def book_fit(request: Request) -> Response:
    """The spot, dividends, funding and markup at which the book meets `turbos.quote`, and every row's price there."""
    job = job_of(request)
    job.method = "grid"
    return json_response(await job.pool.run(fit_json, await request.body(), job.started))
