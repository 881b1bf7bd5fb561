"""A book's solves at the values that a fit tries. None of them enters the cache, where it would push out a live one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.books.cache import ParsedBook, SolvedBook
from app.books.fit.parameters import FIRST_YIELD, FUNDING_LONG, FUNDING_SHORT, MARKUP, NIGHT, BookParameters
from app.books.read.dates import ALIVE
from app.books.read.table import BookTable
from app.books.repricer import Repricer
from app.books.write.output import PricedBook
from app.schemas.book_fit import BookFitRequest
from app.translate.problems import allowance
from engines.arrays import Flags, Floats
from engines.book.quoter import BookQuoter
from engines.calibration.quotes.parameters import SPOT
from engines.calibration.quotes.search import RowPrices

# The slopes are one-sided differences. These steps move a price far more than the coarsest tolerance does, and bend a
# slope by a few thousandths of itself for each year to expiry, which does not bias the fit.
YIELD_BUMP, NIGHT_BUMP = 0.003, 0.05

AtSpot = Callable[[float], RowPrices]


def solved(request: BookFitRequest, rows: ParsedBook) -> Callable[[float], PricedBook]:
    """Give a function that prices the rows at any spot. Its first call solves, and the others are ticks."""
    quoter = BookQuoter(rows.table.count, request.tolerance, allowance())
    repricer = Repricer(request, rows, None, SolvedBook(quoter))

    def at(spot: float) -> PricedBook:
        # A list of spots stays, to be refused as any book's is.
        market = request.market.model_copy(update={"spot": spot} if isinstance(request.market.spot, float) else {})
        return repricer.price(request.model_copy(update={"market": market})).book

    return at


class FitPricer:
    """Prices some rows of a book at any values of the parameters, as `QuotedBook` asks."""

    def __init__(self, parameters: BookParameters, table: BookTable, fixed_markups: Floats) -> None:
        """`fixed_markups` are per certificate, and are added beside the markup that is fitted."""
        self.parameters, self.fixed_markups = parameters, fixed_markups
        self.units = table.scales * (parameters.request.market.fx_rate or 1.0)
        # The desk's columns change no price.
        self.rows = ParsedBook.of(table := replace(table, desk={}))
        self._is_long = table.rows.sides > 0
        sides = {FUNDING_LONG: np.flatnonzero(self._is_long), FUNDING_SHORT: np.flatnonzero(~self._is_long)}
        self._sides = [(funding, places, ParsedBook.of(table.take(places))) for funding, places in sides.items()]
        self._last: tuple[bytes, AtSpot] | None = None

    def solve(self, values: Floats) -> AtSpot:
        """Give the rows' mids at these values, as a function of the spot."""
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._solve(values)
        return self._last[1]

    def slopes(self, values: Floats, is_wanted: Flags) -> Callable[[float], Floats]:
        """Give the mids' derivatives, for a solve for each step of the yield and one for the night.

        A side's funding moves its prices as all the steps together would, with the other sign. So it takes no solve
        if the steps are wanted too.
        """
        steps = np.arange(values.size) >= FIRST_YIELD
        alone = np.eye(values.size)
        bumps = {place: YIELD_BUMP * alone[place] for place in np.flatnonzero(steps & is_wanted).tolist()}
        if not bumps and is_wanted[FUNDING_LONG]:
            bumps[FIRST_YIELD] = YIELD_BUMP * steps
        if is_wanted[NIGHT]:
            bumps[NIGHT] = NIGHT_BUMP * alone[NIGHT]
        base = self.solve(values)
        bumped = {place: (bump[place], self._solve(values + bump)) for place, bump in bumps.items()}

        def at(spot: float) -> Floats:
            prices, slopes = base(spot).prices, np.zeros((self.units.size, values.size))
            for place, (size, prices_at) in bumped.items():
                slopes[:, place] = (prices_at(spot).prices - prices) / size
            carry = -slopes[:, steps].sum(axis=1)
            slopes[:, FUNDING_LONG], slopes[:, FUNDING_SHORT] = carry * self._is_long, carry * ~self._is_long
            slopes[:, MARKUP] = self.units
            return slopes

        return at

    def _solve(self, values: Floats) -> AtSpot:
        count, markups = self.units.size, self.fixed_markups + values[MARKUP] * self.units
        # While both sides have the same carry, one solve serves them.
        is_alike = values[FUNDING_LONG] == values[FUNDING_SHORT]
        sides = [(FUNDING_LONG, np.arange(count), self.rows)] if is_alike else self._sides
        parts = [
            (places, solved(self.parameters.request_at(values, values[funding]), rows))
            for funding, places, rows in sides
            if places.size
        ]
        last: dict[float, RowPrices] = {}

        def at(spot: float) -> RowPrices:
            if spot not in last:
                priced = RowPrices(markups.copy(), np.empty(count), np.empty(count, dtype=bool))
                for places, book_at in parts:
                    book = book_at(spot)
                    priced.prices[places] += book.columns["price"]
                    priced.deltas[places], priced.is_alive[places] = book.columns["delta"], book.states == ALIVE
                last.clear()
                last[spot] = priced
            return last[spot]

        # The mesh is laid around the first spot that is priced.
        at(float(values[SPOT]))
        return at
