"""uvicorn's WebSocket protocol, changed in what it logs, how it writes and how it ends a connection."""

import asyncio
import logging
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets import http11

from app.stream.server.connection import DRAIN_SECONDS, STOPPING

QUIET = logging.getLogger("uvicorn.error.websockets")
"""Below `warning` the libraries log query strings, headers and messages, any of which may hold a key."""
QUIET.setLevel(logging.WARNING)
MAX_GATHERED_BYTES = 64 << 10
"""A full socket holds the writer back only once it has been written to."""


def allow_handshakes(max_bytes: int, max_headers: int) -> None:
    """Lifts the library's own limits on a handshake to the service's, which `Connection` has checked by then."""
    # The library also counts the separator and the end of each line.
    http11.MAX_LINE_LENGTH, http11.MAX_NUM_HEADERS = max_bytes + len("GET  HTTP/1.1\r\n"), max_headers


class _GatheringTransport:
    """Sends the small writes of one turn of the event loop together, since each costs both ends a system call."""

    def __init__(self, transport: Any) -> None:
        self._transport, self._gathered = transport, bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if len(self._gathered) + len(data) > MAX_GATHERED_BYTES:
            self._flush()
            self._transport.write(data)
            return
        if not self._gathered:
            asyncio.get_running_loop().call_soon(self._flush)
        self._gathered += data

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        data, self._gathered = self._gathered, bytearray()
        if data and not self._transport.is_closing():
            self._transport.write(data)


class WebSocketConnection(WebSocketsSansIOProtocol):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.logger = self.conn.logger = QUIET
        self.conn.debug = self.is_stopping = False

    def connection_made(self, transport: Any) -> None:
        gathering: Any = _GatheringTransport(transport)
        super().connection_made(gathering)

    def shutdown(self) -> None:
        """uvicorn would close at once, and so lose the knock-outs of ticks that it has already taken."""
        if self.close_sent or not self.handshake_complete:
            super().shutdown()
            return
        event: Any = {"type": STOPPING}
        self.is_stopping = True
        self.queue.put_nowait(event)
        self.loop.call_later(2 * DRAIN_SECONDS, self.transport.abort)

    def send_receive_event_to_app(self) -> None:
        if self.is_stopping:
            self.frames = []
        else:
            super().send_receive_event_to_app()

    def keepalive_timeout(self) -> None:
        """A plain close waits for what is unsent, which a client that reads nothing never takes."""
        super().keepalive_timeout()
        self.transport.abort()
