"""What a path needs before its route runs: a key, a place in the queue, a limit on its body.

A new route declares nothing here. It needs a key, its path labels its metrics and, if it is a POST, it waits in the
queue. Its body is a file if it is documented as one, and otherwise JSON as large as a book.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from starlette.routing import BaseRoute
from starlette.types import Scope

OPEN_PATHS = ("/", "/docs", "/openapi.json", "/healthz", "/readyz")
OPEN_FOLDERS = ("/static/", "/static-offline-docs/")
PROBES = ("/healthz", "/readyz", "/metrics")
SMALL_BODIES = ("/v1/quotes", "/v1/profiles")


@dataclass(frozen=True)
class Rule:
    label: str = "other"
    """For metrics and logs. An unknown path is the client's text: it has no bound, and it might hold a key."""
    is_open: bool = False
    """Needs no key, and so may never hold a place in the queue."""
    is_probe: bool = False
    """Logged at `debug`."""
    is_outside_api: bool = False
    """Neither a route nor under `/v1/`, so that a 404 gives nothing away."""
    takes_file: bool = False
    size_setting: str = "max_quote_bytes"
    """The field of `Limits` that bounds the body."""


def needs_key(path: str) -> bool:
    return path not in OPEN_PATHS and not path.startswith(OPEN_FOLDERS)


def _rule(path: str, route: BaseRoute | None = None) -> Rule:
    media_types = (getattr(route, "openapi_extra", None) or {}).get("requestBody", {}).get("content", {})
    takes_file = bool(media_types) and "application/json" not in media_types
    size_setting = "max_file_bytes" if takes_file else "max_quote_bytes" if path in SMALL_BODIES else "max_body_bytes"
    return Rule(
        label=path,
        is_open=not needs_key(path),
        is_probe=path in PROBES,
        takes_file=takes_file,
        size_setting=size_setting,
    )


class PathRules:
    def __init__(self, routes: Iterable[BaseRoute], root_path: str = "") -> None:
        self.root_path = root_path
        self._by_path = {path: _rule(path) for path in OPEN_PATHS}
        self._by_path |= {path: _rule(path, route) for route in routes if (path := getattr(route, "path", ""))}

    def route_path(self, scope: Scope) -> str:
        """Returns the path as a route spells it: with no proxy's prefix, and no slash at the end."""
        path: str = scope["path"].rstrip("/") or "/"
        # The ASGI server's own root is always part of the path. Ours is only if the proxy has not taken it off.
        root = scope.get("root_path", "").rstrip("/") or ("" if path in self._by_path else self.root_path)
        if root and f"{path}/".startswith(f"{root}/"):
            return path.removeprefix(root) or "/"
        return path

    def of(self, scope: Scope) -> Rule:
        path = self.route_path(scope)
        return self._by_path.get(path) or Rule(is_open=not needs_key(path), is_outside_api=not path.startswith("/v1/"))
