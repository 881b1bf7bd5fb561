"""Reads as much of a message as the server needs to route it. A worker parses the rest."""

import re
from typing import Any, NamedTuple

import msgspec
from pydantic import ValidationError

from app.books.repricer import TICK_FIELDS
from app.schemas.base import validate
from app.schemas.json_text import read_json, split_object
from app.schemas.stream import Envelope, Tick
from app.settings import MEBIBYTE
from app.stream.ticks import ModelForm, Name, Prices, moment_of
from app.tasks.pool import Pool
from engines.errors import InputError

SMALL_BYTES = 4096
"""Any tick fits."""
SPLIT_HERE_BYTES = 2 * MEBIBYTE
"""Finding the members of this much takes about as long as a tick of a large book."""
MOVE_BARRIERS = frozenset({"calendar", "dividends", *TICK_FIELDS})
"""The fields of the market on which a hit depends."""
KEY = re.compile(rb'"(\w+)"\s*:')


class Message(NamedTuple):
    type: str
    book: Name
    prices: Prices | None = None
    """Of a tick."""
    moves_barriers: bool = False
    needs_solve: bool = False
    model_form: ModelForm | None = None
    """These three are of an update; the last is None if it has no model."""
    error: InputError | None = None


def _of_tick(tick: Tick) -> Message:
    try:
        moment = moment_of(tick.valuation_time, "valuation_time")
    except InputError as error:
        return Message("tick", tick.book, error=error)
    return Message("tick", tick.book, Prices(tick.spot, tick.valuation_time, moment, tick.fx_rate, tick.low, tick.high))


def _of_document(document: Any) -> Message:
    is_object = isinstance(document, dict)
    envelope = validate(
        Envelope, {key: document[key] for key in ("type", "book") if key in document} if is_object else 0
    )
    try:
        if envelope.type == "tick":
            return _of_tick(validate(Tick, document))
        if envelope.type == "close":
            validate(Envelope, document)
    except InputError as error:
        return Message(envelope.type, envelope.book, error=error)
    market, model = (each if isinstance(each := document.get(key), dict) else {} for key in ("market", "model"))
    return Message(
        envelope.type,
        envelope.book,
        moves_barriers="add" in document or "remove" in document or not MOVE_BARRIERS.isdisjoint(market),
        needs_solve=bool(market or model),
        model_form=ModelForm.of(model) if model else None,
    )


def _outline(text: bytes | msgspec.Raw, depth: int = 2) -> Any:
    """The document, with an empty object for each large part. None if it is not plain JSON."""
    if len(text) <= SMALL_BYTES:
        return read_json(bytes(text))
    if not depth or (split := split_object(text)) is None:
        return None if depth == 2 else {}
    parts = split[0].items()
    return {key: _outline(part, depth - 1 if key in ("market", "model") else 0) for key, part in parts}


def read_small(body: bytes) -> Message:
    try:
        tick = Tick.model_validate_json(body)
    except ValidationError:
        return _of_document(read_json(body))
    if len(keys := KEY.findall(body)) > len(set(keys)):
        # The value that is dropped could have knocked a row out, and a tick has no answer of its own to warn in.
        error = InputError(max(keys, key=keys.count).decode(), "This is given more than once. Send one tick a message.")
        return Message("tick", tick.book, error=error)
    return _of_tick(tick)


def _read_on_worker(body: bytes) -> Message:
    return _of_document(_outline(body) or read_json(body))


async def read_large(body: bytes, pool: Pool) -> Message:
    if len(body) <= SPLIT_HERE_BYTES and (outline := _outline(body)) is not None:
        return _of_document(outline)
    return await pool.run(_read_on_worker, body)
