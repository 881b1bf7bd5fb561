"""The risk of many books under the same scenarios, against each book's single report."""

import asyncio
import json
import math
import random

import numpy as np
import pytest

from app.books.risk_batch import risk_batch
from app.schemas.risk_batch import RiskBatchReport
from app.services.job import Job
from engines.errors import InputError
from tests.service.test_risk import DATED, JUMP, MODEL, TERMS, TOMORROW, random_request, request_of, rows_of
from tests.support.pricing import InlinePool, codes, risk

SMALL = request_of([{"id": "A", "direction": "long", "strike": 99, "position": -10, **DATED}])


def answer_to(body):
    text = asyncio.run(risk_batch(Job(InlinePool()), body.encode()))
    RiskBatchReport.model_validate_json(text)
    return json.loads(text)


def batch(books, count=None, confidence=0.99, **scenarios):
    count = count or len(next(iter(next(iter(scenarios.values())).values())))
    return answer_to(
        json.dumps({"books": books, "scenarios": {"id": [*range(count)], **scenarios}, "confidence": confidence})
    )


def gaps_of(request, moves, name):
    return np.array([gap[name] for gap in risk(request | {"moves": list(moves)})["gaps"]])


def test_a_batch_is_the_sum_of_its_books_reports_at_the_same_moves():
    books, draw = {f"U{seed}": random_request(seed) for seed in (1, 3, 5, 6)}, np.random.default_rng(1)
    moves = {name: (0.02 * draw.standard_t(4, 1000)).clip(-0.3, 0.3).tolist() for name in books}
    report = batch(books, moves=moves)

    profits = {name: gaps_of(books[name], moves[name], "profit") for name in books}
    whole = sum(profits.values())
    tail = np.argsort(whole)[:10]
    assert report["profit"] == pytest.approx(whole, abs=1e-9)
    assert [each["id"] for each in report["worst"]] == tail.tolist()
    assert (report["value_at_risk"], report["expected_shortfall"]) == pytest.approx(
        (-whole[tail].max(), -whole[tail].mean())
    )
    for name, book in report["books"].items():
        alone = risk(books[name])
        assert (book["totals"], book["overnight"]) == (alone["totals"], alone["overnight"])
        assert book["shortfall"] == pytest.approx(-profits[name][tail].mean())
        listed = sum(row["gap_loss"] for row in report["rows"] if row["book"] == name)
        assert listed == pytest.approx(gaps_of(books[name], moves[name], "gap_loss")[tail].mean(), abs=1e-9)
    assert report["value"] == pytest.approx(sum(book["totals"]["value"] for book in report["books"].values()))
    assert report["mean_gap_loss"] == pytest.approx(
        sum(risk(each)["overnight"]["mean_gap_loss"] for each in books.values())
    )


def test_the_rows_are_the_fifty_that_lose_most_in_the_tail():
    rows = [
        row | {"id": f"R{place}", "position": -abs(row["position"])}
        for place, row in enumerate(rows_of(random.Random(1), DATED, 80, side=1))
    ]
    report = batch(
        {"one": request_of(rows[:40]), "two": request_of(rows[40:])},
        confidence=0.5,
        moves={"one": [0, -0.1, -0.05, 0], "two": [0, -0.1, -0.05, 0]},
    )
    losses = {
        row["id"]: -row["position"] * 0.1 * (max(row["strike"] - 90, 0) + max(row["strike"] - 95, 0)) / 2
        for row in rows
    }
    largest = sorted(losses, key=losses.get, reverse=True)[:50]
    assert [(row["id"], row["gap_loss"]) for row in report["rows"]] == [
        (name, pytest.approx(losses[name])) for name in largest
    ]
    assert all(row["id"] == f"R{row['row'] + 40 * (row['book'] == 'two')}" for row in report["rows"])


