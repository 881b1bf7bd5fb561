"""What the columns of a product list mean."""

from pathlib import Path

import pytest

from engines.errors import InputError

HEADER = "id,direction,strike,barrier,ratio,expiry\n"
GOOD = "A,long,100,102,0.1,2027-01-15\n"


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize("name", ["plain", "german", "hongkong"])
def test_the_three_lists_are_one_book(parse, sample, name):
    assert parse(sample(name), long_financing_rate=0.045) == {
        "turbos": {
            "id": ["XX0000000011", "XX0000000029", "XX0000000037", "XX0000000045", "XX0000000052"],
            "direction": ["long", "long", "short", "short", "long"],
            "strike": [23950.5, 22800, 24120.25, 25000, 21315.18],
            "barrier": [23950.5, 23256, 24120.25, 24500, 21315.18],
            "ratio": [0.01] * 5,
            "expiry": ["2027-01-15", "2027-03-19", "2027-02-05", "2027-03-19", None],
            "financing_rate": [None, None, None, None, 0.045],
        },
        "errors": [],
        "warnings": [],
    }


def test_the_example_list_reads_cleanly(parse):
    data = (Path(__file__).parents[2] / "examples" / "products.csv").read_bytes()
    result = parse(data, long_financing_rate=0.045, short_financing_rate=-0.005)
    assert (len(result["turbos"]["id"]), result["errors"], result["warnings"]) == (24, [], [])


@pytest.mark.parametrize(
    "text",
    [
        "WKN;Name;Typ;Akt. Basispreis (EUR);Knock-Out-Schwelle;Knock-Out (%);Bezugsverhaeltnis;Laufzeit\n"
        "007;DAX;Mini Future Short;7.250,50 EUR;7.100,- EUR;3,2;100:1;endlos",
        "Mnémo;Sens;Prix d'exercice;Barrière désactivante;Parité;Échéance\n"
        "007;Turbo Put;7\u202f250,50 €;7\xa0100;100;Illimité",
        "ISIN|Richting|Financieringsniveau|Stop loss-niveau|Pariteit|Einddatum\n"
        '="007"|Sprinter Short|€ 7.250,50|€ 7.100,00|100|Onbeperkt',
        "Valor;Type;Strike;Stop-Loss;Ratio;Maturity\n007;BEAR;CHF 7'250.50;CHF 7'100;100:1;31.12.2099",
    ],
    ids=["German", "French", "Dutch", "Swiss"],
)
def test_issuers_words(parse, text):
    assert parse(text)["turbos"] == {
        "id": ["007"],
        "direction": ["short"],
        "strike": [7250.5],
        "barrier": [7100],
        "ratio": [0.01],
        "expiry": [None],
    }


@pytest.mark.parametrize(
    ("row", "field", "value"),
    [
        ("B,sideways,100,102,0.1,2027-01-15", "direction", "sideways"),
        ("B,Short Call,100,102,0.1,2027-01-15", "direction", "Short Call"),
        ("B,Smart Turbo Long,100,102,0.1,2027-01-15", "direction", "Smart"),
        ("B,long,,102,0.1,2027-01-15", "strike", "''"),
        ("B,long,-5,102,0.1,2027-01-15", "strike", "-5"),
        ("B,long,inf,102,0.1,2027-01-15", "strike", "inf"),
        ("B,long,1e999,102,0.1,2027-01-15", "strike", "1e999"),
        ("B,long,95%,102,0.1,2027-01-15", "strike", "95%"),
        ("B,long,100²,102,0.1,2027-01-15", "strike", "100²"),
        ("B,long,100,#REF!,0.1,2027-01-15", "barrier", "#REF!"),
        ("B,long,100,102,,2027-01-15", "ratio", "''"),
        ("B,long,100,102,0,2027-01-15", "ratio", "'0'"),
        ("B,long,100,102,0.1,2027-02-30", "expiry", "2027-02-30"),
        ("B,long,100,102,0.1,31/12/99", "expiry", "31/12/99"),
        ("B,long,100,102,0.1,2027", "expiry", "2027"),
        ("B,long,100,5,102,0.1,", "row", "7 cells"),
        ("B,long,100,102,0.1", "row", "5 cells"),
        ("B;long;100;102;0.1;open end", "row", "B;long"),
    ],
)
@pytest.mark.parametrize("after", ["", GOOD], ids=["last", "in the middle"])
def test_an_unreadable_row_is_reported_and_left_out(parse, row, field, value, after):
    result = parse(f"My list\n{HEADER}{GOOD}\n{GOOD}{row}\n{after}")
    (error,) = result["errors"]
    assert (error["row"], error["field"]) == (2, field)
    assert "Line 6" in error["message"]
    assert value in error["message"]
    assert set(result["turbos"]["id"]) == {"A"}


def test_options_fill_only_open_end_rows_without_a_rate(parse):
    text = "direction,strike,expiry,financing rate\nlong,1,,3.1%\nlong,1,,\nshort,1,,\nlong,1,2027-01-15,"
    result = parse(text, long_financing_rate=0.05, short_financing_rate=0)
    assert result["turbos"]["financing_rate"] == [0.031, 0.05, 0, None]


