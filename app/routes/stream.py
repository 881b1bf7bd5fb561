"""Live books. OpenAPI has no words for a WebSocket, so docs/stream.md alone describes it."""

import logging

from fastapi import APIRouter, Request, WebSocket

from app.errors import OverloadedError
from app.schemas.stream import SharedBookList
from app.stream.server.capacity import Capacity
from app.stream.server.connection import StreamConnection
from app.stream.server.errors import error_frame

PATH, SUBPROTOCOL = "/v1/stream", "turboquote"
TRY_AGAIN_LATER = 1013
router = APIRouter(tags=["books"])


@router.websocket(PATH)
async def stream(websocket: WebSocket) -> None:
    capacity: Capacity = websocket.app.state.capacity
    # Starlette's own wrappers would refuse the event that announces a stop.
    connection = StreamConnection(capacity, websocket._receive, websocket._send)
    subprotocol = SUBPROTOCOL if SUBPROTOCOL in websocket.scope.get("subprotocols", ()) else None
    await websocket.accept(subprotocol, [(b"x-request-id", connection.journal.id.encode())])
    try:
        capacity.check_streams()
    except OverloadedError as error:
        connection.journal.note("stream refused", logging.WARNING, detail=str(error))
        # After the handshake, because a page cannot read why a handshake failed.
        await websocket.send_text(error_frame(error))
        await websocket.close(TRY_AGAIN_LATER, "Too many streams are open.")
        return
    connection.journal.note("stream opened")
    capacity.streams += 1
    try:
        await connection.serve()
    finally:
        capacity.streams -= 1


@router.get(f"{PATH}/books", summary="List the shared live books")
async def shared_books(request: Request) -> SharedBookList:
    """The books that a connection to `/v1/stream` can `watch`: those that were opened with `shared: true`."""
    capacity: Capacity = request.app.state.capacity
    return SharedBookList(books=capacity.shared.listing())
