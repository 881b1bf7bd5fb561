"""Takes a book's `turbos` out of its request. They are nearly all of its bytes, and the same on every tick."""

import hashlib
import re
from typing import NamedTuple

import msgspec
import numpy as np

from app.schemas.json_text import split_object
from engines.lru import LruCache

LARGE_TEXT_BYTES = 1 << 16
"""From here on, comparing with a text that is kept is much quicker than finding its end and hashing it."""
MAX_COMPARED = 64
TURBOS_KEY = re.compile(rb'"turbos"\s*:\s*')
PLACEHOLDER = b'"turbos of the same request"'


class BookText(NamedTuple):
    """A book request, cut so that the server can tell which worker has its rows without reading them."""

    rest: bytes
    """The request, with a placeholder for its `turbos`. All of it, if they could not be found."""
    key: bytes | None
    """A digest of the `turbos`."""
    turbos: bytes | None
    """The text of the `turbos`. It is left out for a worker that is thought to have them."""
    model: bytes = b""


def offset_of(part: msgspec.Raw, whole: bytes | memoryview) -> int:
    """Gives where a raw member starts in the text that it is a view of."""
    first, start = (np.frombuffer(each, np.uint8).__array_interface__["data"][0] for each in (whole, part))
    return int(start - first)


def book_text(body: bytes) -> BookText:
    """Cuts the `turbos` out of a request, and hashes them."""
    members = (split_object(body) or ({}, []))[0]
    if "turbos" not in members:
        return BookText(body, None, None)
    start, turbos = offset_of(members["turbos"], body), bytes(members["turbos"])
    rest = b"".join((body[:start], PLACEHOLDER, body[start + len(turbos) :]))
    return BookText(rest, hashlib.sha256(turbos).digest(), turbos, bytes(members.get("model", b"")))


class KnownTexts:
    """The large `turbos` that the server has seen lately, by their digests."""

    def __init__(self, max_bytes: int) -> None:
        self._texts = LruCache[bytes](max_bytes, len)

    def recognised(self, body: bytes) -> BookText | None:
        """Cuts a request whose `turbos` are byte for byte a known text, with no hashing. For any other it gives
        None."""
        if len(body) < LARGE_TEXT_BYTES or not (found := TURBOS_KEY.search(body, 0, LARGE_TEXT_BYTES)):
            return None
        for _, (key, turbos) in zip(range(MAX_COMPARED), self._texts.newest_first(), strict=False):
            if body.startswith(turbos, found.end()) and len(body) - len(turbos) < LARGE_TEXT_BYTES:
                rest = b"".join((body[: found.end()], PLACEHOLDER, body[found.end() + len(turbos) :]))
                members = (split_object(rest) or ({}, []))[0]
                # The match may have been inside some other member, or be overridden by a later one.
                if "turbos" not in members or offset_of(members["turbos"], rest) != found.end():
                    return None
                assert isinstance(key, bytes)
                return BookText(rest, key, self._texts.find(key), bytes(members.get("model", b"")))
        return None

    def learn(self, text: BookText) -> None:
        """Remembers a request's `turbos`, if they are large."""
        if text.key and text.turbos and len(text.turbos) >= LARGE_TEXT_BYTES:
            self._texts.put(text.key, text.turbos)
