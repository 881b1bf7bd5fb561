"""Refuses a file that is larger than the settings allow."""

from app.errors import TooLargeError
from app.settings import limits


def too_many_rows() -> TooLargeError:
    return TooLargeError("body", f"A file may have at most {limits().max_rows:,} rows. Split it.")


def check_length(data: bytes) -> None:
    """Refuses a file that has more bytes than the server allows."""
    if len(data) > limits().max_file_bytes:
        raise TooLargeError("body", f"A file may have at most {limits().max_file_bytes:,} bytes. Split it.")
