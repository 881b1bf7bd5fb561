"""Histories with the layouts and flaws of vendors' files. All values are made up."""

import math
import random
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.schemas.calibrations import CalibrationOptions
from app.services.calibrations import calibrate
from app.tables.history.read import read_history
from app.tables.history.returns import log_returns
from engines.errors import InputError

FIELD = Path(__file__).parents[1] / "files" / "field"


def made_up(count, first=date(2025, 1, 6), decimals=2, price=5000.0):
    """Rows of day, open, high, low and close."""
    draw, rows = random.Random(5), []
    for day in (first + timedelta(days) for days in range(2 * count)):
        if day.weekday() < 5 and len(rows) < count:
            opening = price * math.exp(draw.gauss(0, 0.005))
            price = opening * math.exp(draw.gauss(0, 0.009))
            bar = (opening, max(opening, price) * 1.002, min(opening, price) * 0.998, price)
            rows.append((day, *(round(value, decimals) for value in bar)))
    return rows


ROWS = made_up(30)


def written(rows, header="Date,Open,High,Low,Close"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


def fit(data, **options):
    return calibrate((FIELD / data).read_bytes() if isinstance(data, str) else data, CalibrationOptions(**options))


def history(data, **options):
    return read_history(data, CalibrationOptions(**options))


def bars(data, **options):
    return [(each.day, each.open, each.high, each.low, each.close) for each in history(data, **options).sessions]


def messages(result):
    return {warning.code: warning.message for warning in result.warnings}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("stooq-polish", "unnamed-date-index", "yfinance-group-by-ticker", "chinese-dates")),
        ("unix-before-1973", {}),
        ("no-header", {}),
        ("no-header", {"date_column": "1", "open_column": "2", "close_column": "5"}),
    ],
)
def test_field_files_hold_the_same_seven_nights(name, options):
    result = fit(f"{name}.csv", **options)
    assert (result.observations, result.day_volatility) == (7, pytest.approx(0.1144, abs=5e-5))
    assert result.start == (date(1968, 3, 4) if "unix" in name else date(2025, 1, 6))
    assert ("columns_assumed" in messages(result)) == (name == "no-header" and not options)


def test_flat_bars_are_left_out():
    result = fit("flat-bars.csv")
    assert "left out" in messages(result)["flat_bars"]
    assert (result.day_volatility, result.overnight_volatility) == pytest.approx((0.142, 0.077), abs=1e-3)


@pytest.mark.parametrize("flat", [range(100, 110), range(1, 300, 4)], ids=["a run", "scattered"])
@pytest.mark.parametrize("has_range", [True, False])
def test_copied_opens_are_found_with_or_without_a_range(flat, has_range):
    rows = [(row[0], *[row[4]] * 4) if index in flat else row for index, row in enumerate(made_up(300))]
    data = written(rows) if has_range else written(rows, "Date,Open,x,y,Close")
    assert log_returns(history(data).sessions).dates == [row[0] for row in rows[1:] if row[1] != row[4]]


def test_real_days_that_close_at_their_open_are_kept():
    rows = made_up(600, price=1.2)
    assert sum(row[1] == row[4] for row in rows) > 100
    returns = log_returns(history(written(rows, "Date,Open,x,y,Close")).sessions)
    assert returns.nights.size == 599


def test_a_lone_day_at_its_price_limit_is_kept_with_a_warning():
    rows = made_up(300)
    rows[9] = (rows[9][0], *[rows[9][4]] * 4)
    result = fit(written(rows))
    assert result.observations == 299
    assert "were kept" in messages(result)["flat_bars"]


def test_a_long_closure_is_named_with_its_move_and_the_option_that_keeps_it():
    result = fit("long-holiday-gap.csv")
    assert "(-7.7%)" in messages(result)["missing_days"]
    assert "`longest_night=10`" in messages(result)["missing_days"]
    whole = fit("long-holiday-gap.csv", longest_night=10)
    assert whole.observations == result.observations + 1
    assert "missing_days" not in messages(whole)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Fecha,Apertura,Máximo,Mínimo,Último", "cp1252"),
        ("Data,Apertura,Massimo,Minimo,Chiusura", "utf-8"),
        ("Data,Kurs otwarcia,Kurs max,Kurs min,Kurs zamknięcia", "cp1250"),
        ("Datum,Öppningskurs,Högsta,Lägsta,Stängningskurs", "cp1252"),
        ("日期,开盘价(元),最高价(元),最低价(元),收盘价(元)", "gbk"),
        ("日期,開盤價,最高價,最低價,收盤價", "big5"),
        ("データ日付,始値,高値,安値,終値", "cp932"),
        ("Date,Open¹,High 2),Low,Close*", "utf-8"),
        ("Unnamed: 0,Open,High,Low,Close", "utf-8"),
        ('"Index","X.Open","X.High","X.Low","X.Close"', "utf-8"),
        ("Date,Open_^X,High_^X,Low_^X,Close_^X", "utf-8"),
        (",Open,High,Low,Close\n,X,X,X,X\nDatetime,,,,", "utf-8"),
    ],
)
def test_headers(header, encoding):
    assert bars(written(ROWS, header).decode().encode(encoding)) == ROWS


