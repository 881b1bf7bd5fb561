"""uvicorn's WebSocket protocol, changed in what it logs and in how it ends a connection."""

import logging
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from app.stream.connection import DRAIN_SECONDS, STOPPING

QUIET = logging.getLogger("uvicorn.error.websockets")
"""Below `warning` the libraries log query strings, headers and messages, any of which may hold a key."""
QUIET.setLevel(logging.WARNING)


class WebSocketConnection(WebSocketsSansIOProtocol):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.logger = self.conn.logger = QUIET
        self.conn.debug = self.is_stopping = False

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
