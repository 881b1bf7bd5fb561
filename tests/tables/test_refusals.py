"""Oversized and corrupt files are refused on purpose, never by a crash."""

import gzip
import random

import pytest

from app.errors import TooLargeError
from engines.errors import InputError
from tests.tables.workbooks import SHEET, rewritten

ROWS = [["id", "direction", "strike"], ["A", "long", 100], ["B", "short", 110.5]]


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.randint(1, 4)):
        start = draw.randrange(len(data) + 1)
        insert = draw.choice([draw.randbytes(2), b'"', b",", b";", b"\n", b"9" * 30, b"", b":1", b"e9"])
        data[start : start + draw.choice([0, 1, 8])] = insert
    return bytes(data)


@pytest.mark.parametrize(
    ("data", "fix"),
    [
        (b"", "empty"),
        (b"direction,strike\n\n", "No rows of data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "Save it as plain xlsx"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"<html><table><tr><td>", "web page"),
        (gzip.compress(random.Random(1).randbytes(900)), "neither text nor a workbook"),
        ("direction,strike".encode("utf-16")[:-1], "not valid utf-16"),
        (b'direction,strike,name\nlong,1,"a\nlong,2,b\nlong,3,c\n', "Line 2 opens a quotation mark"),
        (b"," * 200_000, "Line 1 is over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_say_why(parse, data, fix):
    with pytest.raises(InputError, match=fix):
        parse(data)


def test_an_option_that_does_not_apply_is_not_ignored(parse, sample, xlsx):
    with pytest.raises(InputError, match="Remove `sheet`"):
        parse(sample("plain"), sheet="List")
    with pytest.raises(InputError, match="Remove `encoding`"):
        parse(xlsx(List=ROWS), encoding="cp1252")


def test_too_many_bytes(parse, sample, set_limit):
    set_limit("max_file_bytes", 100)
    with pytest.raises(TooLargeError, match="100 bytes"):
        parse(sample("plain"))


def test_the_row_limit_counts_data_rows_alone(parse, sample, set_limit):
    set_limit("max_rows", 5)
    assert len(parse(sample("hongkong"))["turbos"]["id"]) == 5
    set_limit("max_rows", 4)
    with pytest.raises(TooLargeError, match="4 rows"):
        parse(sample("hongkong"))


def test_a_small_workbook_that_unpacks_to_a_huge_one(parse, xlsx):
    bomb = rewritten(xlsx(List=ROWS), SHEET, lambda xml: xml + b" " * 20_000_000)
    assert len(bomb) < 50_000
    with pytest.raises(TooLargeError, match="unpacks to"):
        parse(bomb)


def test_a_workbook_that_claims_a_far_row(parse, xlsx):
    far = rewritten(xlsx(List=ROWS), SHEET, lambda xml: xml.replace(b'r="C3"', b'r="C2000000000"'))
    with pytest.raises(TooLargeError, match="may span"):
        parse(far)


def test_a_workbook_with_too_many_rows_is_refused_before_its_end(parse, xlsx, set_limit):
    set_limit("max_rows", 10)
    rows = b"<row><c><v>1</v></c></row>" * 2000
    with pytest.raises(TooLargeError, match="10 rows"):
        parse(rewritten(xlsx(List=ROWS), SHEET, lambda xml: xml.replace(b"</sheetData>", rows + b"<")))


def test_huge_styles_in_a_workbook_that_packs_ordinarily(parse, xlsx):
    noise = random.Random(1).randbytes(300_000)
    with pytest.raises(TooLargeError, match="too much room"):
        parse(rewritten(xlsx(List=ROWS), "xl/styles.xml", lambda xml: xml + noise + b"<c/>" * 4_500_000))


def test_xml_entities_are_not_expanded(parse, xlsx):
    doctype = b'<!DOCTYPE worksheet [<!ENTITY n "100">]><worksheet'
    data = rewritten(xlsx(List=ROWS), SHEET, lambda xml: xml.replace(b"<worksheet", doctype))
    with pytest.raises(InputError, match="damaged"):
        parse(data)


def test_a_workbook_that_understates_its_size_is_read_whole(parse, xlsx):
    data = rewritten(xlsx(List=ROWS), SHEET, lambda xml: xml.replace(b"A1:C3", b"A1:A1"))
    assert parse(data)["turbos"]["strike"] == [100, 110.5]


def test_random_damage_gives_whole_rows_or_an_input_error(parse, sample, xlsx):
    draw, workbook = random.Random(7), xlsx(List=ROWS)
    files = [damaged(sample(name), draw) for name in ("plain", "german", "hongkong") for _ in range(100)]
    files += [damaged(workbook, draw) for _ in range(40)]
    files += [rewritten(workbook, SHEET, lambda xml: damaged(xml, draw)) for _ in range(40)]
    read = 0
    for data in files:
        try:
            turbos = parse(data)["turbos"]
        except InputError:
            continue
        read += 1
        assert len({len(column) for column in turbos.values()}) == 1
        assert all(0 < value <= 1e12 for name in ("strike", "barrier", "ratio") for value in turbos[name])
    assert 0 < read < len(files)
