"""Lists that hold several underlyings, issuers or days, and lists of Hong Kong's CBBCs. All values are made up."""

from pathlib import Path

import pytest

from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list, split_product_list
from app.tables.products.read import read_products
from engines.errors import InputError

FILES = Path(__file__).parents[1] / "files"
MASTER = (FILES / "master.csv").read_bytes()
RATES = {"long_financing_rate": 0.04, "short_financing_rate": 0}
MONTHLY = """CBBC Code,Trade Date,Closing Price,Issuer,Bull/Bear,CBBC Category,Last Trading Date,Maturity Date,MCE,\
Strike Level,Call Level,Ent. Ratio
60001,2026-12-16,0.051,AA,Bull,R,2026-12-17,2027-01-29,Y,25100,25200,10000
60001,2026-12-17,0.012,AA,Bull,R,2026-12-17,2027-01-29,Y,25100,25200,10000
60002,2026-12-16,0.080,BB,Bear,R,-,2027-01-29,N,26600,26500,10000
60002,2026-12-17,0.110,BB,Bear,R,-,2027-01-29,N,26600,26500,10000
60003,2026-12-17,0,AA,Bear,R,2027-01-04,2027-01-29,Y,26800,26700,10000
"""


def split(content, *extra, **options):
    data = content.encode() if isinstance(content, str) else content
    return split_product_list(data, ProductListOptions(**RATES, **options), extra).model_dump(mode="json")


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def test_each_book_is_what_its_underlying_alone_gives(parse):
    answer = split(MASTER)
    assert (list(answer["books"]), answer["errors"], answer["warnings"]) == (["DAX", "ALPHA", "BETA"], [], [])
    for name, turbos in answer["books"].items():
        assert turbos == parse(MASTER, underlying=name, **RATES)["turbos"]


def test_extra_columns_come_as_text_even_if_they_play_a_role():
    extra = split(MASTER, "Desk,WKN", "5")["extra"]
    assert extra["ALPHA"] == {"Desk": ["Shares"] * 2, "WKN": ["XX3B11", "XX3B12"], "5": ["45,00", "55,00"]}
    whole = parse_product_list(MASTER, ProductListOptions(underlying="beta"), ["desk"])
    assert whole.extra == {"desk": ["Shares"]}
    with pytest.raises(InputError, match=r"No column is called 'Book'.*'Desk'"):
        split(MASTER, "Book")


def test_the_route_splits(server):
    query = "split=underlying&extra_columns=Desk&extra_columns=WKN&long_financing_rate=0.04&short_financing_rate=0"
    assert server.client.post(f"/v1/books/parse?{query}", content=MASTER).json() == split(MASTER, "Desk", "WKN")


def test_a_bad_row_keeps_its_id_and_its_underlying():
    rows = ["A,BA,long,90,x", "B,ba,long,oops,y", "C,BAE,long,9,z", "D,,long,9,z", "E,BA,long,1,000,z"]
    answer = split("\n".join(["id,underlying,direction,strike,note", *rows]), "note")
    assert {name: book["id"] for name, book in answer["books"].items()} == {"BA": ["A"], "BAE": ["C"]}
    assert answer["extra"] == {"BA": {"note": ["x"]}, "BAE": {"note": ["z"]}}
    errors = [(each["row"], each["id"], each.get("underlying"), each["field"]) for each in answer["errors"]]
    assert errors == [(1, "B", "BA", "strike"), (3, "D", None, "underlying"), (4, "E", None, "row")]


def test_a_list_that_names_no_underlying_cannot_be_split():
    with pytest.raises(InputError, match="underlying_column"):
        split("direction,strike\nlong,100")


def test_each_product_knows_its_place_in_the_file():
    products = read_products(b"\xef\xbb\xbfTitle\n\n" + MASTER, ProductListOptions(underlying="ALPHA"))
    table = products.table
    assert [table.lines[row] for row in products.rows] == [6, 8]
    assert (table.header.line, table.columns["strike"].index, table.columns["barrier"].index) == (3, 4, 5)
    assert (table.format.delimiter, table.format.encoding) == (";", "utf-8-sig")


