"""Price histories in the layouts of the usual sources, clean and flawed."""

import io
import random
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from app.schemas.calibrations import CalibrationOptions
from app.services.calibrations import calibrate
from engines.errors import InputError

EXAMPLE = (Path(__file__).parents[2] / "examples" / "history.csv").read_text()
ROWS = [
    (date.fromisoformat(day), float(opening), float(close))
    for day, opening, close in (line.split(",") for line in EXAMPLE.splitlines()[3:303])
]


def fit(text, **options):
    return calibrate(text.encode() if isinstance(text, str) else text, CalibrationOptions(**options))


def plain(rows):
    return "date,open,close\n" + "".join(f"{day},{opening},{close}\n" for day, opening, close in rows)


def german(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def messages(result):
    return {warning.code: warning.message for warning in result.warnings}


@pytest.fixture(scope="module")
def clean():
    return fit(plain(ROWS))


def test_the_example_gives_back_its_stated_parameters():
    result = fit(EXAMPLE)
    assert result.warnings == []
    # Each within about three standard errors.
    assert result.model.volatility == pytest.approx(0.14, rel=0.06)
    assert result.model.overnight.volatility == pytest.approx(0.07, rel=0.12)
    assert result.model.overnight.weekend_volatility == pytest.approx(0.085, rel=0.2)


def test_total_volatilities_by_hand(clean):
    opens, closes = np.array([row[1:] for row in ROWS]).T
    assert clean.observations == len(ROWS) - 1
    assert clean.day_volatility == pytest.approx(np.log(closes / opens)[1:].std() * 252**0.5)
    assert clean.overnight_volatility == pytest.approx(np.log(opens[1:] / closes[:-1]).std() * 252**0.5)


LAYOUTS = {
    "Yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", lambda d, o, c: f"{d},{o},1,1,{c},{c * 0.9},0"),
    "yfinance": ("Price,Close,Open\nTicker,^X,^X\nDate,,", lambda d, o, c: f"{d} 00:00:00+01:00,{c},{o}"),
    "Investing.com": (
        '\ufeff"Date","Price","Open","Vol.","Change %"',
        lambda d, o, c: f'"{d:%m/%d/%Y}","{c:,.2f}","{o:,.2f}","71.2M","0.4%"',
    ),
    "Stooq": ("<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", lambda d, o, c: f"^X,{d:%Y%m%d},000000,{o},{c}"),
    "Nasdaq.com": ("Date,Close/Last,Volume,Open", lambda d, o, c: f"{d:%m/%d/%Y},${c},N/A,${o}"),
    "onvista": ("Datum;Eröffnung;Hoch;Schluss", lambda d, o, c: f"{d:%d.%m.%Y};{german(o)};1;{german(c)}"),
    "ariva": ("Datum;Erster;Schlusskurs;Stuecke", lambda d, o, c: f"{d};{german(o)};{german(c)};"),
    "Euronext": (
        '"Historical Data"\n"From 2022-01-03"\nXX0000000011\nDate;Open;Last;Close',
        lambda d, o, c: f"{d:%d/%m/%Y};{o};1;{c};",
    ),
    "French": ("Date\tOuverture\tClôture", lambda d, o, c: f"{d:%d/%m/%y}\t{german(o)}\t{german(c)}"),
    "Dutch": ("Datum;Opening;Slotkoers", lambda d, o, c: f"{d:%d-%m-%Y};{german(o)};{german(c)}"),
}


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("source", LAYOUTS)
def test_an_export_gives_the_clean_result(clean, source, step):
    header, line = LAYOUTS[source]
    assert fit("\n".join([header, *(line(*row) for row in ROWS[::step])])) == clean


