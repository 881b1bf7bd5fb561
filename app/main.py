"""Puts the service together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from app import __version__
from app.middleware.access import RequireKey
from app.middleware.gate import Gate
from app.middleware.observe import Observe
from app.middleware.origins import CheckOrigin
from app.middleware.paths import NormalisePaths
from app.middleware.problems import handle_errors
from app.openapi import specification
from app.routes import (
    book_fit,
    books,
    calibrations,
    forecasts,
    health,
    implied,
    methods,
    page,
    product_lists,
    quotes,
    roll,
    stream,
    ticks,
)
from app.routes.rules import PathRules
from app.settings import Settings, limits
from app.stream.server.capacity import Capacity
from app.workers.budget import MemoryPlan
from app.workers.cluster import ClusterPool
from app.workers.cores import available_cores
from app.workers.local import LocalPool

DESCRIPTION = (
    "Prices barrier options and Turbos, overnight gap included. Rates, yields, volatilities and "
    "intensities are annual decimals. Errors are RFC 9457 problem documents. Live books go over the WebSocket "
    "`/v1/stream`, which OpenAPI cannot describe: see the manual's page on the stream."
)
ROUTERS = [
    module.router
    for module in (
        quotes,
        books,
        book_fit,
        stream,
        roll,
        product_lists,
        ticks,
        forecasts,
        calibrations,
        implied,
        methods,
        health,
        page,
    )
]


def _pool_for(settings: Settings, memory: MemoryPlan) -> LocalPool:
    make_pool = partial(ClusterPool, settings.dask_scheduler) if settings.dask_scheduler else LocalPool
    return make_pool(
        settings.workers or available_cores(),
        stall_seconds=settings.stall_seconds,
        longest_task_seconds=2 * settings.deadline_seconds + 10,
        room_bytes=memory.room_bytes,
    )


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    memory = MemoryPlan.of(settings, limits())
    pool = _pool_for(settings, memory)

    @asynccontextmanager
    async def lifespan(application: FastAPI) -> AsyncIterator[None]:
        await pool.start()
        try:
            yield
        finally:
            await pool.close()

    application: FastAPI = FastAPIOffline(
        title="turboquote",
        version=__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    application.state.pool, application.state.capacity = pool, Capacity(pool, settings)
    application.openapi = cache(partial(specification, application))  # type: ignore[method-assign]
    for router in ROUTERS:
        application.include_router(router)
    application.mount("/static", page.RevalidatedFiles(directory=page.STATIC))
    handle_errors(application)
    rules = PathRules((route for router in ROUTERS for route in router.routes), settings.root_path)
    # The last one added is the first to see a request.
    application.add_middleware(Gate, rules=rules, pool=pool, settings=settings, body_bytes=memory.body_bytes)
    if settings.keys:
        application.add_middleware(RequireKey, rules=rules, keys=settings.keys)
    if settings.origins:
        application.add_middleware(
            CORSMiddleware,
            allow_origins=settings.origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    application.add_middleware(CheckOrigin, origins=settings.origins)
    application.add_middleware(NormalisePaths, rules=rules)
    application.add_middleware(Observe, rules=rules)
    return application
