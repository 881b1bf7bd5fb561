"""POST /v1/books."""

from fastapi import APIRouter, Request, Response

from app.routes import examples
from app.routes.common import documented, job_of, json_response
from app.schemas.books import Book, BookRequest
from app.services import books

router = APIRouter(tags=["books"])


def _quality(accept: str, media_type: str) -> float:
    for offer in accept.lower().replace(" ", "").split(","):
        name, _, quality = offer.partition(";q=")
        if name.partition(";")[0] == media_type:
            return float(quality) if quality.replace(".", "", 1).isdecimal() else 1.0
    return 0.0


@router.post(
    "/v1/books",
    summary="Price a book of Turbos",
    response_model=Book,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=documented(BookRequest, examples.BOOKS),
)
async def book(request: Request) -> Response:
    """Prices, deltas, gammas and gap premiums. Send `Accept: text/csv` for CSV.

    The first call solves each family of Turbos; later ones, at any spot and time that day, reuse the work.
    """
    accept = request.headers.get("accept", "")
    wants_csv = _quality(accept, "text/csv") > _quality(accept, "application/json")
    body = await books.book(job_of(request), await request.body(), wants_csv)
    return Response(body, media_type="text/csv") if wants_csv else json_response(body)
