"""Which of a chain's quotes count, and how much."""

import math
from dataclasses import dataclass, field

import numpy as np

from app.schemas.base import HIGHEST_VOLATILITY
from app.schemas.implied import LeftOutRow, Reason
from app.services.implied.curves import FittedMarket
from app.services.implied.expiries import Expiries
from app.settings import limits
from app.tables.chain.read import Chain
from engines.arrays import Flags, Floats, Integers
from engines.calibration.implied.black import black_prices, black_vegas, implied_stds
from engines.calibration.implied.outliers import outliers
from engines.errors import InputError

LOWEST_VOLATILITY = 0.002
"""Vendors write a tiny volatility where their solver failed."""
MIN_WORTH = 1e-9
"""As a share of the forward: some 5.5 standard deviations out. No trade shows such an option's volatility."""
TWIN_TOLERANCE = 0.002
"""A call and a put that differ by more than this, and by half the spread of the one out of the money, disagree."""
MIN_UNCERTAINTY, PLAIN_UNCERTAINTY = 0.0005, 0.002
"""A quote's is half its spread, and no less than the first. The second is that of a file with no spreads."""
UNQUOTED_SPREAD_QUANTILE = 0.9
"""Among rows with spreads, one with none is trusted as little as the widest."""
PRICE_LIKE_SHARE = 0.8
"""Of the quotes, which must be possible as prices before they are taken for them."""


@dataclass
class SelectedQuotes:
    """The quotes of all the file's rows, as volatilities, and which of them the fit uses."""

    chain: Chain
    volatilities: Floats
    bids: Floats
    asks: Floats
    is_used: Flags
    left_out: list[LeftOutRow] = field(default_factory=list)

    @property
    def spreads(self) -> Floats:
        """Each row's ask less its bid, or NaN if it has no bid."""
        return np.where(self.bids > 0, self.asks - self.bids, math.nan)

    @property
    def uncertainties(self) -> Floats:
        """The volatility in which each row's error is counted."""
        spreads = self.spreads
        known = spreads[self.is_used & ~np.isnan(spreads)]
        if not known.any():
            return np.full(len(spreads), PLAIN_UNCERTAINTY)
        widest = float(np.quantile(known, UNQUOTED_SPREAD_QUANTILE))
        return np.maximum(np.nan_to_num(spreads, nan=widest) / 2, MIN_UNCERTAINTY)

    def rows_of(self, expiries: Expiries, index: int) -> Integers:
        """Gives the rows in use at one expiry, by rising strike."""
        rows = np.flatnonzero(self.is_used & (expiries.of_rows == index))
        return rows[np.lexsort((self.volatilities[rows], self.chain.numbers["strike"][rows]))]

    def leave_out(self, rows: Flags | Integers, reason: Reason, message: str) -> None:
        """Drops rows from the fit. The message may name a row's `volatility`, `bid` and `ask`, in braces."""
        for row in np.arange(len(self.is_used))[rows].tolist():
            if self.is_used[row]:
                values = {"volatility": self.volatilities[row], "bid": self.bids[row], "ask": self.asks[row]}
                text = self.chain.unreadable[row] if reason == "unreadable" else message.format(**values)
                self.left_out.append(LeftOutRow(row=row, line=self.chain.lines[row], reason=reason, message=text))
                self.is_used[row] = False


def liquid_sides(chain: Chain, expiries: Expiries, market: FittedMarket) -> Integers:
    """Picks, of each call and the put beside it, the one that is out of the money, unless it alone has no quote."""
    calls = np.arange(0, len(chain.lines), 2)
    forwards = np.append(market.forwards, math.nan)[expiries.of_rows[calls]]
    outside = calls + (chain.numbers["strike"][calls] < forwards)
    inside = outside ^ 1
    numbers, zeros = chain.numbers, np.zeros(len(chain.lines))
    is_quoted = numbers.get("volatility", zeros) >= LOWEST_VOLATILITY
    if not chain.has_price_quotes:
        is_quoted |= (numbers.get("bid", zeros) > 0) & (numbers.get("ask", zeros) > 0)
    return np.where(is_quoted[outside] | ~is_quoted[inside], outside, inside)


def select_quotes(chain: Chain, expiries: Expiries, market: FittedMarket) -> SelectedQuotes:
    """Turns the chain's quotes into volatilities, and leaves out those that cannot be trusted."""
    forwards, discounts = (np.append(each, math.nan)[expiries.of_rows] for each in (market.forwards, market.discounts))
    moneyness = np.log(chain.numbers["strike"] / forwards)
    # What a price of 1 in `black_prices` comes to.
    units = discounts * np.sqrt(chain.numbers["strike"] * forwards)
    root_years = np.sqrt(np.where(expiries.of_rows >= 0, expiries.years, math.nan))
    # Rows that give no number here are left out below.
    with np.errstate(all="ignore"):
        quotes = _as_volatilities(chain, moneyness, root_years, units)
        _leave_out_unusable(quotes, expiries)
        _refuse_prices(quotes, moneyness, root_years, units)
        is_plausible = (quotes.volatilities >= LOWEST_VOLATILITY) & (quotes.volatilities <= HIGHEST_VOLATILITY)
        quotes.leave_out(~is_plausible, "implausible", "A volatility of {volatility:.3%} is not a quote.")
        worths = black_prices(moneyness, quotes.volatilities * root_years)
    message = "At {volatility:.2%} its time value is under a billionth of the forward."
    quotes.leave_out(~(worths >= MIN_WORTH), "worthless", message)
    _leave_out_twins(quotes, expiries, moneyness)
    stds, spreads = quotes.volatilities * root_years, np.nan_to_num(quotes.spreads) * root_years
    for index in range(len(expiries.live)):
        rows = quotes.rows_of(expiries, index)
        far = rows[outliers(moneyness[rows], stds[rows], spreads[rows])]
        quotes.leave_out(far, "outlier", "At {volatility:.2%} it lies far off the smile of the strikes beside it.")
    quotes.left_out.sort(key=lambda each: each.row)
    return quotes


