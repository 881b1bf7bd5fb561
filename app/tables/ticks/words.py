"""What vendors, brokers and exchanges call the columns of a file of ticks or bars."""

from app.tables.cells import keys
from app.tables.history.words import PRICE_HISTORY
from app.tables.values.zones import ZONE_WORDS

_DAILY = PRICE_HISTORY.names
_TIMES = keys("time, valuation time, uhrzeit, zeit, heure, tijd, ora, hora, tid, czas, 时间, 時間, 時刻")
_STAMPS = keys("timestamp, datetime, date time, zeitstempel, zeitpunkt, ts")
_VENDORS_TIMES = keys(
    "ts event, transact time, trade time, quote time, exchange time, sip timestamp, window start, start time, "
    "time of day, time m, time msc, ms of day, seconds, sec, milliseconds, hhmmss, hhmm, time ms, timestamp ms, "
    "seconds from midnight, seconds since midnight, seconds after midnight, date and time, times"
)
END_TIMES = keys("close time, end time, bar end, window end")
"""Headers over the times at which bars end."""
_BID, _ASK = (
    keys("bid, geld, achat, bied, denaro, 買入, 买入"),
    keys("ask, offer, brief, vente, laat, lettera, 賣出, 卖出"),
)


def _joined(first: frozenset[str], second: frozenset[str]) -> frozenset[str]:
    return frozenset(both for one in first for other in second for both in (one + other, other + one))


def _side(side: frozenset[str]) -> tuple[frozenset[str], ...]:
    qualifiers = keys("price, px, kurs, rate, best, 1, price 1, px 00, 價, 价")
    return side, _joined(side, qualifiers) | {f"best{name}price" for name in side}, _joined(side, keys("close, c"))


PRICES = (keys("spot, spot price, underlying price"), *_DAILY["close"], keys("mid, level, value, preis"))
PRICES += (
    keys(
        "trade price, last traded price, ltp, px, mid price, midpoint, mid close, mid c, c, end price, 成交价, 成交價"
    ),
)
NAMES = {
    "time": (
        _TIMES,
        _STAMPS,
        _DAILY["date"][-1],
        _joined(_TIMES | _STAMPS, ZONE_WORDS),
        _VENDORS_TIMES,
        # With no column of times, the dates must hold them.
        *_DAILY["date"],
        END_TIMES | _joined(keys("date"), ZONE_WORDS) | keys("t, ts recv"),
    ),
    "date": (_DAILY["date"][0], keys("day, tag, jour, dag"), _DAILY["date"][2], _joined(keys("date"), ZONE_WORDS)),
    # A file of quotes has no other price, so its bids or asks fill the role that every tick file needs.
    "spot": (*PRICES, *_side(_BID), *_side(_ASK)),
    "bid": _side(_BID),
    "ask": _side(_ASK),
    **{
        role: (*_DAILY[role], keys(f"{role[0]}, mid {role}, mid {role[0]}, {xetra} price"))
        for role, xetra in (("open", "start"), ("low", "min"), ("high", "max"))
    },
    **{
        f"{name}_{role}": (_joined(side, keys(f"{role}, {role[0]}")),)
        for name, side in (("bid", _BID), ("ask", _ASK))
        for role in ("open", "low", "high")
    },
    "underlying": (*_DAILY["underlying"], keys("ric, sym, sym root, instrument, instrument name, instrument id")),
    # These three only help to read the others.
    "last": (keys("last, last price, ltp, last traded price"),),
    "event": (keys("action"), keys("type, event, event type, tick type")),
    "zone": (keys("time zone, tz, zeitzone"),),
}
