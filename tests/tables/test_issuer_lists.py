"""Lists with the layouts and habits of exchanges' and issuers' files. All values are made up."""

from pathlib import Path

import pytest

from app.schemas.base import validate
from app.schemas.contracts import Turbo
from engines.errors import InputError

FIELD = Path(__file__).parents[1] / "files" / "field"
HKEX = (FIELD / "hkex-monthly.csv").read_bytes()
NEXT_SESSION = {"until": "next_session"}
RATES = {"long_financing_rate": 0.04, "short_financing_rate": 0}


def messages(result):
    return {warning["code"]: warning["message"] for warning in result["warnings"]}


def listing(header="", *cells, strike=100):
    rows = [f"R{row};Call;{strike};{strike};0.1;2027-01-15;{cell}" for row, cell in enumerate(cells or [""])]
    return "\n".join([f"ISIN;Type;Strike;Barrier;Multiplier;Expiry;{header}", *rows])


@pytest.mark.parametrize(
    ("name", "expected", "warnings"),
    [
        (
            "hkex-monthly.csv",
            {"ratio": [1e-4, 1 / 12000, 1e-4], "touched": [False, False, True], "unwind": [NEXT_SESSION] * 3},
            {"expiry_before_maturity": "2027-03-25 for 2027-03-30"},
        ),
        ("knocked-out-flag.csv", {"touched": [True, False]}, {}),
        ("swiss-ratio-below-one.csv", {"ratio": [0.1, 0.1]}, {"implausible_ratio": "`parity_column=Ratio`"}),
        ("direction-strike-parity.csv", {}, {"implausible_ratio": "`parity_column=Conversion ratio`"}),
        ("foreign-strike.csv", {"strike": [180.5]}, {"fx_rate_missing": "(USD and EUR)"}),
        ("rounded-barrier.csv", {"barrier": [61.413377, 58.207912, 77.126504]}, {}),
        ("date-of-maturity.csv", {"expiry": ["2027-03-19"]}, {}),
        ("open-end-2078.csv", {"expiry": [None]}, {}),
        ("product-names.csv", {"direction": ["long", "long", "short"]}, {}),
        ("merged-expiry.xlsx", {"expiry": ["2027-01-15"] * 3}, {}),
        ("epoch-1904.xlsx", {"expiry": ["2027-01-15"]}, {}),
    ],
)
def test_field_files(parse, name, expected, warnings):
    result = parse((FIELD / name).read_bytes(), **RATES)
    assert ({field: result["turbos"][field] for field in expected}, result["errors"]) == (expected, [])
    assert messages(result).keys() == warnings.keys()
    assert all(words in messages(result)[code] for code, words in warnings.items())


def test_the_terms_are_those_of_a_turbo(parse):
    turbos = parse(HKEX, reset_day=1, reset_buffer=0.02, terms_as_of="2026-12-17", strike_round_to=1)["turbos"]
    called = validate(
        Turbo, {"type": "turbo"} | {name: column[2] for name, column in turbos.items() if name not in ("id", "quote")}
    )
    assert (called.touched, called.unwind.until, called.barrier_reset.day) == (True, "next_session", 1)