@pytest.mark.parametrize("fields_first", [True, False])
def test_tickers_side_by_side(fields_first):
    stack = ["Price" + ",Open,High,Low,Close" * 2, "Ticker" + ",A" * 4 + ",B" * 4][:: 1 if fields_first else -1]
    data = written([(row[0], 1, 1, 1, 1, *row[1:]) for row in ROWS], "\n".join([*stack, "Date" + "," * 8]))
    assert bars(data, underlying="b") == ROWS
    with pytest.raises(InputError, match="`underlying` to one of 'A', 'B'"):
        fit(data)


def test_a_file_with_no_header():
    assert bars(written([(f"{day:%Y.%m.%d}", "00:00", *bar, 7) for day, *bar in ROWS], "")) == ROWS
    with pytest.raises(InputError, match="`date_column`"):
        fit(written([(day, close, opening, high, low) for day, opening, high, low, close in ROWS], ""))
    numbered = history(written(ROWS, "0,1,2,3,4"), date_column="1", open_column="2", close_column="5")
    assert (len(numbered.sessions), numbered.notices) == (len(ROWS), [])


STAMPS = {
    "seconds": lambda at: int(at.timestamp()),
    "milliseconds": lambda at: int(at.timestamp()) * 1000,
    "ISO": lambda at: f"{at.astimezone(ZoneInfo('UTC')):%Y-%m-%dT%H:%M:%SZ}",
}


@pytest.mark.parametrize("hour", [0, 10, 16])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "Pacific/Auckland", "America/Chicago"])
@pytest.mark.parametrize(
    ("form", "year"), [*((form, 2025) for form in STAMPS), ("seconds", 1969), ("seconds", 1971), ("seconds", 1950)]
)
def test_times_in_utc_give_the_local_day(zone, hour, form, year):
    rows = made_up(40, date(year, 12, 1))
    data = written([(STAMPS[form](datetime.combine(day, time(hour), ZoneInfo(zone))), *bar) for day, *bar in rows])
    assert bars(data) == rows


def test_a_zone_that_the_weekdays_do_not_show_draws_a_warning():
    rows = ROWS[1:4]
    data = written([(int(datetime.combine(day, time(), ZoneInfo("Asia/Tokyo")).timestamp()), *b) for day, *b in rows])
    assert [notice.code for notice in history(data).notices] == ["time_zone_assumed"]
    assert (bars(data, time_zone="Asia/Tokyo"), history(data, time_zone="Asia/Tokyo").notices) == (rows, [])


def test_ranges_are_handed_over_where_they_fit():
    rows = [*ROWS[:5], (*ROWS[5][:2], 1, 1, ROWS[5][4]), (*ROWS[6][:2], "null", "x", ROWS[6][4])]
    returns = log_returns(history(written(rows)).sessions)
    assert returns.highs[:4] == pytest.approx([math.log(row[2] / row[1]) for row in rows[1:5]])
    assert returns.lows[:4] == pytest.approx([math.log(row[3] / row[1]) for row in rows[1:5]])
    assert np.isnan([returns.highs[4:], returns.lows[4:]]).all()


def test_doubtful_ranges_do_not_get_a_file_refused():
    assert len(bars(written(ROWS, "Date,Open,High,High,Close"))) == len(ROWS)


@pytest.mark.parametrize(("price", "decimals"), [(5000, 6), (40, 2), (8, 2)])
def test_the_adjusted_close_shows_dividends_and_not_its_rounding(price, decimals):
    rows, paid = made_up(300, price=price), (60, 123, 250)
    adjusted = [round(row[4] * 0.992 ** sum(index < day for day in paid), decimals) for index, row in enumerate(rows)]
    data = written(
        [(*row, each) for row, each in zip(rows, adjusted, strict=True)], "Date,Open,High,Low,Close,Adj Close"
    )
    assert list(np.flatnonzero(log_returns(history(data).sessions).ex_dividend) + 1) == list(paid)


@pytest.mark.parametrize("header", ["Last,Index Close", "Price,Chiusura", "收盘Close,Other"])
def test_a_rarer_header_does_not_take_the_close(header):
    history = read_history(f"Date,Open,{header}\n2025-01-06,100,101,7".encode(), CalibrationOptions())
    assert history.sessions[0].close == 101
