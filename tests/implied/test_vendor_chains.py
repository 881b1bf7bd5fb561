"""Option chains in the layouts of exchanges and vendors. All values are made up."""

import csv
import io
import math
from datetime import date, timedelta
from functools import cache

import pytest
import QuantLib as ql  # noqa: N813

from app.schemas.base import validate
from app.schemas.implied import ImpliedOptions
from app.tables.chain.read import read_chain
from app.tables.chain.symbols import read_symbol
from engines.errors import InputError
from tests.support.chains import as_csv, fit_of
from tests.support.pricing import codes
from tests.support.server import ROOT

VENDORS = ROOT / "tests" / "files" / "vendors"
NOW = date(2026, 12, 18)
MARKET = {"spot": 5000, "rate": 0.03, "valuation_time": str(NOW)}
EXPIRY, YEARS, FORWARD = NOW + timedelta(91), 91 / 365, 4990.0
SMILE = {4600: 0.23, 4800: 0.21, 5000: 0.2, 5200: 0.19, 5400: 0.185}


def vendor(name):
    return (VENDORS / f"chain-{name}.csv").read_bytes()


@cache
def reference():
    return fit_of(vendor("reference"), **MARKET)


def chain_of(data, **options):
    return read_chain(data.encode() if isinstance(data, str) else data, validate(ImpliedOptions, options))


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("straddle-cboe", "forwards_from_parity"),
        ("symbol-yfinance", "prices_as_weights"),
        ("prices-only", "prices_inverted"),
        ("strike-x1000", "unit_assumed"),
        ("matrix", None),
        ("vol-is-volume", "prices_inverted"),
    ],
)
def test_each_vendors_file_gives_the_reference_quotes(name, warning):
    """Prices are rounded to cents, which moves a volatility by under 0.0001."""
    fit, quotes = fit_of(vendor(name), **MARKET), reference()["quotes"]
    expected = dict(zip(zip(quotes["years"], quotes["strike"], strict=True), quotes["volatility"], strict=True))
    read = zip(*(fit["quotes"][column] for column in ("years", "strike", "volatility")), strict=True)
    assert all(volatility == pytest.approx(expected[years, strike], abs=1e-4) for years, strike, volatility in read)
    assert fit["model"]["initial_variance"] == pytest.approx(0.0406, abs=5e-4)
    assert fit["model"]["correlation"] == pytest.approx(-0.59, abs=0.03)
    assert codes(fit) >= {warning} - {None} and fit["left_out"] == []


@pytest.mark.parametrize("name", ["straddle-cboe", "symbol-yfinance", "prices-only", "strike-x1000", "matrix"])
@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_layout_survives_other_separators_encodings_dates_and_titles(name, delimiter, encoding):
    def spelled(cell):
        if len(cell) == 10 and cell[4] == "-":
            return f"{date.fromisoformat(cell):%d.%m.%Y}"
        return cell.replace(".", ",") if cell.replace(".", "").isdigit() else cell

    text = io.StringIO()
    rows = [list(map(spelled, row)) for row in csv.reader(vendor(name).decode().splitlines())]
    csv.writer(text, delimiter=delimiter).writerows([["Übersicht"], [], *rows])
    plain, other = (chain_of(data, **MARKET) for data in (vendor(name), text.getvalue().encode(encoding)))
    assert (other.dates, other.sides.tolist(), other.unreadable) == (plain.dates, plain.sides.tolist(), {})
    assert {role: list(each) for role, each in other.numbers.items()} == {
        role: list(each) for role, each in plain.numbers.items()
    }


def worth(side, strike):
    kind = ql.Option.Call if side == "C" else ql.Option.Put
    return ql.blackFormula(kind, strike, FORWARD, SMILE[strike] * math.sqrt(YEARS), math.exp(-0.03 * YEARS))


def paired(header, row):
    return as_csv(header, (row(strike, worth("C", strike), worth("P", strike)) for strike in SMILE))


def listed(header, row):
    return as_csv(header, (row(side, strike, worth(side, strike)) for side in "CP" for strike in SMILE))


