"""Takes a quote straight to its route: FastAPI's routing would be half of what it costs the server's process."""

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from app.routes.quotes import quote


class QuoteShortcut:
    """Stands behind the gate, which has checked the verb and turns the route's errors into problem documents."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = await quote(Request(scope, receive)) if scope["path"] == "/v1/quotes" else self.app
        await answer(scope, receive, send)
