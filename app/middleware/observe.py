"""A request id, a log line and a latency for every request."""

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
from app.routes.rules import PathRules
from engines.errors import TurboquoteError

USABLE_ID = re.compile(rb"[\w.:-]{1,128}")
HUNG_UP = 499


@cache
def _latency(route: str, method: str, status: int) -> Any:
    return LATENCY.labels(route, method, status)


class Observe:
    """Records each HTTP request, and turns any error that nothing else has handled into a 500."""

    def __init__(self, app: ASGIApp, rules: PathRules) -> None:
        self.app, self.rules = app, rules

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, status = time.monotonic(), HUNG_UP
        given = dict(scope["headers"]).get(b"x-request-id", b"")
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
            self._record(scope, request_id.decode(), status, time.monotonic() - started)

    def _record(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        rule, method = self.rules.of(scope), scope["job"].method if "job" in scope else "none"
        _latency(rule.label, method, status).observe(seconds)
        log(
            logging.DEBUG if rule.is_probe else logging.INFO,
            "request",
            request_id=request_id,
            verb=scope["method"],
            route=rule.label,
            method=method,
            status=status,
            elapsed_ms=round(seconds * 1000, 3),
        )
