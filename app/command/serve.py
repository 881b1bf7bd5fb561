"""`turboquote serve`."""

import argparse
import gc
import importlib.util
import logging
import signal

import uvicorn

from app.logs import configure_logs, log
from app.main import create_app
from app.settings import Settings, limits
from engines.errors import InputError

LOOPBACK = ("127.0.0.1", "::1", "localhost")


def run(arguments: argparse.Namespace) -> int:
    flags = {name: value for name in ("host", "port", "workers") if (value := getattr(arguments, name)) is not None}
    settings = Settings(**flags)
    limits()
    if settings.dask_scheduler and not importlib.util.find_spec("distributed"):
        raise InputError("TURBOQUOTE_DASK_SCHEDULER", "Install the `dask` extra, or unset this.")
    configure_logs(settings.log_level)
    if settings.host not in LOOPBACK and not settings.keys:
        log(logging.WARNING, "listening beyond loopback with no TURBOQUOTE_API_KEYS", host=settings.host)
    application = create_app(settings)
    gc.freeze()
    configuration = uvicorn.Config(
        application,
        host=settings.host,
        port=settings.port,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=int(settings.deadline_seconds) + 5,
    )
    server = uvicorn.Server(configuration)
    # uvicorn takes the signals only once it runs, and raises them again when it has drained.
    # The first must not be lost, and the second must not turn a clean stop into a failure.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run()
    return 0 if server.started else 1
