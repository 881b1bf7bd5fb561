"""uvicorn's httptools protocol, with what it lacks: limits before a request begins, and a way to ignore `h2c`.

uvicorn's h11 protocol ignores `h2c` and bounds headers, but takes twice the CPU for a book's tick or a quote, and has
no limit on time either.
"""

import asyncio
import math
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.metrics import REFUSED_CONNECTIONS
from app.middleware.problems import problem_response
from app.settings import MEBIBYTE, Settings
from engines.errors import TurboquoteError

MAX_HEADERS = 200
MAX_PIPELINED = 128
UNASKED_BYTES, READ_AHEAD_BYTES = 64 << 10, 4 * MEBIBYTE
"""How much of a body may wait for the application: before it has begun to read, and after."""
LINGER_SECONDS = 2.0
"""Closing a socket with data unread resets it, and the client may then never see why."""


class _Pieces(list[bytes]):
    """Takes the place of uvicorn's `bytearray`, which copies a body as it grows and again to hand it over."""

    size = 0

    def __bytes__(self) -> bytes:
        return b"".join(self)


class Connection(HttpToolsProtocol):
    """One HTTP connection. All of a server's share `waiting`: those with no request in progress, the oldest first."""

    def __init__(self, *, settings: Settings, waiting: dict["Connection", None], **arguments: Any) -> None:
        super().__init__(**arguments)
        self.settings, self.waiting = settings, waiting
        self.expires = math.inf
        self.timer: asyncio.TimerHandle | None = None
        self.unparsed_bytes = self.unsent_bytes = self.body_bytes = 0
        self.is_in_head = self.is_refused = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._allow(self.settings.idle_seconds)
        self._check_time()
        if len(self.connections) > self.settings.max_connections:
            if not self.waiting:
                self._refuse(503, "request", "There are too many connections. Try again shortly.")
                self.transport.close()
                return
            # Connections that do nothing must not be able to keep a probe or a trader out.
            next(iter(self.waiting))._drop()
        self.waiting[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._forget()
        super().connection_lost(exc)

    def handle_websocket_upgrade(self) -> None:
        self._forget()
        super().handle_websocket_upgrade()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        # Counted here because the parser gathers a header of any length before it calls back.
        self.unparsed_bytes += len(data)
        while data and not self.is_refused:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                if self._should_upgrade() and not self._is_answering():
                    self.handle_websocket_upgrade()
                    return
                data = self._without_upgrade() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            except httptools.HttpParserError:
                self._refuse(400, "request", "This is not valid HTTP/1.1.")
        if self.is_in_head or self.unparsed_bytes:
            self._check_head(self.unparsed_bytes)

    def _without_upgrade(self) -> bytes:
        """Returns the head with no `Upgrade`, after which the parser would take the body for another protocol."""
        if self.parser.get_method() == b"CONNECT":
            self._refuse(400, "request", "This is no proxy.")
        start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = (b"%s: %s" % (name, value) for name, value in self.headers if name != b"upgrade")
        return b"\r\n".join([start, *headers, b"\r\n"])

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self.is_in_head = True
        if not self._is_answering():
            self._allow(self.settings.header_seconds)

    def on_headers_complete(self) -> None:
        self.is_in_head, self.unparsed_bytes, self.body_bytes = False, 0, 0
        self._check_head(len(self.url) + sum(len(name) + len(value) for name, value in self.headers))
        if len(self.pipeline) >= MAX_PIPELINED:
            self._refuse(503, "request", "Too many requests are pipelined.")
        if self.is_refused:
            raise httptools.HttpParserError
        if self.parser.should_upgrade():
            # Either a WebSocket takes over, or the request is parsed again.
            self.scope["method"] = self.parser.get_method().decode()
            return
        self.waiting.pop(self, None)
        self._allow(self.settings.deadline_seconds + self.settings.idle_seconds)
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self.unparsed_bytes = 0
        if self.parser.should_upgrade() or self.cycle.response_complete:
            return
        pieces: Any = self.cycle.body or _Pieces()
        self.cycle.body = pieces
        pieces.append(body)
        pieces.size += len(body)
        self.body_bytes += len(body)
        if pieces.size > (READ_AHEAD_BYTES if self.body_bytes > pieces.size else UNASKED_BYTES):
            self.flow.pause_reading()
        self.cycle.message_event.set()

    def on_message_complete(self) -> None:
        self.unparsed_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def on_response_complete(self) -> None:
        if self.pipeline:
            self._allow(self.settings.deadline_seconds + self.settings.idle_seconds)
        else:
            # This also bounds the time for the rest of a body that has been refused.
            self._allow(self.settings.idle_seconds)
            self.cycle.body = bytearray()
            if self in self.connections and not self.transport.get_write_buffer_size():
                self.waiting[self] = None
        super().on_response_complete()

    def _is_answering(self) -> bool:
        """Whether a request that has come whole is still to be answered."""
        return bool(self.pipeline) or bool(self.cycle and not (self.cycle.more_body or self.cycle.response_complete))

    def _check_head(self, size: int) -> None:
        if size > self.settings.max_header_bytes or len(self.headers or ()) > MAX_HEADERS:
            allowed = f"{MAX_HEADERS} headers, and {self.settings.max_header_bytes:,} bytes of them and the URL"
            self._refuse(431, "headers", f"Send at most {allowed}, or raise TURBOQUOTE_MAX_HEADER_BYTES.")

    def _allow(self, seconds: float) -> None:
        self.expires, self.unsent_bytes = self.loop.time() + seconds, 0

    def _check_time(self) -> None:
        """One timer that wakes now and then costs less than one for each stage of each request."""
        if self.loop.time() >= self.expires:
            unsent = self.transport.get_write_buffer_size()
            if unsent and unsent != self.unsent_bytes:
                # A large answer is still on its way.
                self._allow(self.settings.idle_seconds)
                self.unsent_bytes = unsent
            elif self.is_in_head and not (unsent or self.is_refused):
                seconds = self.settings.header_seconds
                self._refuse(408, "headers", f"Send the request line and the headers within {seconds:g} s.")
            else:
                self._drop()
                return
        soonest = min(self.settings.header_seconds, self.settings.idle_seconds, self.expires - self.loop.time())
        self.timer = self.loop.call_later(soonest, self._check_time)

    def _refuse(self, status: int, field: str, message: str) -> None:
        """Parse no more, and end the connection once earlier requests have their answers."""
        if self.is_refused:
            return
        self.is_refused = True
        REFUSED_CONNECTIONS.labels(status).inc()
        if self._is_answering():
            self.cycle.keep_alive = False
        elif self.cycle and not self.cycle.response_complete:
            # The fault is inside a body. Closing tells its route that the client has gone.
            self._write_problem(status, field, message)
            self.transport.close()
        else:
            self._write_problem(status, field, message)
            self.transport.write_eof()
            self._allow(LINGER_SECONDS)

    def _write_problem(self, status: int, field: str, message: str) -> None:
        problem = problem_response(TurboquoteError(field, message), status)
        problem.headers["Connection"] = "close"
        lines = (b"%s: %s\r\n" % header for header in [*self.server_state.default_headers, *problem.raw_headers])
        self.transport.write(b"".join([STATUS_LINE[status], *lines, b"\r\n", problem.body]))

    def _drop(self) -> None:
        self._forget()
        self.connections.discard(self)
        self.transport.abort()

    def _forget(self) -> None:
        self.waiting.pop(self, None)
        if self.timer:
            self.timer.cancel()
