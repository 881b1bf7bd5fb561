"""The three kinds of workbook read alike, and within the same limits."""

import pickle
import random
from datetime import date, datetime
from pathlib import Path

import pytest

from app.errors import TooLargeError, problem_document
from engines.errors import InputError
from tests.tables.workbooks import SHEET, as_ods, as_xls, as_xlsx, packed, rewritten, unpacked

HEADER = ["Type", "Strike", "Expiry"]
DATED = [HEADER, ["Call", 100, date(2027, 1, 15)]]
each_kind = pytest.mark.parametrize("build", [as_xlsx, as_xls, as_ods])


@each_kind
def test_ids_percentages_and_dates_are_kept(parse, build):
    rows = [
        [],
        [None, "Turbos"],
        [None, "Code", "Type", "Strike", "Expiry", "Financing rate (%)"],
        [None, (42, "00000"), "Call", 1.234, datetime(2027, 1, 2, 17, 30), (0.035, "0.0%")],
        [None, 61234, "Put", "1,5", 46451, 3.5],
        [None, "0007", "Put", 24000, None, (3.5, '0.0"%"')],
        [None, "bad", "Put", "x"],
    ]
    result = parse(build({"Cover": [["Read me"]], "Empty": [], "List": rows, "Old": rows}, hidden=["Old"]))
    turbos = result["turbos"]
    assert turbos["id"] == ["00042", "61234", "0007"]
    assert turbos["strike"] == [1.234, 1.5, 24000]
    assert turbos["expiry"] == ["2027-01-02", "2027-03-05", None]
    assert turbos["financing_rate"] == [0.035] * 3
    assert "Line 7" in result["errors"][0]["message"]


@each_kind
def test_an_error_does_not_pass_for_an_open_end(parse, build):
    result = parse(build({"List": [*DATED, ["Call", 100, "#N/A"]]}))
    assert [(error["row"], error["field"]) for error in result["errors"]] == [(1, "expiry")]


@each_kind
def test_merged_cells_count_in_each_row(parse, build):
    rows = [[*HEADER, "Quote"], [None, None, None, "Bid"], DATED[1], [None, 101], [], [None, 102], ["Put", 103]]
    merges = [(0, 1, 0), (0, 1, 1), (0, 1, 2), (2, 5, 0), (2, 3, 2)]
    result = parse(build({"List": rows}, merges=merges))
    assert result["turbos"]["direction"] == ["long", "long", "long", "short"]
    assert (result["turbos"]["expiry"], result["errors"]) == (["2027-01-15", "2027-01-15", None, None], [])


@each_kind
def test_the_1904_epoch(parse, build):
    turbos = parse(build({"List": [*DATED, ["Call", 100, 44940]]}, from_1904=True))["turbos"]
    assert turbos["expiry"] == ["2027-01-15"] * 2


def test_strict_ooxml(parse):
    parts = unpacked(as_xlsx({"List": [[*HEADER, "Financing rate"], [*DATED[1], (0.3, "0%")]]}))
    for old, new in {
        b"schemas.openxmlformats.org/spreadsheetml/2006/main": b"purl.oclc.org/ooxml/spreadsheetml/main",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
        b't="n"><v>46402<': b't="d"><v>2027-01-15T00:00:00.000<',
    }.items():
        assert any(old in xml for xml in parts.values())
        parts = {name: xml.replace(old, new) for name, xml in parts.items()}
    turbos = parse(packed(parts))["turbos"]
    assert (turbos["expiry"], turbos["financing_rate"]) == (["2027-01-15"], [0.3])


def test_an_uncalculated_formula_spoils_its_own_cell_alone(parse):
    rows = [HEADER, ["Call", "=50*2", '=""'], ["Call", 100, "=TODAY()"]]
    parts = unpacked(as_xlsx({"List": rows, "Notes": [["=1+1"]]}))
    parts[SHEET] = parts[SHEET].replace(b"50*2</f><v />", b"50*2</f><v>100</v>").replace(b'"C2"', b'"C2" t="str"')
    result = parse(packed(parts))
    assert (result["turbos"]["strike"], result["turbos"]["expiry"]) == ([100], [None])
    assert [(error["row"], error["field"]) for error in result["errors"]] == [(1, "expiry")]


