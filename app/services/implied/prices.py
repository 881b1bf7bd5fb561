"""Turns a chain's prices into implied volatilities, at the forwards that its calls and puts show.

    C - P = D (F - K)

is put-call parity, for European options of one expiry and strike K, with the discount factor D and the forward F.
tests/implied/test_vendor_chains.py holds the results to QuantLib's prices.
"""

import math
from dataclasses import replace

import numpy as np

from app.schemas.implied import ImpliedOptions
from app.services.implied.curves import FittedMarket
from app.services.implied.expiries import Expiries
from app.tables.chain.read import Chain
from engines.arrays import Floats, Integers
from engines.calibration.implied.black import implied_stds
from engines.errors import Notice

PARITY_STRIKES = 5
"""The forward is the median over this many strikes nearest the money, where both options trade, early exercise is
worth least, and the discount factor hardly matters."""
PARITY_SLOPES = (-1.5, -0.5)
"""C - P falls by D for each unit of the strike. Any other slope shows prices in another unit than the strikes."""
FORWARD_TOLERANCE = 0.002
"""Spreads and a stale spot explain a forward that is off by less than this share."""
FIRST_STD = 0.3
"""Newton's method starts from this standard deviation of the log price."""


def with_parity_forwards(chain: Chain, expiries: Expiries, options: ImpliedOptions, notices: list[Notice]) -> Chain:
    """Gives a chain that has no forwards those of put-call parity, where its prices are fitted or it needs them."""
    if chain.prices is None or "forward" in chain.numbers:
        return chain
    has_spot = options.spot is not None or "spot" in chain.numbers
    has_yield = options.dividend_yield is not None or "yield" in chain.numbers
    is_wanted = chain.is_inverted or not has_spot or (chain.is_paired and chain.has_price_quotes and not has_yield)
    if has_yield and not is_wanted:
        return chain
    rates = np.nan_to_num(chain.numbers.get("rate", np.full(len(chain.lines), options.rate or 0.0)))
    forwards, discounts = np.full((2, len(chain.lines)), math.nan)
    for index, expiry in enumerate(expiries.live):
        rows = np.flatnonzero(expiries.of_rows == index)
        discount = math.exp(-float(np.median(rates[rows])) * expiry.years)
        forwards[rows], discounts[rows] = _parity_forward(chain, chain.prices, rows, discount), discount
    if not is_wanted:
        spots = options.spot or chain.numbers["spot"]
        if (np.abs(forwards * discounts / spots - 1) > FORWARD_TOLERANCE).any():
            message = "With no yield, the forwards differ from those that the prices of the calls and puts show."
            notices.append(Notice("zero_yield", f"{message} Set `dividend_yield`, or `quoted_as=prices`."))
        return chain
    if np.isnan(forwards).all():
        if chain.is_inverted and has_spot and not has_yield:
            message = "No strike has a call and a put to show the forward, so the prices are read with no dividends."
            notices.append(Notice("zero_yield", f"{message} Set `dividend_yield`."))
        return chain
    message = "The forwards are those that put-call parity gives, from the calls and puts nearest the money."
    notices.append(Notice("forwards_from_parity", message))
    return replace(chain, numbers=chain.numbers | {"forward": forwards})


def _parity_forward(chain: Chain, prices: Floats, rows: Integers, discount: float) -> float:
    strikes = chain.numbers["strike"]
    rows = rows[(prices[rows] > 0) & (strikes[rows] > 0)]
    calls, puts = (rows[chain.sides[rows] == side] for side in (1, -1))
    shared, in_calls, in_puts = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    differences = prices[calls[in_calls]] - prices[puts[in_puts]]
    nearest = np.sort(np.argsort(np.abs(differences))[:PARITY_STRIKES])
    shared, differences = shared[nearest], differences[nearest]
    if not shared.size:
        return math.nan
    slope = np.median(np.diff(differences) / np.diff(shared)) / discount if shared.size > 1 else -1.0
    forward = float(np.median(shared + differences / discount))
    return forward if PARITY_SLOPES[0] < slope < PARITY_SLOPES[1] and forward > 0 else math.nan


def with_implied_volatilities(chain: Chain, expiries: Expiries, market: FittedMarket, notices: list[Notice]) -> Chain:
    """Gives each price its Black volatility: NaN where there is no price, and 0 where no volatility gives it."""
    assert chain.prices is not None
    fitted, discounts = (np.append(each, math.nan)[expiries.of_rows] for each in (market.forwards, market.discounts))
    # The market's curves miss a near forward if the spot is stale, but the prices were made at that forward.
    forwards = chain.numbers.get("forward", fitted)
    forwards, strikes = np.where(np.isnan(forwards), fitted, forwards), chain.numbers["strike"]
    moneyness = np.log(strikes / forwards)
    time_values = chain.prices / discounts - np.maximum(chain.sides * (forwards - strikes), 0.0)
    worths = time_values / np.sqrt(strikes * forwards)
    is_possible = (worths > 0) & (worths < np.exp(-np.abs(moneyness) / 2))
    volatilities = np.where(np.isnan(worths), math.nan, 0.0)
    if count := int(is_possible.sum()):
        stds = implied_stds(moneyness[is_possible], worths[is_possible], np.full(count, FIRST_STD))
        volatilities[is_possible] = stds / np.sqrt(expiries.years[is_possible])
    message = (
        "The volatilities are those that the prices imply for European options. American prices are taken as "
        "European, which overstates the volatility wherever early exercise is worth something."
    )
    notices.append(Notice("prices_inverted", message))
    return replace(chain, numbers=chain.numbers | {"volatility": volatilities})
