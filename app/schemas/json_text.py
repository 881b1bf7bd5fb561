"""Reads JSON text: measured before it is built, and searched for repeated keys.

Built in Python, JSON can take fifty times the room of its text, so a limit on bytes alone does not bound memory.
Pydantic's parser builds documents. msgspec only cuts a large one into parts, and the standard library's parser only
finds repeated keys, which neither of the others reports.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import msgspec
import numpy as np
from pydantic_core import from_json

from app.settings import MEBIBYTE, limits
from engines.errors import InputError, Notice

BYTE_ORDER_MARK = b"\xef\xbb\xbf"
BUILT_BYTES = {b",": 44, b'"': 28, b":": 40, b"[": 100, b"{": 190}
"""What CPython allocates for the value, half a string, key, list or object that each mark stands for."""
WIDE_CHARACTER_BYTES = 4
"""One wide character makes every character of its string this large."""
BUILT_BODIES = 4
"""A built document may take the room of this many of the largest bodies."""
MIN_BUILT_BYTES = 512 * MEBIBYTE
"""Or this much, so that a low limit on bytes stays a limit on bytes alone."""
MAX_FIELDS = 200
"""Far more than any schema has."""
MAX_STRAY_KEYS = 100_000
"""Validation would spend a kilobyte on reporting each."""
TOO_MANY_FIELDS = "An object here has too many fields: remove those that are unknown."
MAX_DUPLICATES = 10
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{},:"'))
_DEPTH_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)


class Shape(NamedTuple):
    depth: int
    entries: int
    """In the outermost list or object. An empty one counts as having one."""
    built_bytes: int
    """An estimate."""


def shape_of(text: bytes | memoryview) -> Shape:
    """From the punctuation alone, a block at a time. Text that is not JSON gets some shape too."""
    deepest = depth = quotes = commas = 0
    built_bytes, escape = len(text), b""
    for first in range(0, len(text), MEBIBYTE):
        block = escape + text[first : first + MEBIBYTE]
        if b"\\" in block:
            block = block.replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if block.endswith(b"\\") else b""
        marks = np.frombuffer(block.translate(None, _NOT_MARKS), np.uint8)
        is_quote = marks == ord('"')
        is_in_string = np.logical_xor.accumulate(is_quote) ^ bool(quotes % 2)
        is_one_string = quotes % 2 and not is_quote.any()
        if is_one_string or not block.isascii() or b"\\u" in block:
            built_bytes += WIDE_CHARACTER_BYTES * len(block)
        quotes += int(np.count_nonzero(is_quote))
        marks = marks[~(is_in_string | is_quote)]
        if marks.size:
            depths = depth + np.cumsum(_DEPTH_STEPS.take(marks), dtype=np.int32)
            deepest, depth = max(deepest, int(depths.max())), int(depths[-1])
            commas += int(np.count_nonzero((depths == 1) & (marks == ord(","))))
            built_bytes += sum(size * int(np.count_nonzero(marks == ord(mark))) for mark, size in BUILT_BYTES.items())
    return Shape(depth=deepest, entries=commas + 1, built_bytes=built_bytes + quotes * BUILT_BYTES[b'"'])


def _check_depth(depth: int) -> None:
    if depth > limits().max_nesting:
        raise InputError("body", f"Nest lists and objects at most {limits().max_nesting} deep.")


def read_json(text: bytes) -> Any:
    """The document, or an `InputError` if it is not JSON, is too deep or would take too much memory."""
    is_large = len(text) > MEBIBYTE
    if is_large or text.count(b"[") + text.count(b"{") > limits().max_nesting:
        shape = shape_of(text)
        _check_depth(shape.depth)
        if shape.built_bytes > max(BUILT_BODIES * limits().max_body_bytes, MIN_BUILT_BYTES):
            message = "This holds too many values: split the request, or raise TURBOQUOTE_MAX_BODY_BYTES."
            raise InputError("body", message)
    try:
        # NaN is let through so that the schema can name the field that holds it.
        document = from_json(text.removeprefix(BYTE_ORDER_MARK), allow_inf_nan=True)
    except ValueError as error:
        raise InputError("body", f"Send one JSON object in UTF-8. This is not JSON: {error}.") from None
    if is_large and text.count(b":") > MAX_STRAY_KEYS and _stray_keys(document) > MAX_STRAY_KEYS:
        raise InputError("body", TOO_MANY_FIELDS)
    return document


def _stray_keys(value: Any) -> int:
    """Keys beyond those that the fields of any schema could account for."""
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    here = max(len(value) - MAX_FIELDS, 0) if isinstance(value, dict) else 0
    return here + sum(_stray_keys(member) for member in members if isinstance(member, dict | list))


class _Key:
    """Equal to no other, so that a dictionary keeps every repeat of a name."""

    def __init__(self, name: str) -> None:
        self.name = name


def split_object(text: bytes | msgspec.Raw, field: str = "") -> tuple[dict[str, msgspec.Raw], list[Notice]] | None:
    """An object's members as views of their text, and a warning for each of its own keys that is repeated.

    Nothing inside the members is built or searched. `field` is the object's dotted path in the request. None means that
    this is no object of plain JSON (it may hold NaN), which `read_json` will read or refuse.
    """
    names: list[str] = []

    def key_of(kind: type, name: str) -> _Key:
        names.append(name)
        if len(names) > MAX_FIELDS:
            raise InputError(field or "body", TOO_MANY_FIELDS)
        return _Key(name)

    view = memoryview(text)
    view = view[len(BYTE_ORDER_MARK) :] if view[: len(BYTE_ORDER_MARK)] == BYTE_ORDER_MARK else view
    with suppress(msgspec.MsgspecError, RecursionError, UnicodeDecodeError):
        members = msgspec.json.decode(view, type=dict[_Key, msgspec.Raw], dec_hook=key_of)
        return {key.name: value for key, value in members.items()}, _warnings(_repeats(names, field))
    return None


def split_list(text: bytes | msgspec.Raw, field: str, limit: int, too_many: str) -> list[msgspec.Raw] | None:
    """The entries of a member that `split_object` gave, counted first. None means that it is no list."""
    view = memoryview(text)
    if bytes(view[:1]) != b"[":
        return None
    shape = shape_of(view)
    _check_depth(1 + field.count(".") + shape.depth)
    if shape.entries > limit:
        raise InputError(field, too_many)
    return msgspec.json.decode(view, type=list[msgspec.Raw])


def duplicate_keys(text: bytes, field: str = "") -> list[Notice]:
    """A warning for each repeated key, at any depth, in text that `read_json` has accepted."""
    if b"{" not in text:
        return []
    has_repeat = False

    def note(pairs: list[tuple[str, Any]]) -> None:
        nonlocal has_repeat
        has_repeat = has_repeat or len(dict(pairs)) < len(pairs)

    # No number's value matters here, and `bool` allocates nothing.
    source = text.removeprefix(BYTE_ORDER_MARK).decode()
    json.loads(source, object_pairs_hook=note, parse_float=bool, parse_int=bool)
    if not has_repeat:
        return []
    return _warnings(_repeats_in(json.loads(source, object_pairs_hook=tuple, parse_float=bool, parse_int=bool), field))


def _repeats_in(value: Any, field: str) -> Iterator[str]:
    """An object is a tuple of its pairs."""
    if isinstance(value, tuple):
        yield from _repeats([name for name, _ in value], field)
    for name, member in dict(value).items() if isinstance(value, tuple) else enumerate(value):
        if isinstance(member, tuple | list):
            yield from _repeats_in(member, _path(field, name))


def _repeats(names: Sequence[str], field: str) -> Iterator[str]:
    return (_path(field, name) for name, count in Counter(names).items() if count > 1)


def _path(field: str, name: str | int) -> str:
    return f"{field}.{str(name)[:80]}".removeprefix(".")


def _warnings(fields: Iterator[str]) -> list[Notice]:
    return [
        Notice("duplicate_key", f"`{field}` is given more than once, and its last value was used. Give it once.")
        for field in islice(fields, MAX_DUPLICATES)
    ]
