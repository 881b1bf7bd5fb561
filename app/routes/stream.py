"""Live books. OpenAPI has no words for a WebSocket, so docs/stream.md alone describes it."""

import logging
import time

from fastapi import APIRouter, WebSocket

from app.errors import OverloadedError
from app.logs import log
from app.stream.server.capacity import Capacity
from app.stream.server.connection import Stream
from app.stream.server.outbox import error_frame

PATH, SUBPROTOCOL = "/v1/stream", "turboquote"
TRY_AGAIN_LATER = 1013
router = APIRouter()


@router.websocket(PATH)
async def stream(websocket: WebSocket) -> None:
    capacity: Capacity = websocket.app.state.capacity
    await websocket.accept(SUBPROTOCOL if SUBPROTOCOL in websocket.scope.get("subprotocols", ()) else None)
    try:
        capacity.check_streams()
    except OverloadedError as error:
        # After the handshake, because a page cannot read why a handshake failed.
        await websocket.send_text(error_frame(error))
        await websocket.close(TRY_AGAIN_LATER, "Too many streams are open.")
        return
    # Starlette's own wrappers would refuse the event that announces a stop.
    served, started = Stream(capacity, websocket._receive, websocket._send), time.monotonic()
    capacity.streams += 1
    try:
        await served.serve()
    finally:
        capacity.streams -= 1
        log(logging.INFO, "stream closed", messages=served.messages, seconds=round(time.monotonic() - started, 3))
