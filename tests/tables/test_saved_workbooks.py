"""Workbooks as spreadsheets and libraries save them, with their comments, formulas and formats. All are made up.

The ods files in tests/files/vendors, and those named libreoffice, were saved by LibreOffice.
"""

import io
from pathlib import Path

import pytest
import xlsxwriter

from tests.tables.workbooks import as_xls, as_xlsx

VENDORS = Path(__file__).parents[1] / "files" / "vendors"


@pytest.mark.parametrize(
    ("name", "field", "values"),
    [
        ("commented-rate.ods", "financing_rate", [0.045]),
        ("padded-percent.xlsx", "financing_rate", [0.045, 0.005]),
        ("empty-formula.ods", "expiry", [None, "2027-03-19"]),
        ("sparkline.xlsx", "expiry", ["2027-03-19", None]),
    ],
)
def test_what_stands_beside_a_value_does_not_change_it(parse, name, field, values):
    answer = parse((VENDORS / f"list-{name}").read_bytes())
    assert (answer["turbos"][field], answer["errors"]) == (values, [])


@pytest.mark.parametrize("build", [as_xlsx, as_xls])
@pytest.mark.parametrize(
    ("value", "number_format"),
    [(3.5, "0.00_%"), (3.5, "*%0.0"), (0.035, "0.0%_);(0.0%)"), (3.5, '0.0"_%"'), (3.5, r"0.0\%_%"), (0.035, r"\_0%")],
)
def test_padding_in_a_format_is_no_percent_sign(parse, build, value, number_format):
    rows = [["Code", "Type", "Strike", "Financing rate (%)"], [(42, "00000_)"), "Call", 100, (value, number_format)]]
    turbos = parse(build({"List": rows}))["turbos"]
    assert (turbos["id"], turbos["financing_rate"]) == (["00042"], [0.035])


def written_by_xlsxwriter():
    """Row C has a formula with no result, which XlsxWriter saves as 0."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("List")
        sheet.write_row(0, 0, ["id", "direction", "strike", "financing rate (%)", "expiry"])
        for row, name in enumerate("ABCD", start=1):
            sheet.write_row(row, 0, [name, "long", 100 + row])
        sheet.write(1, 3, 4.5, book.add_format({"num_format": "0.00_%"}))
        sheet.write(2, 3, 0.045, book.add_format({"num_format": "0.0%"}))
        sheet.write_formula(3, 3, "=4+0.5")
        sheet.write_formula(4, 3, "=4+0.5", None, 4.5)
        sheet.write_formula(1, 4, '=IF(C2>0,"",1)', None, " ")
        sheet.write(2, 4, "2027-03-19")
        sheet.write_blank(4, 4, None, book.add_format({"bold": True}))
        for cell in ("A1", "B2", "C2", "D2", "E3", "E5"):
            sheet.write_comment(cell, "Raised from 4%")
        sheet.insert_textbox("C3", "007")
        sheet.add_sparkline("G2", {"range": "List!C2:C5"})
        sheet.conditional_format(
            "C2:C5", {"type": "data_bar", "data_bar_2010": True, "min_type": "formula", "min_value": "=$C$2"}
        )
        sheet.data_validation("B2:B5", {"validate": "list", "source": ["long", "short"], "input_message": "100%"})
    return file.getvalue()


def test_xlsxwriters_formulas_count_only_with_a_result(parse):
    answer = parse(written_by_xlsxwriter())
    assert (answer["turbos"]["financing_rate"], answer["turbos"]["expiry"]) == ([0.045] * 3, [None, "2027-03-19", None])
    assert [(error["id"], "not calculated" in error["message"]) for error in answer["errors"]] == [("C", True)]


@pytest.mark.parametrize("ending", ["ods", "xlsx", "xls"])
def test_the_same_sheet_saved_by_libreoffice(parse, ending):
    """LibreOffice keeps the 0 that XlsxWriter left in row C as that formula's result."""
    answer = parse((VENDORS / f"list-libreoffice.{ending}").read_bytes())
    assert answer["turbos"]["financing_rate"] == [0.045, 0.045, 0, 0.045]
    assert (answer["turbos"]["expiry"], answer["errors"]) == ([None, "2027-03-19", None, None], [])
