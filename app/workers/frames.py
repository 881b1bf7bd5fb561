"""Pickles with a length in front: what the server and a worker say to each other."""

import pickle
import struct
from typing import Any

HEADER = struct.Struct("<Q")
DONE, REFUSED, FAILED, INTERRUPTED = range(4)


def frame(message: Any) -> tuple[bytes, bytes]:
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(payload)), payload
