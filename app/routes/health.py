"""Liveness, readiness and metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import REGISTRY
from prometheus_client.exposition import choose_encoder

from app import __version__
from app.errors import OverloadedError
from app.schemas.health import Health, Readiness

router = APIRouter(tags=["service"])


@router.get("/healthz", summary="Liveness")
async def healthz() -> Health:
    """Answers as long as the server runs, whatever the workers are doing."""
    return Health(status="ok", version=__version__)


@router.get("/readyz", summary="Readiness")
async def readyz(request: Request) -> Readiness:
    """Answers 503 until the workers are warm, and whenever none is."""
    pool = request.app.state.pool
    if not pool.is_ready:
        waits_for = "the Dask scheduler and its workers" if pool.warm_workers == pool.size else "workers to warm up"
        raise OverloadedError("workers", f"Waiting for {waits_for}. Try again shortly.")
    return Readiness(status="ready", workers=pool.warm_workers, cluster_workers=getattr(pool, "cluster_workers", None))


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Latency by route and method, queue depth, paths, worker restarts and cache hits.

    The format is Prometheus's text, or OpenMetrics if `Accept` asks for it.
    """
    try:
        encode, media_type = choose_encoder(request.headers.get("accept", ""))
    except (TypeError, ValueError):
        # The library fails on a `version` that is no number.
        encode, media_type = choose_encoder("")
    return Response(encode(REGISTRY), media_type=media_type, headers={"Vary": "Accept"})
