"""Gives the router one spelling of each request."""

from starlette.types import ASGIApp, Receive, Scope, Send

from app.routes.rules import PathRules


class NormalisePaths:
    """Serves a trailing slash directly, since a redirect would not know a proxy's scheme or host."""

    def __init__(self, app: ASGIApp, rules: PathRules) -> None:
        self.app, self.rules = app, rules

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            root = scope.get("root_path", "").rstrip("/") or self.rules.root_path
            scope.update(path=root + self.rules.route_path(scope), root_path=root)
            if scope.get("method") == "HEAD":
                # A copy: the server must still see HEAD in its own scope, to leave the body out.
                scope = {**scope, "method": "GET"}
        await self.app(scope, receive, send)
