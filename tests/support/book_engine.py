"""A book as the engine takes it, for the tests of the engine's own layers."""

import math
from statistics import NormalDist

from app.books.read.columns import read_table
from app.books.read.dates import clock_of, dated_book
from app.schemas.base import validate
from app.schemas.books import BookRequest

DAY_VOLATILITY, NIGHT_VOLATILITY = 0.2, 0.1
DAY_STD, NIGHT_STD = DAY_VOLATILITY / math.sqrt(252), NIGHT_VOLATILITY / math.sqrt(252)
NORMAL = NormalDist()


def plain_book(nights, spot=100.0, session_left=1.0, **turbos):
    """Longs with no interest, calendar or jumps, so that each leg's law can be written down."""
    return {
        "turbos": {"direction": "long", "strike": 99.0, "expiry": {"nights": nights}, **turbos},
        "market": {"spot": spot, "rate": 0.0, "session_left": session_left},
        "model": {"type": "black_scholes", "volatility": DAY_VOLATILITY, "overnight": {"volatility": NIGHT_VOLATILITY}},
    }


def groups_at(request):
    """The request's groups, and its moment."""
    parsed = validate(BookRequest, request)
    clock = clock_of(parsed)
    return dated_book(parsed, read_table(request["turbos"]), clock, 1.0).groups, clock.moment(parsed.market.spot, 1.0)


def touch_probability(distance, std):
    """The chance that a martingale touches a level so far below it in log terms, by the reflection principle."""
    return NORMAL.cdf(-distance / std + std / 2) + math.exp(distance) * NORMAL.cdf(-distance / std - std / 2)


def put(spot, strike, std):
    """Black's put with no interest. It is what one night costs the issuer of a Turbo struck at its barrier."""
    score = math.log(spot / strike) / std
    return strike * NORMAL.cdf(-score + std / 2) - spot * NORMAL.cdf(-score - std / 2)
