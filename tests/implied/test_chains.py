"""Reading option chains: their layouts, their units and their junk."""

import io
import math
from datetime import date, timedelta

import openpyxl
import pytest

from engines.errors import InputError
from tests.support.chains import CLOSE, HESTON, MARKET, RATE, SPOT, YIELD, as_csv, fit_of, plain_quotes
from tests.support.pricing import codes, price

NOW = date(2026, 12, 18)


def forward(days):
    return SPOT * math.exp((RATE - YIELD) * days / 365)


def black(days, strike, volatility, payoff="call"):
    contract = {"type": "vanilla", "payoff": payoff, "strike": strike, "expiry": days / 365}
    return price({"contract": contract, "market": MARKET, "model": {"type": "black_scholes", "volatility": volatility}})


def written(header, row, delimiter=","):
    return as_csv(header, (row(*quote) for quote in plain_quotes()), delimiter)


def comma(value):
    return str(value).replace(".", ",")


LAYOUTS = {
    "percent": ("DTE,Strike Price,Implied Volatility", lambda d, k, v: (d, k, 100 * v), MARKET),
    "percent signs": ("Maturity (days),K,IV", lambda d, k, v: (d, k, f"{100 * v}%"), MARKET),
    "years": ("maturity_years,strike,implied_vol", lambda d, k, v: (d / 365, k, v), MARKET),
    "tenors": ("Tenor,Strike,Vol", lambda d, k, v: ({14: "2W", 365: "1Y", 730: "24M"}.get(d, f"{d}d"), k, v), MARKET),
    "dates": ("expiration,strike,iv", lambda d, k, v: (NOW + timedelta(d), k, v), MARKET | {"valuation_time": CLOSE}),
    "a quote date": ("quote_date,expiry,strike,iv", lambda d, k, v: (NOW, NOW + timedelta(d), k, v), MARKET),
    "forwards": (
        ",Expiry,Texp,Strike,Bid,Ask,Fwd",
        lambda d, k, v: (0, f"{NOW + timedelta(d):%Y%m%d}", d / 365, k, v - 0.002, v + 0.002, forward(d)),
        {"rate": RATE},
    ),
    "zero rates": ("spot,days,zero_rate,div_yield,strike,iv", lambda d, k, v: (SPOT, d, RATE, YIELD, k, v), {}),
    "rates in percent": ("spot,days,rate,forward,strike,iv", lambda d, k, v: (SPOT, d, 3.0, forward(d), k, v), {}),
    "side by side": (
        "days,Call IV,strike,Put IV",
        lambda d, k, v: (d, v + 0.03 * (k < forward(d)), k, v + 0.03 * (k >= forward(d))),
        MARKET,
    ),
    "a volume": ("days,strike,Vol,Bid IV,Ask IV", lambda d, k, v: (d, k, 1200, v - 0.01, v + 0.01), MARKET),
    "named columns": (
        "a,b,c",
        lambda d, k, v: (d, k, v),
        MARKET | {"days_column": "a", "strike_column": "2", "volatility_column": "c"},
    ),
}