def test_the_monthly_file_gives_each_cbbc_as_on_its_last_day(parse):
    header, first, second, called, note = HKEX.decode("utf-16").splitlines()
    earlier = [row.replace("2026-12-17", "2026-12-16").replace('"Y"', '"N"') for row in (first, second, called)]
    result = parse("\n".join([header, earlier[0], first, earlier[1], second, called, earlier[2], note]))
    assert result["turbos"] == parse(HKEX)["turbos"]
    assert list(messages(result)) == ["earlier_rows_skipped", "expiry_before_maturity"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Código;Tipo;Precio de ejercicio;Barrera;Paridad;Vencimiento\n7;Bajista;7.250,5;7.100;100;15-ene-27",
            "cp1252",
        ),
        ("Codice ISIN;Facoltà;Strike;Barriera;Multiplo;Scadenza\n7;Put;7.250,5;7.100;0,01;15 gen 2027", "utf-8"),
        (
            "Nazwa;Kierunek;Cena wykonania;Bariera;Mnożnik;Data wygaśnięcia\n7;Short;7250,5 zł;7100;0,01;15.01.27",
            "cp1250",
        ),
        (
            "Namn;Riktning;Finansieringsnivå;Stop loss-nivå;Paritet;Slutdag\n7;Kort;7 250,5;7 100;100;2027-01-15",
            "cp1252",
        ),
        ("牛熊證代號,牛/熊,行使價,收回價,換股比率^,到期日\n7,熊證,7250.5,7100,100,2027年1月15日", "big5"),
        ("代码,类型,行使价,收回价,换股比率,到期日\n7,熊,7250.5,7100,100,2027/01/15", "gbk"),
        (
            "銘柄コード,タイプ,権利行使価格,ノックアウト価格,1ワラント当たり原資産数,満期日\n7,ベア,7250.5円,7100,0.01,2027/1/15",
            "cp932",
        ),
        ("ISIN*,Type†,Strike¹,Barrier 2),Parity³⁾,Maturity [4]\n7,Put,7250.5,7100,100,2027-01-15", "utf-8"),
        ("Name,Strike,Barrier,Parity,Expiry,ISIN\nMINI S OMX 12,7250.5,7100,100,1799967600,7", "utf-8"),
    ],
)
def test_languages_and_footnote_marks(parse, text, encoding):
    assert parse(text.encode(encoding))["turbos"] == {
        "id": ["7"],
        "direction": ["short"],
        "strike": [7250.5],
        "barrier": [7100],
        "ratio": [0.01],
        "expiry": ["2027-01-15"],
    }


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        ("Open End Turbo Long auf S&P 500", "long"),
        ("BEST Turbo-Optionsschein (Put)", "short"),
        ("TURBO L VOLVO B 12", "long"),
        ("Warrant with Knock-Out Call", "long"),
        *((name, None) for name in ("Call Warrant", "Turbo S&P 500", "Faktor 5x Long", "Discount Knock-Out Call")),
        *((name, None) for name in ("Turbo Long on Short DAX", "BULL DAX X5", "Turbo Alphabet C")),
    ],
)
def test_product_names(parse, name, direction):
    assert parse(f"Type;Strike\n{name};5")["turbos"]["direction"] == ([direction] if direction else [])


def test_names_without_directions_do_not_stand_in_for_them(parse):
    with pytest.raises(InputError, match="No direction column"):
        parse("Name;Strike\nDAX;5")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Ausgeknockt", ["Ja", "Nein"]),
        ("Barrier hit", ["1", "0"]),
        ("touched", ["TRUE", ""]),
        ("Status", ["Knocked-out", "Suspended"]),
        ("Knock-out date", ["17.12.2026", "-"]),
    ],
)
def test_knock_out_flags(parse, header, cells):
    assert list(map(bool, parse(listing(header, *cells))["turbos"]["touched"])) == [True, False]


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("Status", ["Active", "New"], False),
        ("Category", ["Leverage", "R"], False),
        ("Spread (%)", ["1.5"], False),
        ("Currency;Currency", ["EUR;USD"], False),
        ("Spread", ["1.5%"], True),
        ("Position", ["Long"], True),
        ("Position", ["1", "2", "3"], True),
        ("Horizon", ["01/02/2027"], True),
        ("Knocked out", ["perhaps"], True),
        ("Knocked out;Barrier hit", ["yes;no"], True),
        ("Stop loss buffer", ["2%"], True),
    ],
)
def test_a_column_that_means_something_else_changes_no_row(parse, header, cells, warns):
    result = parse(listing(header, *cells))
    assert result["turbos"] == parse(listing("Note", *["x"] * len(cells)))["turbos"]
    assert (list(messages(result)), result["errors"]) == (["column_not_read"] * warns, [])


@pytest.mark.parametrize(
    ("header", "cell", "strike", "warns"),
    [
        ("Trading currency;Strike currency", "HKD;USD", 100, True),
        ("Bid (EUR)", "1.5", "$100", True),
        ("Underlying;Currency", "EUR/USD;EUR", 100, True),
        ("Currency;Underlying currency", "GBP;GBp", 100, True),
        ("Currency;FX rate", "EUR;0.9", "100 USD", False),
        ("Currency", "HKD", "$100", False),
        ("Currency", "€", "100 Pkt.", False),
    ],
)
def test_currencies_that_differ(parse, header, cell, strike, warns):
    assert list(messages(parse(listing(header, cell, strike=strike)))) == ["fx_rate_missing"] * warns


