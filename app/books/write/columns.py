"""Turns a book's measures per unit into the columns of its answer: per certificate, with quotes, states and faults."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.books.read.dates import ALIVE, FAILED, KNOCKED_OUT, DatedBook, States
from app.books.read.quoting import MARGIN_COLUMNS, quoting_notices, table_of
from app.books.read.table import BookTable, RowFaults
from app.books.write.labels import Labels
from app.books.write.output import PricedBook
from app.schemas.books import BookRequest
from engines.arrays import Floats
from engines.book.hits import fill_settled
from engines.book.measures import MEASURES, Source, Unit, check_calculations
from engines.book.quoter import Measured
from engines.book.quoting import Margins, bids_and_asks
from engines.errors import Fault
from engines.pricing.quote import MIN_PRICE_SHARE, overflow_error
from engines.problem.payouts import hit_payout

NOT_GIVEN = np.empty(0)
"""A kernel takes this in place of a column that no row has."""


class QuoteRules(NamedTuple):
    """A request's `quoting`, with the rows' own margins, as the kernel takes them."""

    ticks: Floats
    margins: Margins
    max_leverage: float
    is_at_least_intrinsic: bool

    @classmethod
    def of(cls, request: BookRequest, table: BookTable) -> "QuoteRules | None":
        """Gives None for a request with no `quoting`."""
        if (quoting := request.quoting) is None:
            return None
        margins = Margins(quoting.spread, quoting.markup, *(table.desk.get(name, NOT_GIVEN) for name in MARGIN_COLUMNS))
        return cls(table_of(quoting), margins, quoting.max_leverage or math.inf, quoting.at_least_intrinsic)


@dataclass
class DerivedColumns:
    """Works out the measures of `Source.PRICE`. Each has a method of its name, which gives a number for every row."""

    table: BookTable
    dated: DatedBook
    rules: QuoteRules | None
    spot: float
    prices: Floats
    """Each row's value per unit of the underlying, which `scales` turn into its price per certificate."""
    found: dict[str, Floats]
    """The engine's finished measures per unit, among them those that a measure `reads`."""
    scales: Floats
    states: States

    def intrinsic_value(self) -> Floats:
        return np.maximum(self.table.rows.sides * (self.spot - self.dated.strikes_in_force), 0.0)

    def leverage(self) -> Floats:
        has_leverage = (self.states == ALIVE) & (self.prices > MIN_PRICE_SHARE * self.spot)
        return np.where(has_leverage, self.spot / self.prices, np.nan)

    def bid(self) -> Floats:
        return self._quotes[0]

    def ask(self) -> Floats:
        asks, is_bid_only = self._quotes[1], self.table.desk.get("bid_only")
        return asks if is_bid_only is None else np.where(is_bid_only == 1, np.nan, asks)

    @cached_property
    def _quotes(self) -> tuple[Floats, Floats]:
        assert self.rules is not None
        ticks, margins, max_leverage, is_at_least_intrinsic = self.rules
        min_prices, is_alive = self.intrinsic_value() if is_at_least_intrinsic else NOT_GIVEN, self.states == ALIVE
        return bids_and_asks(ticks, margins, self.prices, min_prices, self.scales, is_alive, self.spot, max_leverage)


check_calculations(DerivedColumns, Source.PRICE)


class ColumnWriter:
    """Writes the answers to one request's `fields` and `quoting`, for any tick."""

    def __init__(self, request: BookRequest, table: BookTable, labels: Labels) -> None:
        self.fields, self._table, self._labels = tuple(request.wanted), table, labels
        self._rules, self._notices = QuoteRules.of(request, table), quoting_notices(request, table)

    def book(self, dated: DatedBook, measured: Measured, spot: float, fx_rate: float) -> PricedBook:
        """Gives the answer's columns. A row whose numbers are not finite gets a fault, and is null in every column."""
        table, found, settled = self._table, measured.columns, dated.settled
        states, scales = dated.states.copy(), table.scales if fx_rate == 1 else fx_rate * table.scales
        states[measured.is_knocked] = KNOCKED_OUT
        if len(settled):
            rows = table.rows.take(settled)
            payouts = hit_payout(rows.sides, table.hit_spots[settled], rows.strikes, rows.floors / fx_rate)
            fill_settled(found, settled, payouts)
        derived = DerivedColumns(table, dated, self._rules, spot, found["price"], found, scales, states)
        # The price must be finite whether or not it is asked for.
        columns, finite, faults = {}, {"price": found["price"]}, dated.faults
        for name in self.fields:
            measure = MEASURES[name]
            column = getattr(derived, name)() if measure.source is Source.PRICE else found[name]
            columns[name] = column * scales if measure.unit is Unit.MONEY else column
            if not measure.may_be_null:
                finite[name] = columns[name]
        # A dot product is the quickest pass over a column.
        if measured.errors or not math.isfinite(sum(column.dot(scales) for column in finite.values())):
            faults = _with_failures(faults, measured, list(finite.values()))
        if faults.rows_of:
            states[failed := faults.rows()] = FAILED
            for column in columns.values():
                column[failed] = np.nan
        notices = [*table.notices, *dated.notices, *measured.notices, *self._notices]
        return PricedBook(self._labels, columns, states, faults, notices)


def _with_failures(known: RowFaults, measured: Measured, columns: list[Floats]) -> RowFaults:
    faults = RowFaults(known.rows_of)
    for place, error in measured.errors.items():
        faults.add([Fault("expiry", f"{error.faults[0].message} Price this row with /v1/quotes.")], [place])
    is_finite = np.isfinite(np.sum(columns, axis=0))
    is_finite[faults.rows()] = True
    faults.add(overflow_error().faults if not is_finite.all() else (), np.flatnonzero(~is_finite))
    return faults
