"""What the server and a worker say to each other: pickles with a length in front, and some memory that they share.

An answer that fits is left in the shared buffer, and only its header goes through the socket. That saves two copies of
a book's megabyte on every tick. A worker runs one slice at a time, so the buffer is free by then.
"""

import mmap
import os
import pickle
import struct
import tempfile
from typing import IO, Any, NamedTuple

HEADER = struct.Struct("<Q")
IN_BUFFER = 0
"""This stands in place of a length. No pickle is empty."""
BUFFER_BYTES = 4 << 20
"""It holds the tick of 60,000 rows, as Arrow."""
DONE, REFUSED, FAILED = range(3)

Frame = tuple[bytes, bytes]


class SharedMemory(NamedTuple):
    answer: mmap.mmap
    """The worker writes this."""
    slice_limit: mmap.mmap
    """The server writes this one byte. Unlike a signal, it stays as set and cannot be missed."""

    @classmethod
    def of(cls, descriptor: int) -> "SharedMemory":
        return cls(mmap.mmap(descriptor, BUFFER_BYTES), mmap.mmap(descriptor, 1, offset=BUFFER_BYTES))


def frame(message: Any) -> Frame:
    """Returns a message's header and its pickle."""
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(payload)), payload


def shared_file() -> IO[bytes]:
    """Opens the file behind a `SharedMemory`. It has no name, and on Linux it needs no disk."""
    file = os.fdopen(os.memfd_create("worker"), "r+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()  # noqa: SIM115
    file.truncate(BUFFER_BYTES + 1)
    return file


def answer_frame(message: Any, buffer: mmap.mmap) -> tuple[bytes, ...]:
    """Returns what a worker must send, once it has left the message in the shared buffer if it fits there."""
    buffer.seek(0)
    try:
        pickle.dump(message, buffer, pickle.HIGHEST_PROTOCOL)
    except ValueError:
        return frame(message)
    return (HEADER.pack(IN_BUFFER),)
