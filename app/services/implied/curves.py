"""The spot, and the piecewise constant curves that meet a chain's forwards, zero rates and yields at its expiries."""

import math
from typing import NamedTuple

import numpy as np

from app.schemas.base import validate
from app.schemas.implied import ImpliedOptions
from app.schemas.market import MarketInputs
from app.schemas.whens import RateKnot
from app.services.implied.expiries import Expiries
from app.tables.cells import listed
from app.tables.chain.read import Chain
from engines.arrays import Floats
from engines.errors import InputError, Notice

HIGHEST_RATE = 1.0
"""What a request may hold."""
LEVEL_TOLERANCE = 1e-3
"""In log terms. Forwards further apart than this move a short option's volatility by a good part of a point."""
FURTHEST_STRIKES = 3.0
"""A chain whose strikes all lie beyond this multiple of the spot is in another unit, or on another underlying."""
CARRY_YEARS = 0.25
"""The spot is taken back from the first forward at the carry up to here. A shorter span's is mostly noise."""
DIGITS = 10
SAME_RATE = 1e-8
"""Steps that differ by less are rounding, and become one."""


class FittedMarket(NamedTuple):
    """The market that meets a chain's forwards, with what it gives at each expiry."""

    market: MarketInputs
    spot: float
    forwards: Floats
    discounts: Floats
    """Both at each expiry."""


class _Curve(NamedTuple):
    wire: float | list[RateKnot]
    totals: Floats
    """Its integral up to each expiry."""


def market_of_chain(
    chain: Chain, expiries: Expiries, accruals: Floats, options: ImpliedOptions, notices: list[Notice]
) -> FittedMarket:
    """Finds the spot, rates and yields. `accruals` are the years of interest up to each expiry."""
    forwards, rates, yields = (_by_expiry(chain, role, expiries, notices) for role in ("forward", "rate", "yield"))
    spot = options.spot or _spot(chain, forwards, accruals, notices)
    _check_strikes(chain, expiries, spot)
    interest = _totals(options.rate, rates, accruals)
    income = _totals(options.dividend_yield, yields, accruals)
    growth = None
    if forwards is not None:
        growth = _filled(np.log(forwards / spot), accruals)
        if interest is None:
            interest = growth if income is None else growth + income
            if income is None:
                message = "There is no `rate`, so the forwards' whole growth is taken as interest, and discounts."
                notices.append(Notice("rate_assumed", message))
        elif income is not None:
            notices.append(Notice("unused_input", "The forwards and the rate give the yield, so yours plays no part."))
    elif interest is None:
        notices.append(Notice("zero_rate", "The file has no forwards or rates and there is no `rate`, so it is 0."))
    rate = _curve(interest, expiries, accruals)
    if growth is not None:
        income = rate.totals - growth
    dividend_yield = _curve(income, expiries, accruals)
    carried = rate.totals - dividend_yield.totals
    if growth is not None and (missed := np.flatnonzero(np.abs(carried - growth) > LEVEL_TOLERANCE)).size:
        where = listed([_name(expiries, index) for index in missed.tolist()])
        message = (
            f"No yield within 100% a year leads from the spot of {spot:g} to the forward at "
            f"{where}, so the fit uses the nearest. Check `spot`."
        )
        notices.append(Notice("forwards_missed", message))
    inputs = {"spot": spot, "rate": rate.wire, "dividend_yield": dividend_yield.wire, **expiries.timing}
    return FittedMarket(validate(MarketInputs, inputs), spot, spot * np.exp(carried), np.exp(-rate.totals))


def _name(expiries: Expiries, index: int) -> str:
    when = expiries.live[index].when
    return when if isinstance(when, str) else f"{when:.4g} years"


