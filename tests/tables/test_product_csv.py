"""A book that is written as CSV reads back as the same book."""

import csv
import io
import random

import pytest

from app.schemas.books import CELL_TYPES
from app.tables.products.terms import OBJECTS
from app.tables.products.write import COLUMNS, turbos_csv

IDS = ["007", "Total", "N/A", "a,b;c", '=cmd|"x"', " padded ", "two\nlines", "e\u0301\u200b", "", "# note", 7, 0, None]
WHENS = ["2027-03-19", "2090-01-02", "2027-03-19T13:00:00+01:00", 0.25, 2, {"nights": 5}]


def random_turbo(draw, name):
    def amount(low, high):
        return round(10 ** draw.uniform(low, high), draw.choice([3, 3, 6, 20])) or 1

    side, strike = draw.choice([1, -1]), amount(-2, 5)
    turbo = {"id": name, "direction": "long" if side > 0 else "short", "strike": strike}
    nearest_cent = round(strike, 2) if side * (round(strike, 2) - strike) > 0 else strike
    optional = {
        "barrier": draw.choice([strike * (1 + side * 0.02), nearest_cent]),
        draw.choice(["ratio", "parity"]): amount(-6, 6),
        "expiry": draw.choice(WHENS),
        "horizon": draw.choice(WHENS),
        "fx_rate": amount(-2, 2),
        "minimum_payout": draw.choice([0, 0.001, 1e-7]),
        "dividend_adjustment": draw.random(),
        "monitoring": draw.choice([{"type": "close"}, {"type": "discrete", "times": WHENS}]),
        "touched": False,
        "unwind": draw.choice([{"minutes": 90}, {"until": "next_session"}]),
        "barrier_reset": {"day": draw.randint(1, 31), "buffer": 0.025} | draw.choice([{}, {"round_to": 1.125}]),
        "terms_as_of": "2026-12-18",
        "strike_round_to": amount(-5, 1),
        "position": draw.choice([-1, 1]) * amount(0, 8),
        "spread": amount(-3, 0),
        "markup": -amount(-3, 0),
    }
    turbo |= dict(draw.sample(list(optional.items()), draw.randint(0, len(optional))))
    if draw.random() < 0.3:
        time = draw.choice(["2026-12-18T10:31:05+08:00", "2026-12-17T23:00:00Z", "2026-12-18 10:31+08:00"])
        turbo |= {"touched": True, "knock_out_time": time, "knock_out_spot": strike}
    if "expiry" not in turbo or draw.random() < 0.3:
        turbo["financing_rate"] = draw.choice([0, 0.045, -0.005, draw.uniform(-1, 1)])
    return turbo


def without_nulls(turbo):
    return {name: value for name, value in turbo.items() if value is not None}


@pytest.mark.parametrize("seed", range(80))
def test_a_random_book_reads_back_whole_and_without_warnings(parse, seed):
    draw = random.Random(seed)
    turbos = [random_turbo(draw, name) for name in draw.sample(IDS, draw.randint(1, 5))]
    names = {name for turbo in turbos for name in turbo}

    result = parse(turbos_csv({"type": "turbo"} | {name: [turbo.get(name) for turbo in turbos] for name in names}))

    assert (result["errors"], result["warnings"]) == ([], [])
    expected = [{"barrier": turbo["strike"], "ratio": 1 / turbo.pop("parity", 1)} | turbo for turbo in turbos]
    rows = [dict(zip(result["turbos"], row, strict=True)) for row in zip(*result["turbos"].values(), strict=True)]
    assert list(map(without_nulls, rows)) == list(map(without_nulls, expected))


def test_every_column_of_a_book_can_be_written():
    assert CELL_TYPES.keys() <= {"type", "quote", *COLUMNS, *OBJECTS}
    with pytest.raises(ValueError, match="colour"):
        turbos_csv({"direction": "long", "strike": 1, "colour": "red"})


def test_ordinary_terms_are_plain_columns():
    turbos = {"id": ["A", "B"], "direction": "long", "strike": [100, 1.125], "financing_rate": 0.04}
    data = turbos_csv(turbos | {"unwind": [{"minutes": 60}, None]})
    assert list(csv.reader(io.StringIO(data.decode()))) == [
        ["id", "direction", "strike", "barrier", "ratio", "expiry", "financing_rate", "unwind_minutes"],
        ["A", "long", "100", "100", "1", "", "0.04", "60"],
        ["B", "long", "1.1250", "1.1250", "1", "", "0.04", ""],
    ]