def test_an_open_end_row_without_a_rate_is_kept_with_a_warning(parse):
    result = parse(f"{HEADER}A,short,100,98,0.1,", long_financing_rate=0.05)
    assert result["turbos"]["id"] == ["A"]
    assert "financing_rate" not in result["turbos"]
    assert "`short_financing_rate`" in result["warnings"][0]["message"]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Finanzierungssatz", "4,35 % p.a."),
        ("Finanzierungssatz in %", "4,35"),
        ("financing_rate", "0,0435"),
        ("Financing rate (% p.a.)", "4,35%"),
    ],
)
def test_rates_become_decimals(parse, header, cell):
    assert parse(f"Typ;Strike;{header}\nCall;100;{cell}")["turbos"]["financing_rate"] == [0.0435]


def test_optional_columns_are_carried(parse):
    text = "direction,strike,minimum_payout,fx_rate,Dividend adjustment (%)\nlong,9,0.001,0.92,85\nlong,9,,,"
    turbos = parse(text)["turbos"]
    assert turbos["minimum_payout"] == [0.001, None]
    assert turbos["fx_rate"] == [0.92, None]
    assert turbos["dividend_adjustment"] == [0.85, None]


@pytest.mark.parametrize(
    ("column", "cell", "option", "setting", "field", "expected"),
    [
        ("Barrier", "1.234", "decimal_mark", "comma", "barrier", 1234),
        ("Barrier", "1,234", "decimal_mark", "comma", "barrier", 1.234),
        ("Barrier", "1,234", "decimal_mark", "point", "barrier", 1234),
        ("Maturity", "01/02/2027", "date_order", "day_first", "expiry", "2027-02-01"),
        ("Maturity", "01/02/2027", "date_order", "month_first", "expiry", "2027-01-02"),
        ("Maturity", "27-01-15", "date_order", "year_first", "expiry", "2027-01-15"),
        ("Ratio", "10", "parity_column", "Ratio", "ratio", 0.1),
        ("Ratio", "10", "ratio_column", "Ratio", "ratio", 10),
        ("Ratio", "1:10", "ratio_column", "Ratio", "ratio", 0.1),
        ("Ratio", "1:10", "parity_column", "Ratio", "ratio", 10),
        ("Funding rate", "0.5", "rate_unit", "percent", "financing_rate", 0.005),
        ("Stop loss;Knock-out", "102;100", "barrier_column", "stop loss", "barrier", 102),
        ("KO;KO", "102;101", "barrier_column", "4", "barrier", 101),
    ],
)
def test_ambiguity_names_the_column_and_the_option(parse, column, cell, option, setting, field, expected):
    text = f"Type;Strike;{column}\nCall;100;{cell}"
    with pytest.raises(InputError) as refusal:
        parse(text)
    assert f"`{option}" in str(refusal.value)
    assert column.split(";")[0] in str(refusal.value)
    assert parse(text, **{option: setting})["turbos"][field] == [expected]


def test_a_ratio_above_one_stands_where_the_header_is_clear(parse):
    assert parse("Typ;Basispreis;Bezugsverhältnis\nCall;1,08;100")["turbos"]["ratio"] == [100]
    assert parse("direction,strike,ratio\nlong,1.08,100")["turbos"]["ratio"] == [100]


def test_ratio_and_parity_side_by_side_have_to_agree(parse):
    result = parse("direction,strike,ratio,parity\nlong,9,0.1,10\nlong,9,,4\nlong,9,0.1,100")
    assert result["turbos"]["ratio"] == [0.1, 0.25]
    assert [(error["row"], error["field"]) for error in result["errors"]] == [(2, "ratio")]


def test_an_unknown_header_is_named_with_the_option_that_takes_it(parse):
    text = "id,direction,strike,Grenze,ratio,expiry\n" + GOOD
    (warning,) = parse(text)["warnings"]
    assert "'Grenze'" in warning["message"]
    assert "`barrier_column`" in warning["message"]
    assert parse(text, barrier_column="Grenze")["turbos"]["barrier"] == [102]
    with pytest.raises(InputError, match=r"strike_column.*'Niveau'"):
        parse("id,direction,Niveau\nA,long,5")
    with pytest.raises(InputError, match="No column is called 'Grenz'"):
        parse(text, barrier_column="Grenz")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (HEADER + GOOD + GOOD, "duplicate_ids"),
        (HEADER + "A,long,100,,0.1,2027-01-15", "barrier_missing"),
        (HEADER + "A,short,100,102,0.1,2027-01-15", "barrier_beyond_strike"),
        (HEADER + GOOD + "Total,,100,102,0.1,", "notes_skipped"),
        (HEADER + GOOD + "Prices are indicative, and may change", "notes_skipped"),
        (f"Exchange rate,{HEADER}1.1,{GOOD}", "column_not_read"),
    ],
)
def test_warnings(parse, text, code):
    result = parse(text)
    assert (codes(result), result["errors"]) == ([code], [])


def test_one_underlying_can_be_picked(parse):
    text = "Underlying,Type,Strike\nDAX,Call,24000\nTotal,Call,55\nTotal,Put,x\n"
    assert "several_underlyings" in codes(parse(text))
    result = parse(text, underlying="total")
    assert result["turbos"]["strike"] == [55]
    assert [error["row"] for error in result["errors"]] == [2]
    with pytest.raises(InputError, match="one of 'DAX', 'Total'"):
        parse(text, underlying="CAC")
