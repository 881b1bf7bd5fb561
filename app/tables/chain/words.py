"""What vendors, exchanges and desks call the columns of an option chain."""

from app.tables.cells import keys
from app.tables.reader.headers import FileKind
from app.tables.reader.words import UNDERLYING

_IMPLIED = (
    "iv, ivol, ivm, implied vol, implied vols, implied volatility, implied volatilities, impl vol, imp vol, "
    "impl volatility, implied, black vol, bs vol, market vol, implizite volatilität, impl vola, implizite vola, "
    "volatilité implicite, vol implicite, volatilidad implícita, volatilità implicita, 隐含波动率, 引伸波幅"
)
# A bare "Vol" is often the volume, so it yields to any other.
_BARE = "volatility, sigma, vola, volatilität, volatilité, volatiliteit"
_LAST = keys("last, last price, last sale, last trade price, latest, ltp, px last, letzter, letzter preis, dernier")


def _volatilities(qualifiers: str) -> frozenset[str]:
    """Each name of a volatility with one of these words before or after it."""
    names = keys(f"{_IMPLIED}, {_BARE}, vol")
    return frozenset(both for word in keys(qualifiers) for name in names for both in (word + name, name + word))


def _prices(sides: str) -> tuple[frozenset[str], ...]:
    """Returns the headers of one side's prices. Cboe's daily files have them at 15:45 and at the end of the day."""
    forms = ("best {0}, {0} price, {0} px, best {0} price, {0} kurs", "{0} eod", "{0} 1545", "{0}")
    return tuple(keys(",".join(form.format(side) for side in sides.split(","))) for form in forms)


SYMBOLS = (
    keys(
        "contract symbol, option symbol, occ symbol, osi symbol, instrument name, contract name, option ticker, "
        "option root, contract id, local symbol, financial instrument"
    ),
    keys("symbol, ticker, calls, puts"),
    keys("instrument, contract, option, name, code, security"),
)
"""Headers under which an option's symbol may stand."""
SPOTS = keys("spot, spot price, underlying spot, kassakurs")
VAGUE_TIMES = keys("t, time")
"""Headers that may stand over times to expiry, or over the times of the quotes."""
PLAIN_QUOTES = keys("bid, ask, offer, geld, brief")
"""Headers that may stand over prices or over volatilities."""
CALLS = keys("c, call, calls, ce, kauf, kaufoption, 认购, 認購, 看涨")
PUTS = keys("p, put, puts, pe, verkauf, verkaufsoption, 认沽, 認沽, 看跌")
MARKET_WORDS = {
    "forward": keys("forward, forwards, fwd, future, futures"),
    "rate": keys("rate, rates, interest, discount, df, zins"),
    "yield": keys("dividend, dividends, div, yield, dividende, repo, borrow"),
}
"""Any of these in a header that is not known suggests the role."""
UNIT_WORDS = {
    "days": keys("d, day, days, tage, tagen, jours, dagen"),
    "months": keys("m, month, months, monate, monaten, mois, maanden"),
    "years": keys("y, yr, yrs, year, years, jahre, jahren, ans, années, jaren"),
}


def _times(unit: str) -> frozenset[str]:
    """Such as "days to expiry" and "maturity in years". A header's "in" is not part of its key."""
    nouns = keys("expiry, expiration, exp, maturity, tenor, term, time, t, ttm, tte, time to expiry, time to maturity")
    nouns |= keys("time to expiration, laufzeit, restlaufzeit")
    words = [word for word in UNIT_WORDS[unit] if len(word) > 1]
    return frozenset(name for word in words for noun in nouns for name in (noun + word, f"{word}to{noun}"))


