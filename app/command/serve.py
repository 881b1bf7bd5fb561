"""`turboquote serve`."""

import argparse
import gc
import importlib.util
import logging
import math
import resource
import signal
from functools import partial
from typing import Any

import uvicorn

from app.logs import configure_logs, log
from app.main import create_app
from app.middleware.connections import MAX_HEADERS, Connection
from app.middleware.websockets import WebSocketConnection, allow_handshakes
from app.settings import Settings, limits, unknown_variables
from app.workers.budget import MemoryPlan
from app.workers.cores import available_cores
from app.workers.memory import reuse_large_buffers
from engines.errors import InputError

LOOPBACK = ("127.0.0.1", "::1", "localhost")
SPARE_DESCRIPTORS, DESCRIPTORS_A_WORKER = 256, 4
"""For Dask, static files, and connections accepted only to be refused; and for a worker's socket and shared memory."""


def _fit_connections(settings: Settings) -> Settings:
    """Connections must never use up the descriptors that a replacement worker needs."""
    allowed, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
    spare = SPARE_DESCRIPTORS + DESCRIPTORS_A_WORKER * (settings.workers or available_cores())
    wanted = settings.max_connections + spare
    if allowed == resource.RLIM_INFINITY or allowed >= wanted:
        return settings
    allowed = wanted if ceiling == resource.RLIM_INFINITY else min(wanted, ceiling)
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, ceiling))
    if allowed == wanted:
        return settings
    limit = max(allowed - spare, allowed // 2)
    log(logging.WARNING, "the limit on open files lowers TURBOQUOTE_MAX_CONNECTIONS", max_connections=limit)
    return settings.model_copy(update={"max_connections": limit})


def _log_memory_plan(plan: MemoryPlan) -> None:
    log(logging.INFO, "memory budget", budget_bytes=plan.budget_bytes, room_for_tasks_bytes=plan.room_bytes)
    if plan.is_too_small:
        fix = "Give it more memory, or lower TURBOQUOTE_WORKERS, _CACHE_BYTES, _MAX_BODY_BYTES or _MAX_STREAM_ROWS."
        needed = plan.fixed_bytes + plan.room_bytes
        log(logging.WARNING, "these settings may outgrow the memory budget", needed_bytes=needed, fix=fix)


def run(arguments: argparse.Namespace) -> int:
    flags = {name: value for name in ("host", "port", "workers") if (value := getattr(arguments, name)) is not None}
    settings = Settings(**flags)
    limits()
    unknown = unknown_variables(settings)
    if settings.dask_scheduler and not importlib.util.find_spec("distributed"):
        raise InputError("TURBOQUOTE_DASK_SCHEDULER", "Install the `dask` extra, or unset this.")
    configure_logs(settings.log_level)
    for variable, meant in unknown.items():
        log(logging.WARNING, "unknown setting ignored", variable=variable, did_you_mean=meant)
    if settings.host not in LOOPBACK and not settings.keys:
        log(logging.WARNING, "listening beyond loopback with no TURBOQUOTE_API_KEYS", host=settings.host)
    settings = _fit_connections(settings)
    _log_memory_plan(MemoryPlan.of(settings, limits()))
    reuse_large_buffers()
    allow_handshakes(settings.max_header_bytes, MAX_HEADERS)
    application = create_app(settings)
    protocol: Any = partial(Connection, settings=settings, waiting={})
    gc.freeze()
    configuration = uvicorn.Config(
        application,
        host=settings.host,
        port=settings.port,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        http=protocol,
        ws=WebSocketConnection,
        # A message somewhat over the limit gets an error, and leaves the stream open.
        ws_max_size=2 * settings.max_message_bytes,
        # Compressing a large book's quotes takes several times as long as pricing them.
        ws_per_message_deflate=False,
        ws_ping_timeout=settings.idle_seconds,
        timeout_keep_alive=math.ceil(settings.idle_seconds),
        timeout_graceful_shutdown=int(settings.deadline_seconds) + 5,
    )
    server = uvicorn.Server(configuration)
    # uvicorn takes the signals only once it runs, and raises them again when it has drained.
    # The first must not be lost, and the second must not turn a clean stop into a failure.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run()
    return 0 if server.started else 1
