"""Keeps other sites' pages off WebSockets, to which browsers do not apply CORS."""

from starlette.types import ASGIApp, Receive, Scope, Send


class CheckOrigin:
    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self.app, self.origins = app, origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "websocket" or self._is_allowed(dict(scope["headers"])):
            await self.app(scope, receive, send)
        else:
            # Before the handshake, the server turns this into a 403.
            await send({"type": "websocket.close"})

    def _is_allowed(self, headers: dict[bytes, bytes]) -> bool:
        """A browser always sends `Origin`, and lets no page set any of these headers on a WebSocket."""
        if b"origin" not in headers or "*" in self.origins:
            return True
        origin = headers[b"origin"].decode("latin-1").lower()
        hosts = (headers.get(name, b"").decode("latin-1").lower() for name in (b"host", b"x-forwarded-host"))
        own = {f"{scheme}://{host.partition(',')[0].strip()}" for host in hosts if host for scheme in ("http", "https")}
        return origin in own or origin in self.origins