NAMES = {
    "strike": (
        keys("strike, strikes, strike price, exercise price, basispreis, ausübungspreis, prix d'exercice"),
        keys("k, strike px, uitoefenprijs, precio de ejercicio, prezzo di esercizio, 行权价, 行使價, 権利行使価格"),
        keys("strike pr, strk pric, impl strike"),
        # With no column of strikes, the symbols must hold them.
        *SYMBOLS,
    ),
    "symbol": SYMBOLS,
    "expiry": (
        keys(
            "expiry, expiry date, expiration, expiration date, expire date, exp date, exdate, expir date, "
            "maturity date, verfall, verfallstag, verfallsdatum, verfalltag, fälligkeit, échéance, "
            "date d'échéance, expiratie, expiratiedatum, vencimiento, scadenza, 到期日, 満期日"
        ),
        keys("expiry dt, xpry dt, expiration timestamp, expiry time, expiration time, expiry timestamp"),
        keys("last trade date or contract month"),
        keys("maturity, exp, expires, tenor, term, laufzeit, restlaufzeit, maturité"),
        keys("t, ttm, tte, time to expiry, time to expiration, time to maturity, time"),
        _times("months") | keys("months, monate"),
    ),
    "days": (keys("days, dte, dtm, calendar days, days left, tage, resttage, jours") | _times("days"),),
    "years": (keys("years, texp, tau, year fraction, yearfrac, jahre") | _times("years"),),
    "volatility": (
        _volatilities("mid, mitte"),
        keys(_IMPLIED),
        _volatilities("mark, settlement, settle"),
        keys(_BARE),
        keys("vol"),
        _volatilities("call, calls, c, put, puts, p"),
    ),
    "bid": (_volatilities("bid, geld") | keys("ivb"), keys("bid, geld")),
    "ask": (_volatilities("ask, offer, brief") | keys("iva"), keys("ask, offer, brief")),
    "bid_price": _prices("bid, geld"),
    "ask_price": _prices("ask, offer, brief"),
    "price": (
        keys("mid, mid price, midpoint, mark, mark price, mitte"),
        keys("settlement, settle, settlement price, settle price, daily settlement price, settl price, sttlm pric"),
        keys("settl, daily settlem price, täglicher abrechnungspreis, tägl abrechnungspreis"),
        keys("abrechnungspreis, 结算价, 結算價, 清算値段, 清算価格"),
        keys("close, close price, closing price, cls pric, schlusskurs, 收盘价, 收市價, 終値"),
        _LAST,
        keys("settle pr, price, option price, premium, preis, kurs, prämie, prix"),
    ),
    # A column of settlement prices is empty until the evening.
    "last": (_LAST,),
    "type": (
        keys("option type, call put, put call, cp, pc, cp flag, call or put, right, opt type, optionstyp"),
        keys("type, typ, kind, side, art, payoff"),
        keys("option typ, optn tp, contract type, put or call, 类型, 類型, 期权类型, 認購認沽"),
    ),
    "forward": (
        keys("forward, fwd, forward price, fwd price, implied forward, terminkurs, terminpreis"),
        keys("f, future, futures, future price, futures price"),
    ),
    "rate": (
        keys("zero rate, zero rates, zero rate at days, zero, zero coupon rate, nullkuponzins"),
        keys("rate, interest rate, risk free rate, risk free, riskless rate, r, rf, zins, zinssatz, taux, rente"),
    ),
    "yield": (keys("dividend yield, div yield, dividend rate, dividendenrendite"), keys("q")),
    "spot": (SPOTS, keys("s, s0, stock price, index level, index price, underlying close, active underlying price")),
    "underlying_price": (
        keys("underlying price, underlying last, basiswertkurs"),
        keys("undrlyg pric, underlying value, und price, underlying px"),
    ),
    "date": (
        keys("quote date, valuation date, trade date, as of, as of date, pricing date, data date, bewertungstag"),
        keys("date, datum, handelstag, quote datetime, quote time"),
    ),
    "underlying": (*UNDERLYING, keys("underlying symbol, ticker"), keys("tckr symb, act symbol")),
}
PERCENTAGES = ("volatility", "bid", "ask", "rate", "yield")
HEADERS = FileKind(names=NAMES, required=("strike",), numeric="strike", percentages=PERCENTAGES)
"""What the headers alone say. The reader adds the layouts to it."""