ONE_EXPIRY = {"expiry": str(EXPIRY)}
PRICED = {
    "NSE": (
        paired(
            "CALLS,,PUTS\n,OI,IV,LTP,BID,ASK,STRIKE,BID,ASK,LTP,IV,OI,",
            lambda k, c, p: ("", 1, "-", 9, c - 1, c + 1, f'"{k:,.2f}"', p - 1, p + 1, 9, "-", 1, ""),
        ),
        ONE_EXPIRY,
    ),
    "NSE's daily file": (
        listed(
            "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,TIMESTAMP",
            lambda s, k, v: ("OPTIDX", "XYZ", f"{EXPIRY:%d-%b-%Y}", k, s + "E", v, 0, "18-DEC-2026"),
        )
        + "OPTSTK,ABC,19-Mar-2027,50,CE,1,1,18-DEC-2026",
        {"underlying": "xyz", "valuation_time": None},
    ),
    "OptionsDX": (
        paired(
            "[QUOTE_DATE], [DTE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]",
            lambda k, c, p: (NOW, 91, c - 1, c + 1, k, p - 1, p + 1),
        ),
        {},
    ),
    "puts on the left": (paired("Last,Strike,Last", lambda k, c, p: (p, k, c)), ONE_EXPIRY),
    "a banner": (
        paired("Strike,Puts,,Calls,\n,Settle,Vol,Settle,Vol", lambda k, c, p: (k, p, 3, c, 700)),
        {"expiry": "91d"},
    ),
    "pandas": (paired("days,Bid,Ask,Strike,Bid.1,Ask.1", lambda k, c, p: (91, c - 1, c + 1, k, p - 1, p + 1)), {}),
    "older Cboe": (
        paired(
            "XYZ (XYZ INDEX),5000.00,-1.5\nDec 18 2026 @ 16:15 ET\nCalls,Bid,Ask,Vol,Puts,Bid,Ask,Vol,",
            lambda k, c, p: (
                f"27 Mar {k}.00 (XYZ2719C{k})",
                c - 1,
                c + 1,
                0,
                f"27 Mar {k}.00 (XYZ2719O{k})",
                p - 1,
                p + 1,
                5,
                "",
            ),
        ),
        {"spot": None, "valuation_time": None},
    ),
    "Barchart": (listed("Strike,Bid,Ask,Type,Time", lambda s, k, v: (k, v - 1, v + 1, s, "12/18/26")), ONE_EXPIRY),
    "bare sides": (paired("days,strike,Put,Call", lambda k, c, p: (91, k, p, c)), {}),
    "symbols alone": (listed("instrument_name,mark_price", lambda s, k, v: (f"XYZ-19MAR27-{k}-{s}", v)), {}),
    "chosen symbols": (
        listed("a,b", lambda s, k, v: (f".XYZ270319{s}{k}", v)),
        {"symbol_column": "a", "price_column": "b"},
    ),
    "a closed market": (
        listed(
            "contractSymbol,strike,lastPrice,bid,ask,impliedVolatility",
            lambda s, k, v: (f"XYZ270319{s}0{k}000", k, v, 0, 0, 1e-5),
        ),
        {},
    ),
    "a merge of two frames": (
        paired("days,strike,bid_x,ask_x,bid_y,ask_y", lambda k, c, p: (91, k, c - 1, c + 1, p - 1, p + 1)),
        {},
    ),
    "sizes under Bid Vol": (
        listed("days,type,strike,Bid Vol,Bid,Ask,Ask Vol", lambda s, k, v: (91, s, k, 25, v - 1, v + 1, k % 37)),
        {},
    ),
    "Eurex after the close": (
        listed(
            "days,Type,Strike price,Bid price,Ask price,Last price,Daily settlem. price",
            lambda s, k, v: (91, s, k, *((1, 999) if k == 5000 else ("n/a", "n/a")), 7, v),
        ),
        {},
    ),
    "volumes beside grouped strikes": (
        listed("days,type,strike,bid,ask,vol", lambda s, k, v: (91, s, f'"{k:,}"', v - 1, v + 1, k // 200)),
        {},
    ),
    "no settlement yet": (listed("days,type,strike,last,settlement", lambda s, k, v: (91, s, k, v, "")), {}),
    "Interactive Brokers": (
        listed("symbol,lastTradeDateOrContractMonth,strike,right,close", lambda s, k, v: ("X", 20270319, k, s, v)),
        {},
    ),
    "an expiry that the symbols repeat": (listed("symbol,mid", lambda s, k, v: (f"X270319{s}{k}", v)), ONE_EXPIRY),
    "Cboe in German": (
        paired(
            'XYZ,"Last: 5,000.00"\nDate: 18. Dezember 2026 um 22:15 MEZ\nExpiration Date,Bid,Ask,Strike,Bid,Ask',
            lambda k, c, p: (f"{EXPIRY:%a %b %d %Y}", c - 1, c + 1, k, p - 1, p + 1),
        ),
        {"spot": None, "valuation_time": None},
    ),
    "bad volatilities": (
        listed("days,type,strike,iv,best_bid,best_offer", lambda s, k, v: (91, s, k, 0.9, v - 1, v + 1)),
        {"quoted_as": "prices"},
    ),
}


@pytest.mark.parametrize("layout", PRICED)
def test_prices_give_back_the_forward_and_the_volatilities_that_made_them(layout):
    text, options = PRICED[layout]
    fit = fit_of(text, model="local_volatility", **MARKET | options)
    assert [(each["years"], each["forward"]) for each in fit["expiries"]] == [pytest.approx((YEARS, FORWARD))]
    assert fit["quotes"]["volatility"] == pytest.approx([SMILE[strike] for strike in fit["quotes"]["strike"]])
    assert fit["left_out"] == [] and "prices_inverted" in codes(fit)


def test_prices_of_one_side_need_the_type_and_a_yield():
    text = as_csv("days,strike,close", [*((91, strike, worth("C", strike)) for strike in SMILE), (91, 4000, 900)])
    dividend_yield = 0.03 - math.log(FORWARD / 5000) / YEARS
    options = MARKET | {"model": "local_volatility", "option_type": "call"}
    fit = fit_of(text, dividend_yield=dividend_yield, **options)
    assert fit["quotes"]["volatility"][:5] == pytest.approx(list(SMILE.values()))
    assert "below its intrinsic value" in fit["left_out"][0]["message"]
    assert "zero_yield" in codes(fit_of(text, **options))


@pytest.mark.parametrize(
    "symbol",
    [
        "XYZ270115P00042500",
        "XYZ   270115P00042500",
        "O:XYZ270115P00042500",
        ".XYZ270115P42.5",
        "XYZ-15JAN27-42d5-P",
        "XYZ-USD-270115-42.5-P",
        "XYZ US 01/15/27 P42.5 Equity",
        "XYZ 15JAN27 42.5 P",
        "XYZ Jan15'27 42.5 PUT",
        "XYZ 01/15/2027 42.50 P",
        "27 Jan 42.50 (XYZ2715M42.5-E)",
    ],
)
def test_the_forms_of_a_symbol_agree(symbol):
    assert read_symbol(symbol) == ("XYZ", "2027-01-15", "P", 42.5)


@pytest.mark.parametrize(
    "text",
    [
        "Strike,1M,1Y\n90,22,21\n110,,19",
        "K \\ T,30.4167 d,365d\n90,0.22,0.21\n110,-,0.19",
        ",90,110\n1M,22%,\n1Y,21%,19%",
        "Strike,1M,1Y\nForward,100,101\n90,22,21\n110,,19",
        "Surface\n\nDays,Forward,90,110\n30.4167,100,22,\n365,100,21,19",
    ],
)
def test_a_matrix_is_read_either_way_round(text):
    chain = chain_of(text)
    assert chain.years == pytest.approx([1 / 12, 1, 1], abs=1e-6)
    assert (list(chain.numbers["strike"]), list(chain.numbers["volatility"])) == ([90, 90, 110], [0.22, 0.21, 0.19])


@pytest.mark.parametrize("header", [b"pricedate", b"x", b"lastUpdate"])
def test_two_days_are_not_pooled_under_any_header(header):
    data = vendor("two-days-pricedate").replace(b"pricedate", header)
    with pytest.raises(InputError, match="quotes of 2026-12-18, 2026-12-21"):
        chain_of(data, **MARKET)
    assert list(chain_of(data, day="2026-12-18").numbers["volatility"]) == reference()["quotes"]["volatility"]


def test_quotes_that_stand_twice_are_refused_if_dated_and_else_warned_of():
    def twice(first, second):
        rows = ((when, 30, "C", strike, iv) for strike in SMILE for when, iv in ((first, 0.2), (second, 0.21)))
        return as_csv("snap,days,type,strike,iv", rows)

    with pytest.raises(InputError, match="quotes of 2026-12-17, 2026-12-18"):
        chain_of(twice(46373, 46374))
    assert [notice.code for notice in chain_of(twice("10:00", "16:00")).notices] == ["repeated_options"]


def test_a_row_with_no_expiry_is_no_header_of_a_matrix():
    chain = chain_of("Expiry,Strike,IV\n1M,90,0.22\n,100,0.2\n1Y,90,0.21")
    assert (list(chain.numbers["volatility"]), list(chain.unreadable)) == ([0.22, 0.2, 0.21], [1])


def test_options_on_coins_expire_at_eight_in_utc():
    text = as_csv("instrument_name,mark_iv", ((f"BTC-19DEC26-{strike}-C", 50) for strike in (4950, 5000, 5050)))
    fit = fit_of(text, model="local_volatility", spot=5000, rate=0, valuation_time="2026-12-18T20:00:00Z")
    assert fit["expiries"][0]["years"] * 365 * 24 == pytest.approx(12)


def test_other_dates_are_not_the_quotes():
    rows = [(30, 90, 0.2, "2026-12-01", "2027-01-19"), (30, 95, 0.2, "2026-12-01", "2027-01-19")]
    rows += [(60, 90, 0.2, "2026-12-17", "2027-02-18"), (60, 95, 0.2, "2026-12-17", "2027-02-18")]
    assert len(chain_of(as_csv("days,strike,iv,lastTradeDate,paid", rows)).lines) == 4


@pytest.mark.parametrize(
    ("cell", "options", "hours"),
    [
        ("2026-12-19T08:00:00Z", {}, 12),
        ("1797667200000", {}, 12),
        ("2026-12-19T03:00:00-05:00", {}, 12),
        ("19.12.2026 09:00", {"time_zone": "Europe/Berlin"}, 12),
        ("2026-12-19 08:00:00", {}, 12),
        ("2026-12-21 13:00", {"calendar": "XETR"}, 64),
        ("2026-12-19 00:00:00+00:00", {}, 24),
    ],
)
def test_an_expiry_keeps_its_time_of_day(cell, options, hours):
    text = as_csv("expiration,strike,mark_iv", ((cell, strike, 50) for strike in (4950, 5000, 5050)))
    fit = fit_of(text, model="local_volatility", spot=5000, rate=0, valuation_time="2026-12-18T20:00:00Z", **options)
    assert fit["expiries"][0]["years"] * 365 * 24 == pytest.approx(hours)


def test_an_underlying_price_that_goes_with_the_expiry_is_the_forward():
    fit = fit_of(vendor("forward-as-underlying"), **MARKET | {"spot": None})
    assert fit["market"]["spot"] == 5000
    assert [each["forward"] for each in fit["expiries"]] == pytest.approx([5038.5, 5126.22, 5255.64])
    one_spot = chain_of("days,strike,iv,underlying_price\n30,100,0.2,100.01\n60,100,0.2,100.02").numbers
    assert "spot" in one_spot and "forward" not in one_spot
    assert list(chain_of("days,strike,iv,Underlying\n30,100,0.2,100.5\n60,100,0.2,101").numbers["forward"]) == [
        100.5,
        101,
    ]


def test_whole_volatilities_are_no_volume():
    assert list(chain_of("days,strike,vol\n30,90,22\n30,100,20").numbers["volatility"]) == [0.22, 0.2]


@pytest.mark.parametrize(
    ("text", "options", "field"),
    [
        ("days,strike,vol\n30,90,220\n30,100,3", {}, "volatility_column"),
        ("days,strike,Call Vol\n30,90,220\n30,100,3", {}, "volatility_column"),
        ("symbol,mark_price\nBTC-15JAN27-4000-C,0.21\nBTC-15JAN27-6000-C,0.01", {"spot": 5000}, "body"),
        ("Strike,1M,1Y\n90,11,15\n100,2.5,8\n110,0.2,4", {}, "quoted_as"),
        ("Delta,1M,1Y\n25,22,21\n50,20,20", {}, "body"),
        ("symbol,iv\nAAA270115C00100000,0.2", {"expiry": "2027-02-19"}, "expiry"),
        ("symbol,iv\nAAA270115C00100000,0.2\nBBB270115C00100000,0.2", {}, "underlying"),
        ("days,strike,call,put\n30,90,22,22\n30,100,20,20", {}, "quoted_as"),
        ("symbol,days,iv\nAAA,30,0.2", {}, "strike_column"),
        ("days,strike,iv\n30,100,0.2", {"expiry": "2027-01-15"}, "expiry"),
        ("strike,iv\n100,0.2", {"expiry": "soon"}, "expiry"),
        ("days,strike,iv\n30,100,0.2", {"day": "2026-12-18"}, "date_column"),
        ("days,strike,bid,ask\n30,100,2,3", {"quoted_as": "prices"}, "option_type"),
    ],
)
def test_what_cannot_be_known_is_refused(text, options, field):
    with pytest.raises(InputError) as refusal:
        chain_of(text, **options)
    assert refusal.value.faults[0].field == field


def test_prices_beside_named_volatilities_change_the_fit_only_when_asked():
    def row(strike, call, put):
        return 91, 7, 0.25, call - 1, call + 1, strike, put - 1, put + 1, 0.25

    text = paired("days,Vol,Call IV,Call Bid,Call Ask,Strike,Put Bid,Put Ask,Put IV", row)
    options = MARKET | {"model": "local_volatility"}
    plain = fit_of(as_csv("days,strike,iv", ((91, strike, 0.25) for strike in SMILE)), **options)
    fit = fit_of(text, **options)
    assert fit | {"warnings": []} == plain | {"warnings": []} and codes(fit) - codes(plain) == {"zero_yield"}
    assert fit_of(text, quoted_as="prices", **options)["quotes"]["volatility"] == pytest.approx(list(SMILE.values()))
