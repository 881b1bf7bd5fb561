"""From a book's measures per unit to the columns of its answer: per certificate, with quotes, states and faults."""

import math

import numpy as np

from app.books.cache import ParsedBook
from app.books.read.columns import RowFaults
from app.books.read.dates import ALIVE, FAILED, KNOCKED_OUT, DatedBook
from app.books.read.quoting import quoting_notices, table_of
from app.books.write.output import PricedBook
from app.schemas.books import QUOTE_FIELDS, BookRequest
from engines.arrays import Floats
from engines.book.hits import fill_settled
from engines.book.quoter import Measures
from engines.book.quoting import Margins, bids_and_asks
from engines.errors import Fault
from engines.pricing.quote import LEAST_PRICE_SHARE, overflow_error

PLAIN_NUMBERS = ("knock_probability", "knock_probability_held")
MAY_BE_NULL = ("leverage", *QUOTE_FIELDS)
"""The fields in neither of these are money per unit, until they are scaled."""
NO_LEAST_PRICES = np.empty(0)


class ColumnWriter:
    def __init__(self, request: BookRequest, parsed: ParsedBook) -> None:
        self.fields, self._parsed, quoting = request.wanted, parsed, request.quoting
        self._money = [name for name in self.fields if name not in (*PLAIN_NUMBERS, *MAY_BE_NULL)]
        self._finite = [*self._money, *(name for name in self.fields if name in PLAIN_NUMBERS)]
        self._notices = quoting_notices(request, parsed.columns)
        self._is_floored = bool(quoting and quoting.at_least_intrinsic)
        self._quoting = None
        if quoting and any(name in self.fields for name in QUOTE_FIELDS):
            margins = Margins(quoting.spread, quoting.markup, parsed.columns.spreads, parsed.columns.markups)
            self._quoting = table_of(quoting), margins, quoting.max_leverage or math.inf

    def book(self, dated: DatedBook, measures: Measures, spot: float, fx_rate: float) -> PricedBook:
        columns, found, settled = self._parsed.columns, measures.columns, dated.settled
        states, scales = dated.states.copy(), columns.scales if fx_rate == 1 else fx_rate * columns.scales
        states[measures.is_knocked] = KNOCKED_OUT
        if len(settled):
            rows = columns.rows.take(settled)
            payouts = np.maximum(rows.sides * (columns.hit_spots[settled] - rows.strikes), rows.floors / fx_rate)
            fill_settled(found, settled, payouts)
        if self._is_floored or "intrinsic_value" in self.fields:
            found["intrinsic_value"] = np.maximum(columns.rows.sides * (spot - dated.strikes), 0.0)
        prices, faults = found["price"], dated.faults
        wanted = {name: found[name] * scales if name in self._money else found[name].copy() for name in self._finite}
        # The price per unit must be finite whether or not it is asked for. A dot product is the quickest pass.
        checked = list(wanted.values()) if "price" in wanted else [*wanted.values(), prices]
        if measures.errors or not math.isfinite(sum(column.dot(scales) for column in checked)):
            faults = _with_failures(faults, measures, checked)
        if "leverage" in self.fields:
            has_leverage = (states == ALIVE) & (prices > LEAST_PRICE_SHARE * spot)
            wanted["leverage"] = np.where(has_leverage, spot / prices, np.nan)
        if self._quoting:
            table, margins, most_leverage = self._quoting
            least_prices = found["intrinsic_value"] if self._is_floored else NO_LEAST_PRICES
            wanted["bid"], wanted["ask"] = bids_and_asks(
                table, margins, prices, least_prices, scales, states == ALIVE, spot, most_leverage
            )
        if faults.rows_of:
            states[failed := faults.rows()] = FAILED
            for column in wanted.values():
                column[failed] = np.nan
        notices = [*columns.notices, *dated.notices, *self._notices]
        return PricedBook(self._parsed.labels, {name: wanted[name] for name in self.fields}, states, faults, notices)


def _with_failures(known: RowFaults, measures: Measures, columns: list[Floats]) -> RowFaults:
    faults = RowFaults(known.rows_of)
    for place, error in measures.errors.items():
        faults.add([Fault("expiry", f"{error.faults[0].message} Price this row with /v1/quotes.")], [place])
    is_finite = np.isfinite(np.sum(columns, axis=0))
    is_finite[faults.rows()] = True
    faults.add(overflow_error().faults if not is_finite.all() else (), np.flatnonzero(~is_finite))
    return faults
