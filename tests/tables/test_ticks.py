"""Files of times and spots."""

from datetime import datetime

import pytest

from app.schemas.desk import TickFile, TickFileOptions
from app.services.desk import tick_file_json
from engines.errors import InputError
from tests.support.server import ROOT

FIRST = datetime.fromisoformat("2026-12-18T17:15:00+01:00").timestamp()
USUAL = TickFileOptions(usual_zone="Europe/Berlin", usual_day="2026-12-18")
ZONE, DAY = "time_zone_assumed", "day_assumed"


def read_ticks(data, options):
    return TickFile.model_validate_json(tick_file_json(data, options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        ("time,spot\n2026-12-18T17:15:00+01:00,24040.5\n2026-12-18T16:15:02.25Z,24041", []),
        ("Export\n\nDatum;Uhrzeit;Kurs\n18.12.2026;17:15;24.040,50\n18.12.2026;17:15:02,25;24.041,00", [ZONE]),
        ("Date\tLast\n12/18/2026 5:15 PM\t24,040.50\n12/18/2026 5:15:02.25 PM\t24,041.00", [ZONE]),
        ("timestamp,price\n1797610500000,24040.5\n1797610502250,24041", []),
        ("time,spot\n46374.71875,24040.5\n46374.718776041667,24041", [ZONE]),
        ("time,spot\n17:15:02.25,24041\n17:15:00,24040.5", [ZONE, DAY, "newest_first"]),
    ],
)
def test_the_usual_ways_to_write_ticks_agree(text, warnings, encoding):
    ticks = read_ticks(text.encode(encoding), USUAL)
    assert (ticks.moment, ticks.spot) == ([FIRST, FIRST + 2.25], [24040.5, 24041])
    assert [each.code for each in ticks.warnings] == warnings


def test_extremes_may_be_left_empty_and_a_zone_may_be_named():
    options = TickFileOptions(time_zone="Asia/Hong_Kong")
    ticks = read_ticks(b"time,spot,low,high\n2026-12-19 00:15,100,,\n2026-12-19 00:16,100,99,101", options)
    assert (ticks.moment[0], ticks.low, ticks.high, ticks.warnings) == (FIRST, [None, 99], [None, 101], [])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2026-12-18 17:16,oops,,,A", "'oops': write a number"),
        ("2026-12-18 17:16,,,,A", "above 0"),
        ("2026-12-18 17:16,-5,,,A", "above 0"),
        ("2026-12-18 17:16,100,102,101,A", "above the high"),
        ("2026-12-18 17:16,100,5,,,A", "6 cells"),
        ("2026-12-18 17:16,100,,,B", "a second underlying"),
        ("2026-12-18 17:14,100,,,A", "before line 2"),
        ("2026-12-18 25:16,100,,,A", "write a date and a time"),
        ("2026-12-18 17:16 EST,100,,,A", "write a date and a time"),
        ("2026-02-30 17:16,100,,,A", "write a date and a time"),
        ("2026-12-18,100,,,A", "write a date and a time"),
        ("17:16,100,,,A", "write a date and a time"),
        ("2027-10-31 02:30,100,,,A", "the clocks change"),
    ],
)
def test_a_bad_row_refuses_the_file_by_its_line(row, message):
    text = f"time,spot,low,high,symbol\n2026-12-18 17:15,100,,,A\n{row}\n2028-01-03 10:00,100,,,A\n"
    with pytest.raises(InputError, match=f"Line 3.*{message}"):
        read_ticks(text.encode(), USUAL)


def test_the_example_runs_over_a_weekend():
    ticks = read_ticks((ROOT / "examples" / "ticks.csv").read_bytes(), TickFileOptions())
    assert ticks.moment[-1] - ticks.moment[0] > 2 * 86_400
    assert ticks.warnings == []