def test_a_workbook_gives_the_clean_result(clean):
    book = openpyxl.Workbook()
    for row in [("Date", "Open", "Close"), *ROWS]:
        book.active.append(row)
    book.save(output := io.BytesIO())
    assert fit(output.getvalue()) == clean


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("flaw", [("2022-01-12", "null", "null"), ("2022-01-12", 0, 1), ("12th", 1, 1)])
def test_a_missing_session_does_not_become_a_night(clean, flaw, step):
    rows = [flaw if row[0] == date(2022, 1, 12) else row for row in ROWS]
    result = fit(plain(rows[::step]))
    assert result.observations == clean.observations - 2
    assert f"Line {rows[::step].index(flaw) + 2}," in messages(result)["rows_skipped"]


def test_null_weekends_and_copied_rows_change_nothing_but_are_reported(clean):
    result = fit(plain([*ROWS[:5], ("2022-01-08", "null", "null"), *ROWS[5:], ROWS[20]]))
    assert result.model == clean.model
    assert set(messages(result)) == {"rows_skipped", "duplicate_rows"}


@pytest.mark.parametrize("factor", [1.5, 2, 3, 20, 0.5, 0.1])
def test_a_split_is_named_and_left_out(clean, factor):
    result = fit(plain([(d, o * factor, c * factor) for d, o, c in ROWS[:100]] + ROWS[100:]))
    assert str(ROWS[100][0]) in messages(result)["unadjusted_split"]
    assert result.overnight_volatility == pytest.approx(clean.overnight_volatility, rel=0.02)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        (ROWS[:30], "too_few_rows"),
        (ROWS[:100] + ROWS[120:], "missing_days"),
        ([(d, ROWS[i][2], c) for i, (d, _, c) in enumerate(ROWS[1:])], "stale_opens"),
        (
            [(d, 0.9 * ROWS[i][2] + 0.1 * o, c) for i, (d, o, c) in enumerate(ROWS[1:])],
            "small_overnight_share",
        ),
        ([(d, c, o) for d, o, c in ROWS], "mismatched_prices"),
        ([(d, c, c) for d, _, c in ROWS], "mismatched_prices"),
        ([(d, 5, 5) for d, _, _ in ROWS], "stale_opens"),
        ([*ROWS[:-1], (*ROWS[-1][:2], 17.5)], "implausible_prices"),
    ],
)
def test_flawed_prices_draw_their_warning(rows, code):
    assert code in messages(fit(plain(rows)))


@pytest.mark.parametrize(
    ("text", "options", "fix"),
    [
        (plain(ROWS[:3]), {}, "Too few rows"),
        (plain(ROWS[::5]), {}, "Send daily prices"),
        (plain([*ROWS, (ROWS[0][0], 1, 2)]), {}, "Lines 2 and 302 give different prices"),
        (plain(ROWS), {"start": "2030-01-01"}, "covers 2022-01-03"),
        (plain(ROWS), {"start": "2023-01-01", "end": "2022-01-01"}, "on or before"),
        (plain(ROWS).replace("close", "Adj Close"), {}, "`close_column`"),
        (plain(ROWS).replace("open", "High"), {}, "`open_column`"),
        (plain((d, "x", c) for d, _, c in ROWS), {}, "Line 2, column 'open' holds 'x'"),
        (plain((ROWS[0][0] + timedelta(i), 10, 10 + 12 * (i % 2)) for i in range(50)), {}, "volatility of"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_say_why(text, options, fix):
    with pytest.raises(InputError, match=fix):
        fit(text, **options)


def test_random_damage_gives_a_model_or_an_input_error():
    draw, fitted = random.Random(3), 0
    for _ in range(100):
        text = list(plain(ROWS[: draw.choice([5, 70])]))
        for _ in range(draw.randint(1, 10)):
            text[draw.randrange(len(text))] = draw.choice(["", "9", "0", ",", ".", "-", "e", "\n", '"', "%"])
        try:
            result = fit("".join(text))
        except InputError:
            continue
        fitted += 1
        assert all(0 <= loss.fitted < 1 for loss in result.gap_losses)
    assert fitted > 20
