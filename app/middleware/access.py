"""API keys."""

import base64
import hashlib
import hmac
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import UnauthorisedError
from app.middleware.problems import HTTP_FIXES, problem_response
from app.routes.rules import PathRules
from engines.errors import TurboquoteError

KEY_SUBPROTOCOL = "turboquote.key."
"""The key follows this, in base64url. A page can set no other header on a WebSocket, and a URL ends up in logs."""


def _subprotocol_key(scope: Scope) -> bytes:
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(KEY_SUBPROTOCOL):
            with suppress(ValueError):
                return base64.urlsafe_b64decode(offer.removeprefix(KEY_SUBPROTOCOL) + "==")
    return b""


class RequireKey:
    """With no key, nothing reaches the router but an HTTP request for an open path."""

    def __init__(self, app: ASGIApp, rules: PathRules, keys: list[str]) -> None:
        self.app, self.rules = app, rules
        # Digests have one length, so not even a key's length shows in the timing.
        self.digests = [hashlib.sha256(key.encode()).digest() for key in keys]
        self.no_route = problem_response(TurboquoteError(*HTTP_FIXES[404]), 404)
        self.no_key = problem_response(
            UnauthorisedError("Authorization", "Send a valid key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`.")
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or self._has_key(scope):
            await self.app(scope, receive, send)
        elif scope["type"] == "http":
            rule = self.rules.of(scope)
            answer = self.app if rule.is_open else self.no_route if rule.is_outside_api else self.no_key
            await answer(scope, receive, send)
        else:
            # Before the handshake, the server turns this into a 403.
            await send({"type": "websocket.close"})

    def _has_key(self, scope: Scope) -> bool:
        headers = dict(scope["headers"])
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offers = headers.get(b"x-api-key", b""), token if scheme.lower() == b"bearer" else b"", _subprotocol_key(scope)
        offered = [hashlib.sha256(offer.strip()).digest() for offer in offers]
        return sum(hmac.compare_digest(each, digest) for each in offered for digest in self.digests) > 0