def test_gaps_are_in_standard_deviations_of_the_night_with_its_jump_and_event():
    night = {"volatility": 0.15, "jump": JUMP, "events": [{"at": TOMORROW, "move": 0.03}]}
    chance, mean, std = JUMP.values()
    size = math.sqrt(0.15**2 / 252 + 0.03**2 + chance * std**2 + chance * (1 - chance) * mean**2)
    request = request_of(list(rows_of(random.Random(2), TERMS[1], 3)), model=MODEL | {"overnight": night})
    gaps = [-3, -0.5, None, 2]
    for dividend in (0, 2):
        request["market"]["dividends"] = [{"at": TOMORROW, "amount": dividend}]
        report = batch({"A": request}, gaps={"A": gaps})
        moves = [math.expm1(size * (gap or 0)) - dividend / 100 for gap in gaps]
        assert report["profit"] == pytest.approx(gaps_of(request, moves, "profit"), abs=1e-8)
        assert codes(report) == {"scenarios_incomplete"}


def test_a_gap_beyond_any_move_is_cut_with_a_warning():
    report = batch({"A": SMALL}, gaps={"A": [-1000, 1000]})
    assert report["profit"] == pytest.approx(gaps_of(SMALL, [-0.99, 4], "profit"))
    assert "gaps_cut" in codes(report["books"]["A"])


def test_a_bad_book_or_row_fails_alone():
    bad_row = SMALL | {
        "turbos": SMALL["turbos"]
        | {"id": ["A", "B"], "strike": [99, math.nan], "direction": "long", "position": -10, **DATED}
    }
    books = {"sound": SMALL, "bad row": bad_row, "no model": SMALL | {"model": None}, "no list": SMALL, "no book": 7}
    report = batch(books, moves={name: [-0.05] for name in [*books, "stray"] if name != "no list"})
    fields = {name: book["error"]["errors"][0]["field"] for name, book in report["books"].items() if "error" in book}
    assert fields == {"no model": "model", "no list": "scenarios.moves.no list", "no book": "body"}
    assert [error["row"] for error in report["books"]["bad row"]["errors"]] == [1]
    assert report["profit"] == pytest.approx(2 * gaps_of(SMALL, [-0.05], "profit"))
    assert codes(report) == {"books_left_out", "rows_left_out", "unused_input"}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"books": {}}, "books"),
        ({"books": [SMALL]}, "books"),
        ({"scenarios": {"id": [1]}}, "scenarios.moves"),
        ({"scenarios": {"id": [1], "moves": {"A": [0]}, "gaps": {"A": [0]}}}, "scenarios.moves"),
        ({"scenarios": {"id": [1, 2], "gaps": {"A": [0]}}}, "scenarios.gaps.A"),
        ({"scenarios": {"id": [1], "moves": {"A": [-5]}}}, "scenarios.moves.A.0"),
        ({"scenarios": {"id": [], "moves": {"A": []}}}, "scenarios.id"),
        ({"confidence": 99}, "confidence"),
    ],
)
def test_a_bad_request_names_its_field(change, field):
    with pytest.raises(InputError) as caught:
        answer_to(json.dumps({"books": {"A": SMALL}, "scenarios": {"id": [1], "moves": {"A": [0]}}} | change))
    assert [fault.field for fault in caught.value.faults] == [field]


def test_two_books_of_one_name_are_refused():
    body = json.dumps({"books": {"A": SMALL, "B": SMALL}, "scenarios": {"id": [1], "moves": {"A": [0]}}})
    with pytest.raises(InputError, match="twice"):
        answer_to(body.replace('"B"', '"A"'))


def test_hundreds_of_books_go_over_the_workers(server):
    names = [f"U{number}" for number in range(201)]
    scenarios = {"id": ["calm", "crash"], "moves": dict.fromkeys(names, (0, -0.05))}
    report = server.post("/v1/books/risk/batch", {"books": dict.fromkeys(names, SMALL), "scenarios": scenarios})
    assert list(report["books"]) == names and report["worst"][0]["id"] == "crash"
    assert report["profit"] == pytest.approx(201 * gaps_of(SMALL, [0, -0.05], "profit"))