@pytest.mark.parametrize(
    ("header", "strike", "cell", "option"),
    [
        ("Parité", 8000, "0.01", "ratio_column"),
        ("Bezugsverhältnis", 25000, "10000", "parity_column"),
        ("Ratio", 1.17, "0.1", "parity_column"),
        ("Bezugsverhältnis", 150, "100", None),
        ("Ratio", 24000, "1", None),
        ("Entitlement ratio", 20, "100", None),
    ],
)
def test_a_ratio_that_looks_upside_down(parse, header, strike, cell, option):
    text = f"Type;Strike;{header}\nCall;{strike};{cell}"
    warning = messages(parse(text)).get("implausible_ratio")
    assert f"Set `{option}=" in warning if option else warning is None
    assert "implausible_ratio" not in messages(parse(text, ratio_column=header))


@pytest.mark.parametrize(
    ("strike", "barrier", "is_strike"),
    [
        ("61.4187", "61.41", True),
        ("61.41", "61.4063", True),
        ("23950.37", "23950", True),
        ("61.42", "61.41", False),
        ("1.0812", "1.1", False),
        ("99.6", "100", False),
        ("58.2079", "58.2100", False),
    ],
)
def test_a_rounded_barrier_and_a_true_one(parse, strike, barrier, is_strike):
    turbos = parse(f"Type;Strike;Barrier\nCall;{strike};{barrier}")["turbos"]
    assert turbos["barrier"] == [float(strike if is_strike else barrier)]


def test_a_far_expiry_that_can_be_priced_stays(parse):
    expiries = parse("Type;Strike;Expiry\nCall;5;2050-06-17\nCall;5;2050-01-01\nCall;5;2080-06-17\nCall;5;Never")
    assert expiries["turbos"]["expiry"] == ["2050-06-17", None, None, None]


@pytest.mark.parametrize(
    ("header", "cells", "fix"),
    [
        ("Knock-Out erfolgt", ("nein", "ja"), "touched_column=Knock-Out erfolgt"),
        ("Stop loss triggered", ("0", "1"), "touched_column"),
        ("Quanto", ("no", "yes"), "market.quanto"),
        ("Status", ("Active", "Barrier event today"), "knocked out"),
    ],
)
def test_a_flag_that_is_not_known_draws_a_warning(parse, header, cells, fix):
    assert fix in messages(parse(listing(header, *cells)))["column_not_read"]


@pytest.mark.parametrize(("header", "cell"), [("KO Date", "2027-01-15"), ("Quanto", "no")])
def test_a_column_that_says_nothing_new_changes_nothing(parse, header, cell):
    assert parse(listing(header, cell)) == parse(listing())


def test_a_parity_may_stand_twice(parse):
    assert parse("Type;Strike;Parity;Parità\nCall;23000;100;100")["turbos"]["ratio"] == [0.01]


def test_words_that_run_together(parse):
    names = ["OpenEndTurboCall", "MINISHORT DAX", "Turbo24 Long", "Callable Bear Contract"]
    result = parse("Type;Strike\n" + "".join(f"{name};5\n" for name in names))
    assert result["turbos"]["direction"] == ["long", "short"] * 2


def test_headers_in_two_languages_and_thousands_in_chinese(parse):
    turbos = parse('方向Direction,行使價Strike,換股比率\n牛,"25,000","10,000"')["turbos"]
    assert (turbos["strike"], turbos["ratio"]) == ([25_000], [1e-4])


def test_a_nearer_far_date_is_an_open_end_with_a_warning(parse):
    result = parse("Type;Strike;Expiry\nCall;5;2049-12-31")
    assert (result["turbos"]["expiry"], "open_end_assumed" in messages(result)) == ([None], True)


@pytest.mark.parametrize(
    ("old", "new", "option"),
    [
        ("Ent. Ratio^", "CBBCs per unit", "parity_column"),
        ("Ent. Ratio^", "Conv. ratio", "parity_column"),
        ("Call Level", "Trigger level", "barrier_column"),
    ],
)
def test_a_missing_column_names_the_likeliest_header_first(parse, old, new, option):
    assert (
        f"If it is {new!r}, set `{option}`."
        in messages(parse(HKEX.decode("utf-16").replace(old, new)))["column_missing"]
    )
    with pytest.raises(InputError, match="with 'Strike Lvl'"):
        parse(HKEX.decode("utf-16").replace("Strike Level", "Strike Lvl"))


