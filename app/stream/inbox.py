"""Reads as much of a message as the server needs to route it. A worker parses the rest."""

import math
import re
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from pydantic import ValidationError

from app.books.repricer import TICK_FIELDS
from app.dates.schedules import FIRST_YEAR, LAST_YEAR, read_iso
from app.schemas.base import validate
from app.schemas.json_text import read_json, split_object
from app.schemas.stream import Envelope, Tick
from app.settings import MEBIBYTE
from app.tasks.pool import Pool
from engines.errors import InputError

SMALL_BYTES = 4096
"""Any tick fits."""
SPLIT_HERE_BYTES = 2 * MEBIBYTE
"""Finding the members of this much takes about as long as a tick of a large book."""
MOVE_BARRIERS = frozenset({"calendar", "dividends", *TICK_FIELDS})
"""The fields of the market on which a hit depends."""
LONGEST_LEAP_SECONDS = 366 * 86_400
"""A longer one is a mistyped year. Taken, it would leave the rows unwatched and make every true tick too old."""
KEY = re.compile(rb'"(\w+)"\s*:')
Name = str | int


class Prices(NamedTuple):
    """A tick."""

    spot: float
    time: str | None
    moment: float
    """`time` in seconds since 1970; minus infinity for none."""
    fx_rate: float | None = None
    low: float | None = None
    high: float | None = None


class ModelForm(NamedTuple):
    """What of a model decides the hours in which a barrier is watched, and which rows can be priced at all."""

    has_nights: bool
    has_jumps: bool

    @classmethod
    def of(cls, model: dict[str, Any]) -> "ModelForm":
        return cls(model.get("overnight") is not None, model.get("jumps") is not None)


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


def moment_of(time: str | None, field: str) -> float:
    if time is None:
        return -math.inf
    moment = read_iso(time, field)
    if not isinstance(moment, datetime):
        raise InputError(field, "Add the time of day and its zone: 2026-12-18T17:15:00+01:00.")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(field, f"Give a time from {FIRST_YEAR} to {LAST_YEAR}.")
    return moment.timestamp()


def check_order(prices: Prices, last: Prices, field: str) -> None:
    if prices.time is None and last.time is not None:
        raise InputError(field, "Add this field: it is required.")
    if prices.moment < last.moment:
        raise InputError(field, f"This is older than the book's last tick, at {last.time}. Send ticks in order.")
    if last.time is not None and prices.moment - last.moment > LONGEST_LEAP_SECONDS:
        raise InputError(field, f"This is over a year after the book's last tick, at {last.time}. Check the year.")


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
