"""API keys."""

import hashlib
import hmac

from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import UnauthorisedError
from app.middleware.problems import problem_response

GUARDED = ("/v1/", "/metrics")


class RequireKey:
    def __init__(self, app: ASGIApp, keys: list[str]) -> None:
        self.app = app
        # Digests have one length, so not even a key's length shows in the timing.
        self.digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith(GUARDED) and not self._has_key(scope["header_values"]):
            error = UnauthorisedError(
                "Authorization", "Send a valid key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`."
            )
            await problem_response(error)(scope, receive, send)
        else:
            await self.app(scope, receive, send)

    def _has_key(self, headers: dict[bytes, bytes]) -> bool:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offers = headers.get(b"x-api-key", b""), token if scheme.lower() == b"bearer" else b""
        offered = [hashlib.sha256(offer.strip()).digest() for offer in offers]
        return sum(hmac.compare_digest(each, digest) for each in offered for digest in self.digests) > 0
