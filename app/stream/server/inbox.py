"""Reads as much of a message as the server needs to route it. A worker parses the rest."""

import re
from typing import Any, NamedTuple

import msgspec
from pydantic import ValidationError

from app.books.repricer import TICK_FIELDS
from app.books.terms import Role, named
from app.schemas.base import validate
from app.schemas.json_text import read_json, split_object
from app.schemas.stream import Encoding, Envelope, Tick, Watch
from app.settings import MEBIBYTE
from app.stream.ticks import ModelForm, Name, Prices, moment_of
from app.tasks.pool import Pool
from engines.errors import InputError

SMALL_BYTES = 4096
"""A message up to this size, as any tick is, is read in full on the event loop."""
SPLIT_HERE_BYTES = 2 * MEBIBYTE
"""The event loop outlines a message up to this size, which takes about as long as a tick of a large book."""
MOVE_BARRIERS = frozenset({"calendar", "dividends", *TICK_FIELDS})
"""The fields of the market on which a hit depends."""
MOVE_NO_BARRIER = frozenset({"id", *named(Role.DESK)})
"""The columns of a `set` on which no hit depends."""
OUTLINED = ("market", "model", "set")
"""The members of a large update whose own keys the server reads."""
KEY = re.compile(rb'"(\w+)"\s*:')


class UpdateOutline(NamedTuple):
    """What the server must know of an update to decide whether ticks wait for it."""

    keys: tuple[str, ...] = ()
    moves_barriers: bool = False
    needs_solve: bool = False
    model_form: ModelForm | None = None
    """None if the update has no model."""
    only_halts: bool = False


class Incoming(NamedTuple):
    """A client's message, as far as the server reads it."""

    type: str
    book: Name
    prices: Prices | None = None
    age: float = 0.0
    """These two are a tick's."""
    update: UpdateOutline = UpdateOutline()
    encoding: Encoding | None = None
    """This is a `watch`'s."""
    error: InputError | None = None
    """Why the message will be refused when its turn comes."""


def _of_tick(tick: Tick) -> Incoming:
    try:
        moment = moment_of(tick.valuation_time, "valuation_time")
    except InputError as error:
        return Incoming("tick", tick.book, error=error)
    prices = Prices(tick.spot, tick.valuation_time, moment, tick.fx_rate, tick.low, tick.high, tick.auction)
    return Incoming("tick", tick.book, prices, tick.age)


def _of_update(document: dict[str, Any]) -> UpdateOutline:
    market, model, columns = (each if isinstance(each := document.get(key), dict) else {} for key in OUTLINED)
    keys = tuple(key for key in document if key not in Envelope.model_fields)
    edits_rows = bool({"add", "remove", "revive"} & document.keys() or columns.keys() - MOVE_NO_BARRIER)
    return UpdateOutline(
        keys,
        moves_barriers=edits_rows or not MOVE_BARRIERS.isdisjoint(market),
        needs_solve=bool(market or model),
        model_form=ModelForm.of(model) if model else None,
        only_halts=keys == ("halted",) and document["halted"] is True,
    )


def _of_document(document: Any) -> Incoming:
    is_object = isinstance(document, dict)
    envelope = validate(
        Envelope, {key: document[key] for key in ("type", "book") if key in document} if is_object else 0
    )
    message = Incoming(envelope.type, envelope.book)
    try:
        if envelope.type == "tick":
            return _of_tick(validate(Tick, document))
        if envelope.type == "update":
            return message._replace(update=_of_update(document))
        if envelope.type == "watch":
            return message._replace(encoding=validate(Watch, document).encoding)
        if envelope.type != "open":
            validate(Envelope, document)
    except InputError as error:
        return message._replace(error=error)
    return message


def _outline(text: bytes | msgspec.Raw, depth: int = 2) -> Any:
    """Reads a document with an empty object in place of each large part. Gives None if it is not plain JSON."""
    if len(text) <= SMALL_BYTES:
        return read_json(bytes(text))
    if not depth or (split := split_object(text)) is None:
        return None if depth == 2 else {}
    parts = split[0].items()
    return {key: _outline(part, depth - 1 if key in OUTLINED else 0) for key, part in parts}


def read_small(body: bytes) -> Incoming:
    """Reads a message of up to SMALL_BYTES, which is most likely a tick."""
    try:
        tick = Tick.model_validate_json(body)
    except ValidationError:
        return _of_document(read_json(body))
    if len(keys := KEY.findall(body)) > len(set(keys)):
        # The value that is dropped could have knocked a row out, and a tick has no answer of its own to warn in.
        error = InputError(max(keys, key=keys.count).decode(), "This is given more than once. Send one tick a message.")
        return Incoming("tick", tick.book, error=error)
    return _of_tick(tick)


def _read_on_worker(body: bytes) -> Incoming:
    return _of_document(_outline(body) or read_json(body))


async def read_large(body: bytes, pool: Pool) -> Incoming:
    """Reads the outline of a longer message, on a worker if that would hold up the event loop."""
    if len(body) <= SPLIT_HERE_BYTES and (outline := _outline(body)) is not None:
        return _of_document(outline)
    return await pool.run(_read_on_worker, body)
