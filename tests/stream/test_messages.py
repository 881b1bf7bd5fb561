"""What each message does, and what a bad one does not."""

import json
import subprocess
import sys

import pytest

from tests.stream.samples import MODEL, at, book, ladder
from tests.support.server import ROOT


def test_only_changed_rows_are_sent_under_quoting(desk):
    assert desk.open(book(ratio=[1, 1e-6]))["id"] == ["near", "far"]
    assert desk.step(100, at("10:00"))["id"] == []
    assert desk.step(101, at("10:01"))["id"] == ["near"]
    desk.send("update", quoting=None)
    desk.quotes(update=1)
    quotes = desk.step(101, at("10:01"))
    assert (quotes["id"], quotes["sequence"], "bid" in quotes) == (["near", "far"], 5, False)


@pytest.mark.parametrize("ids", [["nächste", ""], [7, 8]])
def test_arrow_says_what_json_says(desk, ids):
    for encoding in ("json", "arrow"):
        desk.open(book(id=ids, position=-10), encoding, encoding=encoding)
        for spot in (96, 96, 99):
            desk.step(spot, at("10:01"), encoding)
    as_json, as_arrow = (
        [{**each, "book": 0, "elapsed_ms": 0} for each in desk.messages if each["book"] == name]
        for name in ("json", "arrow")
    )
    assert as_json == as_arrow


def test_totals_follow_positions(desk):
    assert "totals" not in desk.open(book(), fields=["price", "delta", "vega"], quoting=None)
    desk.send("update", positions={"near": -100, "far": 30}, market={"fx_rate": 2})
    quotes = desk.quotes(update=1)
    for total, name in (("value", "price"), ("delta", "delta"), ("vega", "vega")):
        assert quotes["totals"][total] == pytest.approx(-100 * quotes[name][0] + 30 * quotes[name][1])
    assert quotes["totals"]["hedge"] == pytest.approx(-quotes["totals"]["delta"] / 2)


def test_a_bad_row_is_null_and_voids_the_totals(desk):
    quotes = desk.open(book(strike=[95, -1], position=1))
    assert (quotes["state"], quotes["totals"]["value"]) == (["alive", None], None)
    assert [(each["row"], each["field"]) for each in quotes["errors"]] == [(1, "strike")]
    desk.send("update", positions={"far": None})
    assert desk.quotes(update=1)["totals"]["value"] == quotes["price"][0]


def test_edits_keep_the_hits_of_other_rows(desk):
    desk.open(book())
    desk.tick(96, at("10:01"))
    desk.tick(100, at("10:02"))
    new = {"id": ["new", "hit"], "direction": "short", "strike": [110, 99], "expiry": "2026-12-30"}
    desk.send("update", remove=["far"], add=new)
    desk.send("update", quoting=None)
    quotes = desk.quotes(update=2)
    assert (quotes["id"], quotes["state"]) == (["near", "new", "hit"], ["knocked_out", "alive", "knocked_out"])
    assert desk.knock_outs() == [(["near"], at("10:01"), 96), (["hit"], at("10:02"), 100)]


def test_a_large_book_is_edited_like_a_small_one(desk):
    request = ladder(4000, expiry=["2026-12-18"] * 4000)
    before = desk.open(request)
    new = {"id": [7, "new"], "direction": ["long", "short"], "strike": [90, 110], "expiry": "2026-12-18", "ratio": 0.1}
    desk.send("update", remove=["0", 3999], add=new, quoting=None)
    quotes = desk.quotes(update=1)
    assert quotes["id"] == [*range(1, 3999), "new"]
    assert quotes["price"][7:-1] == before["price"][8:-1]
    assert [quotes["price"][6], quotes["price"][-1]] == pytest.approx([1, 1], abs=0.01)


def test_a_model_that_would_leave_a_row_unwatched_is_refused(desk):
    desk.open(book(unwind=[{"minutes": 30}, None]))
    desk.send("update", model={**MODEL, "jumps": {"type": "merton", "intensity": 1, "mean": -0.01, "std": 0.02}})
    assert desk.error()["errors"][0]["field"] == "turbos.unwind"
    assert desk.step(96, at("10:01"))["state"] == ["knocked_out", "alive"]


def test_a_message_of_megabytes_is_routed_by_a_worker(desk):
    desk.socket.send(json.dumps({"type": "open", "book": "A", **book()}) + " " * 3_000_000)
    assert desk.quotes()["id"] == ["near", "far"]


def test_a_tick_with_two_spots_is_refused(desk):
    desk.open(book())
    desk.socket.send(f'{{"type": "tick", "book": "A", "spot": 50, "spot" : 100, "valuation_time": "{at("10:01")}"}}')
    assert desk.error()["errors"][0]["field"] == "spot"