def test_a_csv_file_alone_in_a_zip_archive(parse, sample):
    assert parse(packed({"LIST.CSV": sample("hongkong")})) == parse(sample("hongkong"))
    with pytest.raises(InputError, match="Unpack it"):
        parse(packed({"a.csv": sample("plain"), "b.csv": sample("plain")}))


def too_wide(**others):
    """A workbook whose first sheet has a value in the last column of each of many rows."""
    rows = as_xlsx({"Far": [[1, 2]] * 1300, **others})
    return rewritten(rows, SHEET, lambda xml: xml.replace(b'r="B', b'r="XFD'))


@pytest.mark.parametrize("stray", ["XFD5000", "Z1048576"])
def test_a_stray_far_cell_changes_nothing(parse, stray):
    saved = (Path(__file__).parents[1] / "files" / "release-1.0.0" / "formatted.xlsx").read_bytes()
    row = f'<row r="{stray.lstrip("XFDZ")}"><c r="{stray}" t="inlineStr"><is><t>-</t></is></c></row></sheetData>'
    far = rewritten(saved, SHEET, lambda xml: xml.replace(b"</sheetData>", row.encode()))
    assert parse(far) == parse(saved)


def test_far_cells_are_refused_before_memory_is_set_aside(parse):
    far = too_wide()
    repeated = rewritten(
        as_ods({"Far": DATED}),
        "content.xml",
        lambda xml: xml.replace(b"<table:table-row>", b'<table:table-row table:number-rows-repeated="9000000">'),
    )
    for data in (far, repeated):
        with pytest.raises(TooLargeError, match="may span") as refusal:
            parse(data)
        # As it comes back from a worker.
        assert problem_document(pickle.loads(pickle.dumps(refusal.value))).status == 413


def test_far_cells_on_another_sheet_only_draw_a_warning(parse):
    result = parse(too_wide(List=DATED))
    assert (result["turbos"]["strike"], result["warnings"][0]["code"]) == ([100], "sheets_skipped")


def with_shared_strings(cells, strings, claimed=1):
    parts = unpacked(as_xlsx({"List": DATED}))
    parts[SHEET] = parts[SHEET].replace(b"</sheetData>", cells + b"</sheetData>")
    return packed(parts | {"xl/sharedStrings.xml": f'<sst uniqueCount="{claimed}"><si><t>{strings}</t></si></sst>'})


def test_shared_strings_are_read_within_limits(parse):
    row = b'<row><c t="s"><v>0</v></c><c><v>7</v></c></row>'
    assert parse(with_shared_strings(row, "Put" + " " * 50))["turbos"]["direction"] == ["long", "short"]
    with pytest.raises(TooLargeError, match="too much text"):
        parse(with_shared_strings(row * 500, "x" * 1_000_000))
    with pytest.raises(TooLargeError):
        parse(with_shared_strings(row, "Put", claimed=10**12))


@each_kind
def test_too_many_sheets(parse, build):
    with pytest.raises(TooLargeError, match="100 sheets"):
        parse(build({f"S{index}": [] for index in range(101)}))


def test_random_damage_gives_rows_or_an_input_error(parse):
    draw, outcomes = random.Random(2), set()

    def damaged(data):
        data = bytearray(data)
        for _ in range(3):
            data[draw.randrange(len(data))] = draw.choice(b"09Z\0\xff")
        return bytes(data)

    binary, text = as_xls({"List": DATED}), as_ods({"List": DATED})
    for _ in range(60):
        for data in (damaged(binary), rewritten(text, "content.xml", damaged)):
            try:
                outcomes.add(len(parse(data)["turbos"]["strike"]) <= 1)
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


@each_kind
def test_a_translation_beside_the_table_is_passed_over_with_a_warning(parse, build):
    chinese = [["牛/熊", "行使價", "到期日"], ["牛", 200, date(2027, 1, 15)]]
    for sheets in ({"English": DATED, "中文": chinese}, {"中文": chinese, "English": DATED}):
        reply = parse(build(sheets))
        assert reply["turbos"]["strike"] == [100]
        assert "sheets_skipped" in [warning["code"] for warning in reply["warnings"]]
    with pytest.raises(InputError, match="Several sheets"):
        parse(build({"Longs": DATED, "Shorts": [["Type", "Strike price"], ["Put", 120]]}))
