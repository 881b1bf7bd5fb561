"""Pickles with a length in front: what the server and a worker say to each other.

An answer that fits is left in a tray of memory that the two share, and only its header goes through the socket. That
saves two copies of a book's megabyte on every tick. A worker has one task at a time, so the tray is free by then.
"""

import mmap
import os
import pickle
import struct
import tempfile
from typing import IO, Any

HEADER = struct.Struct("<Q")
IN_TRAY = 0
"""In place of a length. No pickle is empty."""
TRAY_BYTES = 4 << 20
"""The tick of 60,000 rows, as Arrow."""
DONE, REFUSED, FAILED, INTERRUPTED = range(4)


def frame(message: Any) -> tuple[bytes, bytes]:
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(payload)), payload


def tray_file() -> IO[bytes]:
    """It has no name, and on Linux it needs no disk."""
    file = os.fdopen(os.memfd_create("tray"), "r+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()  # noqa: SIM115
    file.truncate(TRAY_BYTES)
    return file


def answer_frame(message: Any, tray: mmap.mmap) -> tuple[bytes, ...]:
    tray.seek(0)
    try:
        pickle.dump(message, tray, pickle.HIGHEST_PROTOCOL)
    except ValueError:
        return frame(message)
    return (HEADER.pack(IN_TRAY),)
