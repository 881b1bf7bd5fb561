"""Quotes, batches and profiles."""

from fastapi import APIRouter, Request, Response

from app.routes import examples
from app.routes.common import documented, job_of, json_response
from app.schemas.quotes import Batch, BatchRequest, Profile, ProfileRequest, Quote, QuoteRequest
from app.services import batches, profiles, quotes

router = APIRouter(tags=["quotes"])


@router.post(
    "/v1/quotes",
    summary="Price one contract",
    response_model=Quote,
    openapi_extra=documented(QuoteRequest, examples.QUOTES),
)
async def quote(request: Request) -> Response:
    """The price, its standard error, the bias that it carries, and any Greeks."""
    return json_response(await quotes.quote(job_of(request), await request.body()))


@router.post(
    "/v1/quotes/batch",
    summary="Price many contracts",
    response_model=Batch,
    openapi_extra=documented(BatchRequest, examples.BATCHES),
)
async def batch(request: Request) -> Response:
    """Each quote succeeds or fails alone. For Turbos on one underlying, `/v1/books` is far faster."""
    return json_response(await batches.batch(job_of(request), await request.body()))


@router.post(
    "/v1/profiles",
    summary="Price over spots and times",
    response_model=Profile,
    openapi_extra=documented(ProfileRequest, examples.PROFILES),
)
async def profile(request: Request) -> Response:
    """The value diagram of one contract, beside its price with no gaps."""
    return json_response(await profiles.profile(job_of(request), await request.body()))