@pytest.mark.parametrize(
    ("options", "touched"),
    [
        ({"day": "2026-12-16"}, {"60001": False, "60002": False}),
        ({"day": "2026-12-17"}, {"60001": True, "60002": False, "60003": False}),
        ({"day": "2026-12-16", "issuer": "aa"}, {"60001": False}),
        ({"issuer": "AA"}, {"60001": True, "60003": False}),
    ],
)
def test_a_cbbc_is_not_hit_before_the_day_of_its_call(parse, options, touched):
    turbos = parse(MONTHLY, **options)["turbos"]
    assert dict(zip(turbos["id"], turbos["touched"], strict=True)) == touched


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MONTHLY, {"issuer": "CC"}, "one of 'AA', 'BB'"),
        (MONTHLY, {"day": "2026-12-18"}, "one of 2026-12-16, 2026-12-17"),
        (MASTER, {"day": "2026-12-18"}, "trade_date_column"),
        (MASTER, {"issuer": "AA"}, "issuer_column"),
    ],
)
def test_a_choice_that_the_file_lacks_is_refused(parse, text, options, message):
    with pytest.raises(InputError, match=message):
        parse(text, **options)


def test_calls_end_on_the_trading_day_before_maturity(parse):
    """Good Friday and Easter Monday of 2027 are 26 and 29 March."""
    data = (FILES / "vendors" / "list-cbbc-maturity.csv").read_bytes()
    answer = parse(data)
    assert (answer["turbos"]["expiry"], codes(answer)) == (["2027-01-28", "2027-03-25"], ["expiry_before_maturity"])
    as_written = parse(data, expiry_column="Maturity Date")
    assert (as_written["turbos"]["expiry"], codes(as_written)) == (["2027-01-29", "2027-03-30"], [])
    for header in (b"expiry", b"Final valuation date"):
        assert parse(data.replace(b"Maturity Date", header))["turbos"] == as_written["turbos"]


def test_a_brokers_list_gives_the_last_trading_days_that_it_states(parse):
    turbos = parse((FILES / "vendors" / "list-futu.csv").read_bytes(), parity_column="conversion_ratio")["turbos"]
    assert (turbos["barrier"], turbos["expiry"]) == ([25500, 25100], ["2027-04-28", "2028-03-29"])


@pytest.mark.parametrize(
    ("header", "cell", "expiry"),
    [
        ("Maturity (YY-MM-DD)", "27-04-29", "2027-04-29"),
        ("Maturity (D-M-Y)", "05-04-27", "2027-04-05"),
        ("Expiry mm/dd/yyyy", "05/04/2027", "2027-05-04"),
        ("Échéance (JJ/MM/AA)", "05/04/27", "2027-04-05"),
        ("到期日(年/月/日)", "27/04/05", "2027-04-05"),
        ("Expiry (DD/MM/YYYY)", "04/29/2027", "2027-04-29"),
    ],
)
def test_a_header_may_state_the_order_of_its_dates(parse, header, cell, expiry):
    assert parse(f"Type,Strike,{header}\nCall,100,{cell}")["turbos"]["expiry"] == [expiry]


@pytest.mark.parametrize(
    ("options", "quotes"),
    [({"day": "2026-12-16"}, [0.051, 0.08]), ({"day": "2026-12-17"}, [0.012, 0.11, None]), ({}, [0.012, 0.11, None])],
)
def test_a_closing_price_is_the_quote(parse, options, quotes):
    assert parse(MONTHLY, **options)["turbos"]["quote"] == quotes


def test_an_earlier_days_price_is_no_quote(parse):
    lines = MONTHLY.splitlines()
    assert parse("\n".join([*lines[:2], *lines[3:5]]))["turbos"]["quote"] == [None, 0.11]


def test_a_bid_and_an_ask_give_their_middle(parse):
    rows = ["1,10;1,30", "1,10;-", "0;0,01", "1,30;1,10", "sold out;1,00"]
    text = "\n".join(["Typ;Basispreis;Preis;Geld;Brief", *(f"Call;100;7;{row}" for row in rows)])
    answer = parse(text)
    assert (answer["turbos"]["quote"], answer["errors"]) == ([1.2, None, None, None, None], [])
    assert codes(answer).count("column_not_read") == 2
    assert parse(text, quote_column="Preis")["turbos"]["quote"] == [7] * 5
    assert [(each["row"], each["field"]) for each in parse(text, bid_column="Geld")["errors"]] == [(4, "quote")]