def _by_expiry(chain: Chain, role: str, expiries: Expiries, notices: list[Notice]) -> Floats | None:
    """The median of each expiry's rows, or NaN."""
    if role not in chain.numbers:
        return None
    column, medians, uneven = chain.numbers[role], np.full(len(expiries.live), math.nan), []
    for index in range(len(medians)):
        if (values := column[(expiries.of_rows == index) & ~np.isnan(column)]).size:
            medians[index] = np.median(values)
            if np.ptp(np.log(values) if role == "forward" else values * expiries.live[index].years) > LEVEL_TOLERANCE:
                uneven.append(_name(expiries, index))
    if uneven:
        message = f"Rows of one expiry differ in their {role}, and the median is used: at {listed(uneven)}."
        notices.append(Notice("rows_disagree", message))
    return None if np.isnan(medians).all() else medians


def _spot(chain: Chain, forwards: Floats | None, accruals: Floats, notices: list[Notice]) -> float:
    spots = chain.numbers.get("spot", np.empty(0))
    if (spots := spots[~np.isnan(spots)]).size:
        spot = float(np.median(spots))
        if np.ptp(np.log(spots)) > LEVEL_TOLERANCE:
            message = f"The rows' spots run from {spots.min():g} to {spots.max():g}, and the median, {spot:g}, is used."
            notices.append(Notice("rows_disagree", message))
        return spot
    if forwards is None:
        raise InputError("spot", "The file has no spot and no forwards. Set `spot` to the underlying's price.")
    years, logs = accruals[~np.isnan(forwards)], np.log(forwards[~np.isnan(forwards)])
    later = min(int(np.searchsorted(years, years[0] + CARRY_YEARS)), len(years) - 1)
    carry = (logs[later] - logs[0]) / (years[later] - years[0]) if years[later] > years[0] else 0.0
    spot = float(f"{math.exp(logs[0] - np.clip(carry, -HIGHEST_RATE, HIGHEST_RATE) * years[0]):.8g}")
    notices.append(Notice("spot_assumed", f"The spot is taken as {spot:g}, from the first forward. Set `spot`."))
    return spot


def _check_strikes(chain: Chain, expiries: Expiries, spot: float) -> None:
    strikes = chain.numbers["strike"][expiries.of_rows >= 0]
    if (strikes := strikes[~np.isnan(strikes)]).size and np.abs(np.log(strikes / spot)).min() > math.log(
        FURTHEST_STRIKES
    ):
        raise InputError(
            "spot",
            f"The strikes run from {strikes.min():g} to {strikes.max():g}, far from the spot of {spot:g}. "
            "Check `spot`, and give strikes in its unit, not as shares of it.",
        )


def _totals(flat: float | None, zero_rates: Floats | None, accruals: Floats) -> Floats | None:
    if flat is not None:
        return flat * accruals
    return None if zero_rates is None else _filled(zero_rates * accruals, accruals)


def _filled(totals: Floats, accruals: Floats) -> Floats:
    """An expiry with no value takes the zero rate that lies between its neighbours'."""
    known = ~np.isnan(totals) & (accruals > 0)
    if not known.any():
        return np.zeros(len(totals))
    return accruals * np.interp(accruals, accruals[known], totals[known] / accruals[known])


def _curve(totals: Floats | None, expiries: Expiries, accruals: Floats) -> _Curve:
    """Where a step would pass the limit on rates, the later ones catch up."""
    knots: list[RateKnot] = []
    reached, total, accrued = np.zeros(len(accruals)), 0.0, 0.0
    for index, accrual in enumerate(accruals.tolist()):
        if totals is not None and accrual > accrued:
            wanted = (float(totals[index]) - total) / (accrual - accrued)
            value = round(min(max(wanted, -HIGHEST_RATE), HIGHEST_RATE), DIGITS)
            value = 0.0 if abs(value) < SAME_RATE else value
            if knots and abs(value - knots[-1].value) < SAME_RATE:
                value = knots.pop().value
            knots.append(RateKnot(until=expiries.live[index].when, value=value))
            total, accrued = total + value * (accrual - accrued), accrual
        reached[index] = total
    return _Curve(knots if len(knots) > 1 else knots[0].value if knots else 0.0, reached)
