"""Takes the file out of a `multipart/form-data` body, as `curl -F` and a browser's form send it.

Starlette's reader of forms spools to a temporary directory, which a read-only container does not have.
"""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from app.middleware.uploads import STEP_BYTES
from engines.errors import InputError

MAX_PARTS = 50
MAX_OPTION_BYTES = 32_768
"""Room for a forecast, which a fit to options takes its nights from."""
ONE_FILE = "Send a form with one file, as `curl -F file=@NAME` does."


class _Header(NamedTuple):
    name: bytearray
    value: bytearray


@dataclass
class _Part:
    headers: list[_Header] = field(default_factory=list)
    pieces: list[bytes] = field(default_factory=list)

    @property
    def disposition(self) -> dict[bytes, bytes]:
        values = {bytes(name).lower(): bytes(value) for name, value in self.headers}
        return parse_options_header(values.get(b"content-disposition"))[1]

    @property
    def name(self) -> str:
        return self.disposition.get(b"name", b"").decode(errors="replace")[:80]


def is_form(content_type: bytes, body: bytes) -> bool:
    """Some clients give a bare file this type, with no boundary in the body."""
    if not content_type.lower().startswith(b"multipart/form-data"):
        return False
    return b"--" + parse_options_header(content_type)[1].get(b"boundary", b"") in body[:STEP_BYTES]


async def read_form(content_type: bytes, body: bytes, query: bytes, takes_options: bool) -> tuple[bytes, bytes]:
    """The file, and the query string with the form's other fields added to it."""
    parts = await _parts(parse_options_header(content_type)[1].get(b"boundary", b""), body)
    files = [part for part in parts if b"filename" in part.disposition]
    files = files or [part for part in parts if part.name == "file" or len(parts) == 1]
    if len(files) != 1:
        raise InputError("body", ONE_FILE)
    options = parse_qsl(query.decode(errors="replace"), keep_blank_values=True)
    for part in parts:
        if part is files[0] or not (value := b"".join(part.pieces)):
            continue
        if not takes_options:
            raise InputError(part.name, "This route takes JSON alone: move this field into it.")
        if part.name in dict(options):
            raise InputError(part.name, "Give this option once, in the form or in the URL.")
        if len(value) > MAX_OPTION_BYTES:
            raise InputError(part.name, f"This is too long for an option. {ONE_FILE}")
        options.append((part.name, value.decode(errors="replace")))
    return b"".join(files[0].pieces), urlencode(options).encode()


async def _parts(boundary: bytes, body: bytes) -> list[_Part]:
    parts: list[_Part] = []
    is_whole = False

    def begin_part() -> None:
        if len(parts) == MAX_PARTS:
            raise InputError("body", f"This form has too many fields. {ONE_FILE}")
        parts.append(_Part())

    def end_form() -> None:
        nonlocal is_whole
        is_whole = True

    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": begin_part,
                "on_header_begin": lambda: parts[-1].headers.append(_Header(bytearray(), bytearray())),
                "on_header_field": lambda data, start, end: parts[-1].headers[-1].name.extend(data[start:end]),
                "on_header_value": lambda data, start, end: parts[-1].headers[-1].value.extend(data[start:end]),
                "on_part_data": lambda data, start, end: parts[-1].pieces.append(data[start:end]),
                "on_end": end_form,
            },
        )
        for first in range(0, len(body), STEP_BYTES):
            parser.write(body[first : first + STEP_BYTES])
            await asyncio.sleep(0)
    except FormParserError:
        is_whole = False
    if not is_whole:
        raise InputError("body", f"This form is cut short, or does not match its `boundary`. {ONE_FILE}")
    return parts
