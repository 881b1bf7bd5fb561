"""A request id, a log line and a latency for every request."""

import asyncio
import logging
import random
import re
import time
import traceback
from functools import cache
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.logs import log
from app.metrics import LATENCY
from app.middleware.problems import problem_response
from engines.errors import TurboquoteError

USABLE_ID = re.compile(rb"[\w.:-]{1,128}")
HUNG_UP = 499
BURST_SECONDS = 0.01
"""Requests closer together than this are recorded together, which costs far less than one by one."""
PROBES = ("/healthz", "/readyz", "/metrics")


@cache
def _latency(route: str, method: str, status: int) -> Any:
    return LATENCY.labels(route, method, status)


class Observe:
    def __init__(self, app: ASGIApp, routes: frozenset[str]) -> None:
        self.app, self.routes = app, routes
        self._unwritten: list[tuple[bytes, str, str, str, int, float]] = []
        self._written = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            self._write()
            return
        if scope["path"] == "/metrics":
            self._write()
        started, status = time.monotonic(), HUNG_UP
        headers = scope["header_values"] = dict(scope["headers"])
        given = headers.get(b"x-request-id", b"")
        request_id = given if USABLE_ID.fullmatch(given) else b"%016x" % random.getrandbits(64)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        try:
            await self.app(scope, receive, send_with_id)
        except Exception:
            log(logging.ERROR, "request failed", request_id=request_id.decode(), traceback=traceback.format_exc())
            if status == HUNG_UP:
                fault = TurboquoteError(
                    "request", f"This is a fault in the service. Report request {request_id.decode()}."
                )
                await problem_response(fault, 500)(scope, receive, send_with_id)
        finally:
            # An unknown path is the client's text: as a label it has no bound, and it might hold a key.
            route = scope["path"] if scope["path"] in self.routes else "other"
            method, ended = scope["job"].method if "job" in scope else "none", time.monotonic()
            self._unwritten.append((request_id, scope["method"], route, method, status, ended - started))
            if len(self._unwritten) == 1 and ended - self._written > BURST_SECONDS:
                self._write()
            elif len(self._unwritten) == 1:
                asyncio.get_running_loop().call_later(BURST_SECONDS, self._write)

    def _write(self) -> None:
        records, self._unwritten, self._written = self._unwritten, [], time.monotonic()
        for request_id, verb, route, method, status, seconds in records:
            _latency(route, method, status).observe(seconds)
            fields = {
                "request_id": request_id.decode(),
                "verb": verb,
                "route": route,
                "method": method,
                "status": status,
            }
            log(
                logging.DEBUG if route in PROBES else logging.INFO,
                "request",
                **fields,
                elapsed_ms=round(seconds * 1000, 3),
            )
