"""Keeps other sites' pages off WebSockets, to which browsers do not apply CORS."""

from starlette.types import ASGIApp, Receive, Scope, Send

from app.settings import DEFAULT_PORTS, as_browsers_write


class CheckOrigin:
    """Refuses a handshake from a page of any site but this one and those in `origins`."""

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
        first_hosts = [host.partition(",")[0].strip() for host in hosts if host]
        same_site = (f"{scheme}://{host}" for host in first_hosts for scheme in DEFAULT_PORTS)
        return origin in map(as_browsers_write, same_site) or origin in self.origins
