"""Receives a request's body, within limits on its size, on its pace and on the memory of all bodies together."""

import asyncio
import zlib
from collections.abc import Iterator

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.errors import OverloadedError, TooLargeError, TooSlowError, UnsupportedEncodingError
from app.settings import limits
from engines.errors import InputError

PACE_SECONDS = 5.0
"""The least rate holds over every such stretch, so a quick start earns no right to stall."""
STEP_BYTES = 1 << 18
"""Unpacking this much holds the event loop for about a millisecond."""
UNPACKED = {b"gzip", b"x-gzip", b"deflate"}
NOT_UNPACKED = {b"br", b"zstd", b"compress"}
"""Other names are ignored: some clients put the character set in `Content-Encoding`."""
MAX_GZIP_MEMBERS = 10_000
GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


class Uploads:
    """What a server's uploads share."""

    def __init__(self, min_rate: int, max_bytes: int) -> None:
        self.min_rate, self.max_bytes = min_rate, max_bytes
        self.bytes_held = 0


class Upload:
    """One request's body. It counts against the shared limit until it is closed."""

    def __init__(self, shared: Uploads, size_setting: str) -> None:
        self.shared = shared
        is_lower = getattr(limits(), size_setting) <= limits().max_body_bytes
        self.setting = size_setting if is_lower else "max_body_bytes"
        self.max_bytes: int = getattr(limits(), self.setting)
        self.size = 0

    async def read(self, receive: Receive, headers: dict[bytes, bytes]) -> bytes:
        encodings = set(headers.get(b"content-encoding", b"").lower().replace(b",", b" ").split())
        if encodings & NOT_UNPACKED:
            raise UnsupportedEncodingError("Content-Encoding", "Send the body as it is, or compress it with gzip.")
        self._check_size(int(headers.get(b"content-length", 0)))
        body = await self._receive(receive)
        return await self._unpack(body) if encodings & UNPACKED else body

    def close(self) -> None:
        self.shared.bytes_held -= self.size
        self.size = 0

    async def _receive(self, receive: Receive) -> bytes:
        pieces: list[bytes] = []
        quota = due = self.shared.min_rate * PACE_SECONDS
        try:
            async with asyncio.timeout(PACE_SECONDS) as patience:
                while (message := await receive())["type"] == "http.request":
                    pieces.append(self._counted(message.get("body", b"")))
                    if not message.get("more_body"):
                        return b"".join(pieces)
                    if self.size >= due:
                        due = self.size + quota
                        patience.reschedule(asyncio.get_running_loop().time() + PACE_SECONDS)
        except TimeoutError:
            minimum = f"{self.shared.min_rate:,} bytes a second"
            raise TooSlowError("body", f"Send at least {minimum}, or lower TURBOQUOTE_MIN_UPLOAD_RATE.") from None
        raise ClientDisconnect

    async def _unpack(self, packed: bytes) -> bytes:
        self.close()
        pieces = []
        try:
            for piece in _inflated(packed):
                pieces.append(self._counted(piece))
                await asyncio.sleep(0)
        except zlib.error:
            raise InputError(
                "body", "This is not whole gzip data: send it again, or drop `Content-Encoding`."
            ) from None
        return b"".join(pieces)

    def _counted(self, piece: bytes) -> bytes:
        self.size += len(piece)
        self.shared.bytes_held += len(piece)
        self._check_size(self.size)
        if self.shared.bytes_held > self.shared.max_bytes:
            raise OverloadedError("request", "Too many large requests are in progress. Try again shortly.")
        return piece

    def _check_size(self, size: int) -> None:
        if size > self.max_bytes:
            fix = f"split the request, or raise TURBOQUOTE_{self.setting.upper()}"
            raise TooLargeError("body", f"Send at most {self.max_bytes:,} bytes here, once unpacked: {fix}.")


def _inflated(packed: bytes) -> Iterator[bytes]:
    """Unpacks in bounded steps, and through every member: gzip files may be joined end to end."""
    stream, members = zlib.decompressobj(GZIP_OR_ZLIB), 1
    for first in range(0, len(packed), STEP_BYTES):
        rest = packed[first : first + STEP_BYTES]
        while rest:
            if stream.eof:
                stream, members = zlib.decompressobj(GZIP_OR_ZLIB), members + 1
            if members > MAX_GZIP_MEMBERS:
                raise InputError("body", "This joins too many gzip files: compress it as one.")
            yield stream.decompress(rest, STEP_BYTES)
            rest = stream.unused_data if stream.eof else stream.unconsumed_tail
    if not stream.eof:
        raise zlib.error
