"""Where compiled kernels and calendars are kept between runs."""

import os
import uuid
from pathlib import Path


def cache_root() -> Path:
    """Gives the cache directory, which may not exist and may not be writable."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - never raises
    return Path(os.environ.get("TURBOQUOTE_CACHE_DIR") or Path(home, "turboquote"))


def write_atomically(file: Path, content: bytes) -> None:
    """Writes a file so that no other process sees part of it."""
    draft = file.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