def _as_volatilities(chain: Chain, moneyness: Floats, root_years: Floats, units: Floats) -> SelectedQuotes:
    missing = np.full(len(moneyness), math.nan)
    volatilities, bids, asks = (chain.numbers.get(role, missing) for role in ("volatility", "bid", "ask"))
    if chain.has_price_quotes:
        vegas = black_vegas(moneyness, volatilities * root_years) * root_years * units
        halves = np.minimum((asks - bids) / (2 * vegas), volatilities)
        bids, asks = np.where(bids == 0, 0.0, volatilities - halves), volatilities + halves
    else:
        volatilities = np.where((bids > 0) & (asks > 0) & ~(volatilities > 0), (bids + asks) / 2, volatilities)
    return SelectedQuotes(
        chain, volatilities, bids, np.where(asks > 0, asks, math.nan), np.ones(len(moneyness), dtype=bool)
    )


def _leave_out_unusable(quotes: SelectedQuotes, expiries: Expiries) -> None:
    bids, asks, limit = quotes.bids, quotes.asks, limits().max_expiry_years
    quotes.leave_out(np.array(list(quotes.chain.unreadable), dtype=np.int64), "unreadable", "")
    quotes.leave_out(expiries.years > limit, "implausible", f"It expires more than {limit:g} years from now.")
    quotes.leave_out(expiries.of_rows < 0, "expired", "It has expired, or does so within minutes.")
    is_missing = np.isnan(quotes.volatilities)
    quotes.leave_out(is_missing & (asks > 0), "one_sided", "It has an ask and no bid.")
    quotes.leave_out(is_missing & (bids > 0), "one_sided", "It has a bid and no ask.")
    quotes.leave_out(
        is_missing, "no_quote", "It has no price." if quotes.chain.is_inverted else "It has no volatility."
    )
    if quotes.chain.has_price_quotes:
        quotes.leave_out(quotes.chain.numbers["bid"] == 0, "one_sided", "Its bid is 0.")
    if quotes.chain.is_inverted:
        message = "No volatility gives its price, which is below its intrinsic value or above any option's."
        quotes.leave_out(quotes.volatilities == 0, "implausible", message)
    quotes.leave_out(bids > asks, "crossed", "Its bid of {bid:.2%} is above its ask of {ask:.2%}.")
    is_wide = (asks > 2 * bids) & ((bids > 0) | quotes.chain.has_price_quotes)
    quotes.leave_out(is_wide, "wide", "Its ask of {ask:.2%} is over twice its bid of {bid:.2%}.")


def _refuse_prices(quotes: SelectedQuotes, moneyness: Floats, root_years: Floats, units: Floats) -> None:
    """A bare bid and ask are prices if, as such, they give a flatter smile than they are themselves."""
    chain, rows = quotes.chain, np.flatnonzero(quotes.is_used)
    if chain.doubtful_middles is None or len(rows) < 2:
        return
    place, middles = moneyness[rows], chain.doubtful_middles[rows]
    for unstated in (1.0, -1.0, np.sign(place)):
        sides = np.where(chain.sides[rows] != 0, chain.sides[rows], unstated)
        prices = middles / units[rows] - np.maximum(-2 * sides * np.sinh(place / 2), 0.0)
        is_possible = (prices > 0) & (prices < np.exp(-np.abs(place) / 2))
        # A rough rate can take a deep option below its intrinsic value, so those say nothing.
        is_outside = sides * place >= 0
        if is_possible[is_outside].sum() >= PRICE_LIKE_SHARE * is_outside.sum() and is_possible.sum() > len(rows) / 2:
            implied = implied_stds(place[is_possible], prices[is_possible], np.ones(is_possible.sum()))
            if np.log(implied / root_years[rows][is_possible]).std() < np.log(middles[is_possible]).std() / 2:
                raise InputError(
                    "volatility_unit",
                    "The bids and asks look like prices. If they are, set `quoted_as=prices`, and `option_type` if "
                    "the file does not say call or put. If they are volatilities, set `volatility_unit`.",
                )


def _leave_out_twins(quotes: SelectedQuotes, expiries: Expiries, moneyness: Floats) -> None:
    """Parity gives a call and a put one volatility. Where they differ, the one out of the money is the liquid one."""
    sides, halves = quotes.chain.sides, np.nan_to_num(quotes.spreads) / 2
    options = list(zip(expiries.of_rows.tolist(), quotes.chain.numbers["strike"].tolist(), strict=True))
    is_inside = sides * np.where(moneyness >= 0, 1, -1) < 0
    outside = {options[row]: row for row in np.flatnonzero(quotes.is_used & (sides != 0) & ~is_inside)}
    twins = [
        row
        for row in np.flatnonzero(quotes.is_used & is_inside)
        if (twin := outside.get(options[row])) is not None
        and abs(quotes.volatilities[row] - quotes.volatilities[twin]) > max(TWIN_TOLERANCE, halves[twin])
    ]
    message = "It is in the money, and at {volatility:.2%} differs from the option of the same strike that is not."
    quotes.leave_out(np.array(twins, dtype=np.int64), "twin", message)
