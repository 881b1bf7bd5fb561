"""GET /v1/methods."""

from fastapi import APIRouter

from app.schemas.methods import MethodDescription, MethodList
from engines.catalog import AUTO, METHODS, options_of
from engines.methods.base import ALL_CONTRACTS, ALL_MODELS

router = APIRouter(tags=["quotes"])


@router.get("/v1/methods", summary="List the methods")
async def methods() -> MethodList:
    """Each method with its contracts, models, options and bias."""
    auto = MethodDescription(
        name=AUTO,
        summary="The fastest method that prices the request without bias, else the least biased.",
        contracts=list(ALL_CONTRACTS),
        models=list(ALL_MODELS),
        options=list(options_of(AUTO)),
        bias="none",
    )
    others = (
        MethodDescription(
            name=name,
            summary=method.summary,
            contracts=list(method.contracts),
            models=list(method.models),
            options=list(options_of(name)),
            bias=method.usual_bias,
        )
        for name, method in METHODS.items()
    )
    return MethodList(methods=[auto, *others])