def test_column_numbers_keep_the_first_row_of_a_list_with_no_header(parse):
    assert parse("A,Call,5\nB,Put,6", direction_column="2", strike_column="3")["turbos"]["strike"] == [5, 6]


def test_terms_come_from_the_row_and_else_from_the_options(parse):
    header = "unwind_minutes;Category;reset_day;Reset buffer (%);terms_as_of;position;spread;markup"
    text = listing(header, "60;;15;1.75;18.12.2026;-20'000;0.01;0.02", ";R;;;;;;", ";N;;;;;;", ";;;;;;;")
    options = {"unwind_minutes": 180, "reset_day": 1, "reset_buffer": 0.02, "reset_round_to": 10}
    result = parse(text, terms_as_of="2026-12-21", strike_round_to=0.01, **options)
    turbos = result["turbos"]
    assert turbos["unwind"] == [{"minutes": 60}, NEXT_SESSION, None, {"minutes": 180}]
    assert turbos["barrier_reset"][:2] == [
        {"day": 15, "buffer": 0.0175, "round_to": 10},
        {"day": 1, "buffer": 0.02, "round_to": 10},
    ]
    assert turbos["terms_as_of"] == ["2026-12-18", *["2026-12-21"] * 3]
    assert [turbos[name][0] for name in ("position", "spread", "markup", "strike_round_to")] == [
        -20000,
        0.01,
        0.02,
        0.01,
    ]
    assert (result["errors"], result["warnings"]) == ([], [])


@pytest.mark.parametrize(("other", "is_doubtful"), [("500", True), ("2,5", False)])
def test_a_position_that_may_be_in_thousands_is_warned_of(parse, other, is_doubtful):
    answer = parse(f"direction;strike;position\nlong;23950,5;-120,000\nlong;23900,5;{other}")
    assert answer["turbos"]["position"][0] == -120
    assert ("decimal_mark_assumed" in {warning["code"] for warning in answer["warnings"]}) == is_doubtful


def test_a_cbbc_whose_code_and_date_a_program_has_rewritten(parse):
    answer = parse("CBBC Code,Bull/Bear,Strike,Call Level,Maturity YYMMDD\n61234.0,Bull,495,498,270129")
    assert answer["turbos"]["expiry"] == ["2027-01-28"]


def test_short_positions_as_reports_write_them(parse):
    assert parse(listing("Position", "(20,000)", "500-", "1,500"))["turbos"]["position"] == [-20000, -500, 1500]


def test_another_column_can_settle_the_decimal_mark(parse):
    text = "Bull/Bear\tStrike Level\tEntitlement Ratio^\tDay High\nBull\t25,100\t10,000\t0.051"
    assert [parse(text)["turbos"][name] for name in ("strike", "ratio")] == [[25100], [1e-4]]
    with pytest.raises(InputError, match="decimal_mark"):
        parse("Typ;Basispreis;Zeit\nCall;25.100;17.30")


def test_a_local_knock_out_time_needs_its_zone(parse):
    text = listing("MCE time", "18/12/2026 10:31:05")
    assert "`time_zone`" in messages(parse(text))["column_not_read"]
    turbos = parse(text, time_zone="Asia/Hong_Kong")["turbos"]
    assert (turbos["touched"], turbos["knock_out_time"]) == ([True], ["2026-12-18T10:31:05+08:00"])


@pytest.mark.parametrize(
    ("header", "cell", "field"),
    [
        ("reset_day;reset_buffer", "1.5;0.02", "reset_day"),
        ("reset_day;reset_buffer", "1;2", "reset_buffer"),
        ("unwind_until", "noon", "unwind_until"),
        ("unwind_until;unwind_minutes", "next_session;5", "unwind"),
        *(("terms_json", cell, "terms_json") for cell in ("[1]", "{", '{"strike": 1}', '{"expiry": NaN}')),
    ],
)
def test_a_bad_term_under_its_own_name_costs_the_row(parse, header, cell, field):
    result = parse(listing(header, cell))
    assert (result["turbos"]["id"], [error["field"] for error in result["errors"]]) == ([], [field])


@pytest.mark.parametrize(
    ("options", "fix"),
    [({"reset_day": 1}, "`reset_buffer`"), ({"unwind_minutes": 5, "unwind_until": "next_session"}, "not both")],
)
def test_options_that_do_not_make_a_term(parse, options, fix):
    with pytest.raises(InputError, match=fix):
        parse(listing(), **options)
