"""Books: their prices, one at a time or in a batch, and their risk."""

import json

from fastapi import APIRouter, Request, Response

from app.books import batch as book_batches
from app.books import placement as book_dispatch
from app.books.risk import write_risk
from app.books.risk_batch import risk_batch
from app.books.write.output import ARROW, CSV, JSON
from app.routes import examples
from app.routes.common import documented, job_of, json_response
from app.schemas.books import Book, BookBatch, BookBatchRequest, BookRequest
from app.schemas.risk import RiskReport, RiskRequest
from app.schemas.risk_batch import RiskBatchReport, RiskBatchRequest
from engines.errors import Notice

WARNINGS_HEADER = "X-Warnings"
LONGEST_HEADER = 3000
router = APIRouter(tags=["books"])


def _quality(accept: str, media_type: str) -> float:
    for offer in accept.lower().replace(" ", "").split(","):
        name, _, quality = offer.partition(";q=")
        if name.partition(";")[0] == media_type:
            return float(quality) if quality.replace(".", "", 1).isdecimal() else 1.0
    return 0.0


def _warnings_header(notices: list[Notice]) -> dict[str, str]:
    """Where the messages would not fit in a proxy's buffer, each code stands once, without them."""
    if not notices:
        return {}
    text = json.dumps([vars(notice) for notice in dict.fromkeys(notices)])
    if len(text) > LONGEST_HEADER:
        codes = dict.fromkeys(notice.code for notice in notices)
        text = json.dumps([{"code": code, "message": "Ask for JSON to read this warning."} for code in codes])
    return {WARNINGS_HEADER: text}


@router.post(
    "/v1/books",
    summary="Price a book of Turbos",
    response_model=Book,
    responses={
        200: {
            "content": {CSV: {"schema": {"type": "string"}}, ARROW: {"schema": {"type": "string", "format": "binary"}}},
            "headers": {
                WARNINGS_HEADER: {
                    "description": "With CSV, the answer's `warnings` as JSON, if it has any.",
                    "schema": {"type": "string"},
                }
            },
        }
    },
    openapi_extra=documented(BookRequest, examples.BOOKS),
)
async def book(request: Request) -> Response:
    """Prices, Greeks and gap premiums, as JSON or, by `Accept`, as Arrow or CSV.

    The first call solves the book; later ones, at any spot and time until the next open, reuse the work.
    """
    accept = request.headers.get("accept", "")
    media_type = max((JSON, ARROW, CSV), key=lambda media_type: _quality(accept, media_type))
    written = await book_dispatch.book(job_of(request), await request.body(), media_type)
    return Response(written.body, media_type=media_type, headers=_warnings_header(written.notices))


@router.post(
    "/v1/books/batch",
    summary="Price many books",
    response_model=BookBatch,
    openapi_extra=documented(BookBatchRequest, examples.BOOK_BATCHES),
)
async def book_batch(request: Request) -> Response:
    """One book for each underlying, spread over the workers. Each succeeds or fails alone."""
    return json_response(await book_batches.batch(job_of(request), await request.body()))


@router.post(
    "/v1/books/risk",
    summary="Report a book's risk",
    response_model=RiskReport,
    openapi_extra=documented(RiskRequest, examples.RISKS),
)
async def book_risk(request: Request) -> Response:
    """Totals, the hedges that fall away at each barrier, gap scenarios, and the night's value at risk.

    It shares its solves with `POST /v1/books`.
    """
    job = job_of(request)
    job.method = "grid"
    text = await book_dispatch.text_of(job, await request.body())
    written = await book_dispatch.run_on_book(job, text, write_risk, job.started)
    return json_response(book_dispatch.counted(written).body)


@router.post(
    "/v1/books/risk/batch",
    summary="Report the night's risk of many books",
    response_model=RiskBatchReport,
    openapi_extra=documented(RiskBatchRequest, examples.RISK_BATCHES),
)
async def book_risk_batch(request: Request) -> Response:
    """The value at risk of a whole issuer, and the books and rows that carry it.

    Each scenario, such as a past night, moves every book. All books' money must be in one currency. The books are
    spread over the workers, and each succeeds or fails alone.
    """
    return json_response(await risk_batch(job_of(request), await request.body()))
