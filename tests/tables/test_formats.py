"""However a table was saved, it gives the same values."""

import csv
import io
import random
from datetime import date, timedelta

import pytest

from app.tables.cells import Column, Unreadable
from app.tables.values.dates import read_dates
from app.tables.values.numbers import read_numbers
from engines.errors import InputError


def column(*cells):
    return Column("Value", cells, range(2, len(cells) + 2))


@pytest.mark.parametrize("seed", range(60))
def test_a_random_book_survives_a_random_dialect(parse, seed):
    draw = random.Random(seed)
    mark, thousands = draw.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    date_format = draw.choice(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y"])
    book = {
        "id": [f"0{draw.randrange(10**6)}é" for _ in range(20)],
        "direction": draw.choices(["long", "short"], k=20),
        "strike": [round(10 ** draw.uniform(0, 7), 2) for _ in range(20)],
        "expiry": [date(2027, 1, 25) + timedelta(17 * row) for row in range(20)],
    }
    written = book | {
        "strike": [f"{x:,.2f}".translate({ord(","): thousands, ord("."): mark}) for x in book["strike"]],
        "expiry": [day.strftime(date_format) for day in book["expiry"]],
    }
    names = draw.sample(list(book), k=4)
    rows = [names, *zip(*(written[name] for name in names), strict=True)]
    for filler in draw.sample([[], [""] * 4, ["null"] * 4, names], k=2):
        rows.insert(draw.randrange(1, len(rows)), filler)
    output = io.StringIO()
    csv.writer(
        output,
        delimiter=draw.choice(",;\t|"),
        lineterminator=draw.choice(["\n", "\r\n", "\r"]),
        quoting=draw.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    ).writerows([["Turbos, all; of today"], [], *rows, [], ["* indicative"]])
    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])

    result = parse(output.getvalue().encode(encoding))

    book["expiry"] = [day.isoformat() for day in book["expiry"]]
    assert {name: result["turbos"][name] for name in book} == book
    assert result["errors"] == []


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["$1,234.50", "HK$ 5", "'7.5", "null"], [1234.5, 5, 7.5, None]),
        (["2,395E+04", "\u22120,5", "\uff11\uff12"], [23950, -0.5, 12]),
    ],
)
def test_numbers(cells, expected):
    assert read_numbers({"x": column(*cells)}, None)["x"] == expected


@pytest.mark.parametrize("cell", ["1,23,4", "12 5", "ca. 12", "1.2K", "1_000", ".", "1.2.3", "12,5", "0x10"])
def test_what_is_not_clearly_a_number_is_not_read(cell):
    assert isinstance(read_numbers({"x": column("1.5", "2.5", cell)}, None)["x"][2], Unreadable)


def test_one_misprint_does_not_settle_the_decimal_mark():
    with pytest.raises(InputError, match="decimal_mark"):
        read_numbers({"strike": column("23,950", "24,100", "24,20"), "ratio": column("0.01")}, None)


@pytest.mark.parametrize(
    "cell",
    [
        *("2027-03-05", "2027/3/5", "20270305", "05.03.27", "5. März 2027", "5 mars 2027", "05-mrt-2027"),
        *("Mar 05, 2027", "Friday, March 5th, 2027", "05MAR2027", "2027-03-05T00:00:00-05:00"),
        *("2027年3月5日", "2027年03月05日(金)", "2027. 3. 5.", "116/03/05", "5 de marzo de 2027", "5 marca 2027 r."),
        *("20270305173000", "1804204800000", "1804201200"),
        *("05.03.2027 17:30 Uhr", "46451", 46451.0, 20270305.0, "1804248000"),
    ],
)
def test_dates(cell):
    assert read_dates(column(cell), None).days == [date(2027, 3, 5)]


def test_one_date_settles_the_order_of_the_rest():
    assert read_dates(column("01/02/2027", "13/02/2027"), None).days[0] == date(2027, 2, 1)
    assert read_dates(column("01/02/2027", "02/13/2027"), None).days[0] == date(2027, 1, 2)
    assert read_dates(column("01.02.2027", "02.13.2027"), None).days[0] == date(2027, 1, 2)
    with pytest.raises(InputError, match="date_order"):
        read_dates(column("01/02/2027", "13/02/2027", "14/02/2027", "02/13/2027"), None)


def test_an_assumed_code_page_is_mentioned_where_it_shows(parse):
    data = "id,direction,strike\nЩит,long,5".encode("cp1251")
    assert "encoding_assumed" in [warning["code"] for warning in parse(data)["warnings"]]
    assert parse(data, encoding="cp1251")["turbos"]["id"] == ["Щит"]


def test_a_row_of_units_is_read_with_the_header(parse):
    result = parse("direction,strike,financing rate\n,EUR,%\nlong,5,0.2")
    assert (result["turbos"]["financing_rate"], result["errors"]) == ([0.002], [])


@pytest.mark.parametrize("cell", ["#N/A", "=B2*1.02", True, date(2027, 1, 2)])
def test_a_workbook_cell_without_a_number_does_not_pass_for_empty(parse, xlsx, cell):
    result = parse(xlsx(List=[["Type", "Strike", "Barrier"], ["Call", 100, cell]]))
    assert [error["field"] for error in result["errors"]] == ["barrier"]


def test_several_sheets_need_the_option(parse, xlsx):
    data = xlsx(DAX=[["Type", "Strike"], ["Call", 24000]], CAC=[["Type", "Strike"], ["Call", 8000]])
    with pytest.raises(InputError, match=r"'DAX', 'CAC'.*`sheet`"):
        parse(data)
    assert parse(data, sheet="cac")["turbos"]["strike"] == [8000]
