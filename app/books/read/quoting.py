"""A request's `quoting` in the engine's terms."""

from decimal import Decimal
from functools import lru_cache

from app.books.read.table import BookTable
from app.schemas.books import BookRequest
from app.schemas.quoting import Quoting
from engines.arrays import Floats
from engines.book.measures import QUOTE_FIELDS
from engines.book.quoting import tick_table
from engines.errors import Notice

MARGIN_COLUMNS = ("spread", "markup")
HKEX = (
    (0.25, 0.5, 10.0, 20.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0),
    (0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0),
)
HKEX_MIN_PRICE = 0.01
Bands = tuple[tuple[float, ...], tuple[float, ...]]
"""The prices at which the tick changes, and the ticks."""


def _bands(quoting: Quoting) -> Bands:
    if isinstance(size := quoting.tick_size, list):
        return tuple(band.below for band in size[:-1] if band.below), tuple(band.tick for band in size)
    return HKEX if isinstance(size, str) else ((), (size,))


_table = lru_cache(maxsize=256)(tick_table)


def table_of(quoting: Quoting) -> Floats:
    return _table(*_bands(quoting), HKEX_MIN_PRICE if isinstance(quoting.tick_size, str) else 0.0)


@lru_cache(maxsize=256)
def _bound_between_ticks(bounds: tuple[float, ...], ticks: tuple[float, ...]) -> float | None:
    for index, bound in enumerate(bounds):
        if any(Decimal(repr(bound)) % Decimal(repr(tick)) for tick in ticks[index : index + 2]):
            return bound
    return None


def quoting_notices(request: BookRequest, table: BookTable) -> list[Notice]:
    if request.quoting is None:
        given = (name for name in (*MARGIN_COLUMNS, "bid_only") if name in table.desk)
        return [Notice("unused_input", f"`turbos.{name}` plays no part with no `quoting`.") for name in given]
    if request.fields is not None and not set(QUOTE_FIELDS) & set(request.fields):
        return [Notice("unused_input", "`quoting` plays no part, as `fields` has neither `bid` nor `ask`.")]
    if (bound := _bound_between_ticks(*_bands(request.quoting))) is not None:
        message = f"In `quoting.tick_size`, {bound:g} is not a multiple of the ticks on both sides of it."
        return [Notice("uneven_ticks", f"{message} A price rounded across it may be off the other band's ticks.")]
    return []
