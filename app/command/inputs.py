"""Files and flags, as the services want them."""

import argparse
import codecs
import sys
from pathlib import Path

from app.command.conventions import flag_of
from app.errors import TooLargeError
from app.schemas.base import Model, validate
from app.settings import limits
from engines.errors import Fault, InputError


def read_file(name: str) -> bytes:
    limit = limits().max_body_bytes
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(name, f"Cannot read this file: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise TooLargeError(
            name, f"This file has more than {limit:,} bytes: split it, or raise TURBOQUOTE_MAX_BODY_BYTES."
        )
    return data


def as_utf8(data: bytes) -> bytes:
    """PowerShell's `>` and Notepad's "Unicode" save JSON as UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def options_from(arguments: argparse.Namespace, schema: type[Model]) -> Model:
    given = {name: value for name in schema.model_fields if (value := getattr(arguments, name)) is not None}
    try:
        return validate(schema, given)
    except InputError as error:
        raise InputError.of([Fault(flag_of(fault.field), fault.message) for fault in error.faults]) from None