def test_a_book_may_be_empty(desk):
    assert desk.open(ladder(0), encoding="arrow")["id"] == []
    desk.send("update", add=book()["turbos"])
    assert desk.quotes(update=1)["id"] == ["near", "far"]
    desk.send("update", remove=["near", "far"])
    assert desk.step(90, at("10:01"))["id"] == []


ROW = {"id": "near", "direction": "long", "strike": 90, "expiry": "2026-12-30"}


@pytest.mark.parametrize(
    ("kind", "fields", "field"),
    [
        ("tick", {"spot": 50, "valuation_time": at("09:59")}, "valuation_time"),
        ("tick", {"spot": 50}, "valuation_time"),
        ("tick", {"spot": 50, "valuation_time": "2062-12-18T11:00:00+08:00"}, "valuation_time"),
        ("tick", {"spot": 50, "valuation_time": "2026-12-17T11:00:00"}, "valuation_time"),
        ("tick", {"spot": float("nan"), "valuation_time": at("11:00")}, "spot"),
        ("tick", {"spot": "50", "valuation_time": at("11:00")}, "spot"),
        ("tick", {"spot": 50, "valuation_time": at("11:00"), "low": 60, "high": 55}, "low"),
        ("tick", {"spot": 50, "valuation_time": at("11:00"), "sopt": [0] * 5000}, "sopt"),
        ("update", {"model": {**MODEL, "volatility": 25}}, "model.volatility"),
        ("update", {"model": None}, "model"),
        ("update", {"market": {"spot": 50, "valuation_time": at("09:59")}}, "market.valuation_time"),
        ("update", {"market": {"valuation_time": "2062-12-18T11:00:00+08:00"}}, "market.valuation_time"),
        ("update", {"market": {"calendar": None}}, "market.calendar"),
        ("update", {"market": {"spot": 50}, "remove": ["other"]}, "remove"),
        ("update", {"remove": ["near"], "positions": {"near": 1}}, "positions"),
        ("update", {"add": {**ROW, "strike": [-1]}}, "add.strike"),
        ("update", {"add": {**ROW, "expiry": "soon"}}, "add.expiry"),
        ("update", {"add": {**ROW, "id": None}}, "add.id"),
        ("update", {"add": {}}, "add.direction"),
        ("update", {"fields": ["price"]}, "fields"),
        ("open", book(id=[7, "7"]), "turbos.id"),
        ("open", book(id=["near", None]), "turbos.id"),
        ("open", book() | {"encoding": "xml"}, "encoding"),
        ("open", book() | {"market": {"spot": [1, 2]}}, "market.spot"),
        ("close", {"spot": 1}, "spot"),
        ("tock", {}, "type"),
    ],
)
def test_a_bad_message_leaves_the_book_as_it_was(desk, kind, fields, field):
    desk.open(book())
    desk.send(kind, **fields)
    error = desk.error()
    assert (error["status"], error["errors"][0]["field"]) == (422, field)
    quotes = desk.step(100, at("10:00"))
    assert (quotes["id"], quotes["sequence"], quotes["update"], desk.knock_outs()) == ([], 2, 0, [])


@pytest.mark.parametrize("text", ["", "{", "[]", "null", '{"type": "tick"}', "[" * 9000, b"\xff" * 9000], ids=len)
def test_what_names_no_book_is_refused(desk, text):
    desk.socket.send(text)
    assert (desk.error()["status"], desk.messages[0]["book"]) == (422, None)
    assert desk.open(book())["state"] == ["alive", "alive"]


def test_a_closed_book_is_forgotten_and_others_go_on(desk):
    desk.open(book(), "A")
    desk.open(book(), "B")
    desk.tick(96, at("10:01"))
    desk.send("close")
    desk.tick(96, at("10:02"))
    assert desk.error()["errors"][0]["field"] == "book"
    assert desk.knock_outs() == [(["near"], at("10:01"), 96)]
    assert desk.step(101, at("10:01"), "B")["state"] == ["alive", "alive"]
    assert desk.open(book())["state"] == ["alive", "alive"]


def test_the_example_client_runs(server):
    command = [sys.executable, "examples/stream.py", f"ws://127.0.0.1:{server.port}/v1/stream"]
    lines = subprocess.run(command, cwd=ROOT, env={}, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "2026-12-17T15:00:02+01:00 knocked out at 23945.0 near" in lines
    assert lines[-1].startswith("2026-12-17T15:00:03+01:00 far alive 10.")
