"""Books, risk reports, rolls and a streamed day are answered as release 3f3dd01 answered them.

The files in `3f3dd01/` hold that release's own answers, and are never regenerated. Each case is a list of steps that
run in order, so that later steps are ticks or edits of the first. The cases avoid the answers that have since been
corrected. An answer may have gained fields and warnings, but may have lost none.
"""

import json
from pathlib import Path

import pytest

from tests.support.stream import desk_at

SAVED = Path(__file__).with_name("3f3dd01")
BOOKS, RISKS, ROLLS, STREAM = (
    json.loads((SAVED / f"{name}.json").read_text()) for name in ("books", "risks", "rolls", "stream")
)
ONE_TICK = 0.01 + 1e-9
"""A price that moves within its tolerance can take a bid or an ask over to the next tick."""


def bounds_of(request, default_tolerance=1e-7):
    """How far each field may differ for one certificate. Both answers may be off by what the manual allows."""
    turbos, spot = request["turbos"], request["market"]["spot"]
    ratio = turbos.get("ratio", 1 / turbos.get("parity", 1))
    tolerance = request.get("tolerance", default_tolerance)
    money, coarseness = 2 * tolerance * spot * ratio, max(tolerance / 1e-6, 1)
    return {
        **{name: {"abs": money} for name in ("price", "gap_premium", "intrinsic_value")},
        **{name: {"abs": ONE_TICK * min(1, ratio * 1000)} for name in ("bid", "ask")},
        **{name: {"rel": 2e-3, "abs": 2e-5 * spot * ratio} for name in ("vega", "overnight_vega")},
        **{name: {"abs": 1e-3 * coarseness} for name in ("knock_probability", "knock_probability_held")},
        "theta": {"abs": 2 * money},
        "delta": {"abs": 1e-4 * ratio * coarseness},
        "gamma": {"rel": 1e-2, "abs": ratio / spot * coarseness},
        "leverage": {"rel": 1e-3},
    }


def bounds_of_sums(request, **options):
    """How far each sum over a book's positions may differ."""
    each = bounds_of(request, **options)
    held = sum(abs(position) for position in request["turbos"]["position"])
    sums = {name: bound | {"abs": held * bound["abs"]} for name, bound in each.items() if "abs" in bound}
    sums |= dict.fromkeys(("value", "gap_loss", "mean_gap_loss"), sums["price"]) | {"hedge": sums["delta"]}
    return sums | {name: sums["price"] | {"rel": 2e-4} for name in ("profit", "value_at_risk", "expected_shortfall")}


def differences(then, now, bounds, path="", name=""):
    """Each place where today's answer lacks, or departs from, a part of the saved one."""
    if name == "warnings":
        yield from (f"{path}: {code} is gone" for code in set(then) - {warning["code"] for warning in now})
    elif isinstance(then, dict) and isinstance(now, dict):
        yield from (f"{path}.{key} is gone" for key in then.keys() - now.keys())
        for key in then.keys() & now.keys():
            yield from differences(then[key], now[key], bounds, f"{path}.{key}", key)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, bounds, f"{path}[{index}]", name)
    elif now != (pytest.approx(then, **bounds.get(name, {"rel": 1e-10})) if isinstance(then, float) else then):
        yield f"{path}: was {then}, is {now}"


def assert_as_saved(server, path, steps, bounds):
    for number, step in enumerate(steps):
        answer = server.post(path, step["request"])
        assert list(differences(step["answer"], answer, bounds(step["request"]), f"step {number}")) == []


@pytest.mark.parametrize("case", BOOKS)
def test_a_book_is_priced_as_it_was(server, case):
    assert_as_saved(server, "/v1/books", BOOKS[case], bounds_of)


@pytest.mark.parametrize("case", RISKS)
def test_a_risk_report_is_as_it_was(server, case):
    assert_as_saved(server, "/v1/books/risk", RISKS[case], bounds_of_sums)


@pytest.mark.parametrize("case", ROLLS)
def test_a_list_rolls_as_it_did(server, case):
    assert_as_saved(server, "/v1/books/roll", ROLLS[case], lambda request: {})


def test_a_streamed_day_brings_the_same_messages(server):
    (steps,) = STREAM.values()
    opening = steps[0]["request"]
    bounds, sums = bounds_of(opening, default_tolerance=1e-6), bounds_of_sums(opening, default_tolerance=1e-6)
    # A corrected answer: levels that are brought forward now have the roll's four decimals.
    bounds |= {name: {"abs": 5e-5} for name in ("strike", "barrier")}
    with desk_at(server) as desk:
        for number, step in enumerate(steps):
            desk.socket.send(json.dumps(step["request"]))
            for then in step["answer"]:
                now, totals = desk.receive(), {"totals": then.get("totals")}
                rest = {name: value for name, value in then.items() if name != "totals"}
                assert list(differences(rest, now, bounds, f"step {number}")) == []
                assert list(differences(totals, {"totals": now.get("totals")}, sums, f"step {number}")) == []


def test_the_comparison_notices_each_kind_of_change():
    then = {"price": [1.0, 2.0], "delta": [0.5], "state": ["alive"], "gamma": [0.1], "warnings": ["expired"]}
    now = {"price": [1.0005, 2.002], "state": ["knocked_out"], "gamma": [None], "warnings": [], "new": 1}
    assert sorted(differences(then, now, {"price": {"abs": 1e-3}})) == [
        ".delta is gone",
        ".gamma[0]: was 0.1, is None",
        ".price[1]: was 2.0, is 2.002",
        ".state[0]: was alive, is knocked_out",
        ".warnings: expired is gone",
    ]