def assert_recovered(fit):
    assert {name: fit["model"][name] for name in HESTON} == pytest.approx(HESTON, rel=1e-3)
    assert [each["forward"] for each in fit["expiries"]] == pytest.approx(
        [forward(365 * each["years"]) for each in fit["expiries"]]
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_model(layout):
    header, row, options = LAYOUTS[layout]
    fit = fit_of(written(header, row), **options)
    assert_recovered(fit)
    assert fit["left_out"] == [] and fit["market"] | {"valuation_time": 0} == pytest.approx(
        MARKET | {"valuation_time": 0}
    )


def test_a_german_export_and_a_workbook_are_read():
    def row(days, strike, volatility):
        return f"{NOW + timedelta(days):%d.%m.%Y}", comma(strike), comma(100 * volatility)

    text = "Optionen\n\n" + written("Verfall;Basispreis;Implizite Volatilität in %", row, ";")
    assert_recovered(fit_of(text.encode("cp1252"), valuation_time="2026-12-18", **MARKET))
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Expiry", "Strike", "IV %"])
    for days, strike, volatility in plain_quotes():
        book.active.append([NOW + timedelta(days), strike, volatility])
        book.active.cell(book.active.max_row, 3).number_format = "0.00%"
    book.save(file)
    assert_recovered(fit_of(file.getvalue(), valuation_time=CLOSE, **MARKET))


def test_the_curves_meet_each_expirys_forward_and_zero_rate():
    terms = {30: (100.9, 0.05), 91: (98.5, 0.04), 365: (102.0, -0.01)}
    rows = [(days, strike, 0.2, *pair) for days, pair in terms.items() for strike in (95, 100, 105)]
    market = fit_of(as_csv("days,strike,iv,forward,rate", rows), spot=100, model="local_volatility")["market"]
    request = {"market": market, "model": {"type": "black_scholes", "volatility": 0.0}}
    for days, (expected, rate) in terms.items():
        call = {"type": "vanilla", "payoff": "call", "strike": 50, "expiry": days / 365}
        assert price(request | {"contract": call}) == pytest.approx((expected - 50) * math.exp(-rate * days / 365))


def test_junk_is_named_and_does_not_move_the_fit():
    junk = {
        "45,abc,C,0.2,0.21": "unreadable",
        "45,101,C,0.2": "unreadable",
        "0,101,C,0.2,0.21": "expired",
        "45,101,C,,": "no_quote",
        "45,130,C,,0.9": "one_sided",
        "45,131,C,0,0.9": "one_sided",
        "45,101,C,0.25,0.2": "crossed",
        "45,120,C,0.05,0.6": "wide",
        "45,121,C,7.1,7.2": "implausible",
        "14,300,C,0.2,0.21": "worthless",
        "91,100.0,C,0.19,0.2": "twin",
        "182,104,C,0.3,0.302": "outlier",
        "182,104.5,C,0.31,0.312": "outlier",
        "365,160,C,0.45,0.46": "outlier",
    }
    good = written("days,strike,type,bid,ask", lambda d, k, v: (d, k, "CP"[k < forward(d)], v - 0.001, v + 0.001))
    fit, count = fit_of(good + "\n".join(junk), **MARKET), len(plain_quotes())
    assert_recovered(fit)
    named = [(each["row"], each["line"], each["reason"]) for each in fit["left_out"]]
    assert named == [(count + index, count + index + 2, reason) for index, reason in enumerate(junk.values())]
    assert [each is None for each in fit["fitted"]] == [False] * count + [True] * len(junk)
    assert codes(fit) == {"rows_skipped"}


def test_a_steep_smile_on_few_strikes_has_no_outliers():
    smile = zip((70, 80, 90, 100, 110, 120, 130), (0.75, 0.55, 0.36, 0.17, 0.22, 0.33, 0.42), strict=True)
    assert fit_of(as_csv("days,strike,iv", ((30, *each) for each in smile)), **MARKET)["left_out"] == []


def prices(days, strike, volatility):
    value = black(days, strike, volatility)
    return days, strike, max(value - 0.001, 0), value + 0.001


def test_prices_beside_a_volatility_give_its_spread():
    fit = fit_of(written("days,strike,bid,ask,impliedVolatility", lambda *quote: (*prices(*quote), quote[2])), **MARKET)
    assert_recovered(fit)
    days, strike, _ = plain_quotes()[22]
    bid, ask = (black(days, strike, fit["quotes"][side][22]) for side in ("bid", "ask"))
    assert ask - bid == pytest.approx(0.002, rel=1e-3) and "prices_as_weights" in codes(fit)


@pytest.mark.parametrize(
    ("text", "options", "field"),
    [
        ("strike,iv\n100,0.2", MARKET, "expiry_column"),
        ("days,iv\n30,0.2", MARKET, "strike_column"),
        ("days,strike,last\n30,100,2.2", MARKET, "volatility_column"),
        ("days,strike,iv,iv\n30,100,0.2,0.3", MARKET, "volatility_column"),
        ("days,strike,iv\n30,100,2.5", MARKET, "volatility_unit"),
        ("days,strike,iv (%)\n30,100,0.25", MARKET, "volatility_unit"),
        ("days,strike,iv,rate\n30,100,0.2,0.25", {"spot": 100}, "rate_unit"),
        ("maturity,strike,iv\n1,100,0.2\n3,100,0.2", MARKET, "expiry_unit"),
        ("expiry,strike,iv\n2027-01-15,100,0.2", MARKET, "valuation_time"),
        ("expiry,strike,iv\n01/02/2027,100,0.2", MARKET | {"valuation_time": CLOSE}, "date_order"),
        ("expiry,strike,iv\n2026-01-15,100,0.2", MARKET | {"valuation_time": CLOSE}, "body"),
        ("days,strike,iv\n30,100,0.2", {}, "spot"),
        ("days,strike,iv\n30,0.9,0.2\n30,1.1,0.2", MARKET, "spot"),
        ("days,strike,iv\n30,100,junk", MARKET, "body"),
        ("underlying,days,strike,iv\nA,30,100,0.2\nB,30,100,0.3", MARKET, "underlying"),
        ("date,days,strike,iv\n2026-12-17,30,100,0.2\n2026-12-18,29,100,0.3", MARKET, "body"),
        ("days,strike,iv\n30,100,0.2", MARKET | {"overnight": '{"volatility": 0.1}'}, "calendar"),
        ("days,strike,iv\n30,100,0.2", MARKET | {"overnight": '{"volatility": 10}'}, "overnight.volatility"),
        ("days,strike,iv\n30,100,0.2", MARKET | {"overnight": "forecast.json"}, "overnight"),
        ("days,strike,iv\n30,100,0.2", MARKET | {"calendar": "XETR"}, "valuation_time"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused_by_the_option_that_settles_it(text, options, field):
    with pytest.raises(InputError) as refusal:
        fit_of(text, **options)
    assert refusal.value.faults[0].field == field


def test_prices_alone_are_not_taken_for_volatilities():
    with pytest.raises(InputError, match="look like prices"):
        fit_of(written("days,strike,bid,ask", prices), **MARKET)


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("T,strike,iv\n0.5,100,0.2", MARKET, "unit_assumed"),
        ("days,strike,iv,rate\n30,100,20,0.05", {"spot": 100}, "unit_assumed"),
        ("days,strike,iv\n30,100,0.2", {"spot": 100}, "zero_rate"),
        ("days,strike,iv,fwd\n30,100,0.2,101", {"rate": 0.01}, "spot_assumed"),
        ("days,strike,iv,fwd\n30,100,0.2,101", {"spot": 100}, "rate_assumed"),
        ("days,strike,iv,fwd\n30,100,0.2,101", MARKET, "unused_input"),
        ("days,strike,iv,div\n30,100,0.2,0.02", {"spot": 100, "rate": 0}, "unused_input"),
        ("days,strike,iv,fwd\n1,100,0.2,101", {"spot": 100, "rate": 0}, "forwards_missed"),
        ("days,strike,iv,fwd\n30,100,0.2,101\n30,105,0.2,102", {"spot": 100, "rate": 0}, "rows_disagree"),
        ("days,strike,iv,fwd\n30,100,0.2,101\n30,105,0.2,?", {"spot": 100, "rate": 0}, "cells_skipped"),
        ("expiry,days,strike,iv\n2027-01-15,35,100,0.2", MARKET | {"valuation_time": CLOSE}, "expiries_disagree"),
    ],
)
def test_what_is_assumed_is_said(text, options, code):
    assert code in codes(fit_of(text, model="local_volatility", **options))
