"""The Live view, held to what `/v1/books` and `/v1/books/risk` say of the same hits."""

import csv
import json

import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from app.routes.page import STATIC
from tests.page.desk import EXAMPLES, as_file

ABSENT = "\N{EN DASH}"
PRODUCTS = """id,direction,strike,barrier,ratio,expiry,unwind_minutes,position
plain,long,24000,24000,0.01,2026-12-23,,-5000
window,long,23500,23990,0.01,2026-12-23,5,-7000
gapped,long,23400,23900,0.01,2026-12-23,,-3000
rolling,long,23000,23000,0.01,open end,,-2000
short,short,24500,24500,0.01,2026-12-23,,-4000
"""
# The window opens at 17:28 and runs on to 09:03 on Monday. The evening's price is outside barrier hours.
WEEKEND = """Datum;Uhrzeit;Kurs
18.12.2026;17:27:00;24.040,00
18.12.2026;17:28:00;23.985,50
18.12.2026;17:29:00;24.020,00
18.12.2026;19:00:00;22.000,00
21.12.2026;09:00:00;23.880,00
21.12.2026;09:02:00;23.850,00
21.12.2026;09:04:00;23.800,00
21.12.2026;09:05:00;24.010,00
"""
# Two rows are hit, and the spot comes back.
DIP = "time,spot,other\n17:15:00,24040,24041\n17:15:01,23985,24042\n17:15:02,23980,24043\n17:15:03,24030,24044\n"
# Keeps what the page sends. The first tick at `lostSpot` never arrives, and the connection ends there.
TAP = """lostSpot => {
  const send = WebSocket.prototype.send;
  window.sent = [];
  WebSocket.prototype.send = function (text) {
    const message = JSON.parse(text);
    if (message.type === "tick" && message.spot === lostSpot) {
      lostSpot = null;
      return this.close();
    }
    window.sent.push(message);
    send.call(this, text);
  };
}"""


def load_products(desk):
    desk.go("book")
    desk.enter({"list.long_financing_rate": "5"})
    desk.choose("list.file", PRODUCTS)
    desk.go("live")


def play(desk, ticks, last_spot):
    desk.choose("ticks.file", ticks, "ticks.csv")
    wait_for_the_end(desk, last_spot)


def wait_for_the_end(desk, last_spot):
    expect(desk.page.locator("#live-spot")).to_have_text(f"{last_spot:.2f}")
    expect(desk.status("live")).to_contain_text("No more ticks")


def expect_dead(desk, *names):
    expect(desk.page.locator("#live-quotes .knocked_out [data-column=id]")).to_have_text(list(names))
    for name in names:
        expect(desk.live_cell(name, "ask")).to_have_text(ABSENT)


def book_request(server, example, rate=0.05, **market):
    turbos = server.client.post("/v1/books/parse", params={"long_financing_rate": rate}, content=PRODUCTS).json()[
        "turbos"
    ]
    return {
        "market": example["market"] | market,
        "model": example["model"],
        "turbos": turbos | {"terms_as_of": "2026-12-18"},
        "tolerance": 1e-6,
        "quoting": {"tick_size": 0.01, "spread": 0.01},
    }


def test_a_reload_in_a_run_or_a_visit_to_the_docs_leaves_the_desk_as_it_was(desk):
    page = desk.page
    desk.enter({"forecast.kind": "index", "forecast.start": "2026-01-01"})
    desk.choose("forecast.file", EXAMPLES / "prices.csv")
    load_products(desk)
    desk.enter({"live.speed": "1"})
    desk.choose(
        "ticks.file", DIP + "".join(f"17:{16 + n // 60}:{n % 60:02},24030,1\n" for n in range(800)), "ticks.csv"
    )
    expect(page.locator("#live-clock")).to_contain_text("17:16")
    knock_outs = desk.saved_rows("Save knock-outs")

    page.reload()
    expect(desk.status("live")).to_have_text("Streaming: list.csv")
    expect(page.locator("#live-clock")).not_to_be_empty()
    assert page.locator("#live-clock").inner_text() >= "2026-12-18 17:16"
    expect_dead(desk, "plain", "window")
    assert desk.saved_rows("Save knock-outs") == knock_outs
    expect(desk.live_cell("rolling", "distance")).to_have_text("4.29%")
    expect(desk.status("model-source")).to_contain_text("prices.csv")
    desk.press("Pause")

    desk.go("quote")
    desk.enter({"contract.direction": "short", "contract.strike": "24100", "contract.expiry": "3 nights"})
    price = desk.price()
    page.get_by_role("link", name="API docs").click()
    expect(page.get_by_role("link", name="Back to the desk")).to_be_visible()
    page.go_back()
    desk.wait("diagram")
    assert desk.price() == price == float(next(row[2] for row in desk.rows("#readout") if "(quoted)" in row[0]))
    desk.go("live")
    expect(desk.status("live")).to_have_text("Paused: list.csv")
    expect_dead(desk, "plain", "window")


def test_a_run_follows_the_financing_rates_or_says_that_it_does_not(desk, server, example):
    load_products(desk)
    play(desk, DIP, 24030)
    asks = {}
    for rate in (0.05, -0.3):
        request = book_request(server, example, rate, spot=24030, valuation_time="2026-12-18T17:15:03+01:00")
        asks[rate] = f"{server.post('/v1/books', request)['ask'][3]:.2f}"
    assert asks[0.05] != asks[-0.3]
    expect(desk.live_cell("rolling", "ask")).to_have_text(asks[0.05])

    desk.go("book")
    desk.enter({"list.long_financing_rate": "4,5"})
    desk.go("live")
    expect(desk.status("live")).to_have_text("Still quoting on the earlier terms")
    assert desk.is_dimmed("live")
    desk.press("Long financing rate")
    desk.enter({"list.long_financing_rate": "-30", "market.spot": "22000"})
    desk.go("live")
    expect(desk.live_cell("rolling", "ask")).to_have_text(asks[-0.3])
    expect_dead(desk, "plain", "window")


def test_knock_outs_outlast_a_stop_and_an_edited_option_until_the_trader_says(desk):
    load_products(desk)
    play(desk, DIP, 24030)
    saved = desk.saved("Save knock-outs")
    assert [(row["id"], row["hedge"], row["worst"]) for row in csv.DictReader(saved.splitlines())] == [
        ("plain", "50", "23985"),
        ("window", "70", "23980"),
    ]
    desk.enter({"ticks.spot_column": "other"})
    wait_for_the_end(desk, 24044)
    expect_dead(desk, "plain", "window")
    desk.press("Stop")
    expect(desk.status("live")).to_have_text("Stopped · 2 knock-outs kept")
    desk.press("Run")
    wait_for_the_end(desk, 24044)
    expect_dead(desk, "plain", "window")

    desk.press("Start over")
    desk.press("Forget them")
    expect_dead(desk)
    wait_for_the_end(desk, 24044)
    chooser = desk.page.locator("#knock-outs-file")
    chooser.set_input_files(as_file(saved.replace("23980", "low")))
    expect(desk.page.locator("#question")).to_contain_text('Line 3 has "low" for its worst')
    desk.press("OK")
    chooser.set_input_files(as_file(saved))
    expect_dead(desk, "plain", "window")
    assert desk.saved("Save knock-outs") == saved

    # This is what another tab sends when it loads knock-outs.
    hit = dict.fromkeys(["spot", "worst", "strike", "barrier"], 24500) | {"id": "short", "time": None}
    tell_tabs = "changes => new BroadcastChannel('turboquote /').postMessage(changes)"
    desk.page.evaluate(tell_tabs, {"run.hits": [hit | {"unwind_ends": None}]})
    expect_dead(desk, "short")


def test_a_bad_tick_file_is_an_error_and_the_run_goes_on(desk):
    load_products(desk)
    desk.enter({"live.speed": "1"})
    desk.press("Run")
    desk.wait("live")
    desk.choose("ticks.file", "time,spot\n17:15:00,24000\n17:15:01,oops\n")
    expect(desk.error("ticks.file")).to_contain_text("Line 3, column 'spot' holds 'oops'")
    expect(desk.status("live")).to_have_text("Streaming: list.csv, on the earlier ticks")
    clock = desk.page.locator("#live-clock")
    expect(clock).not_to_have_text(clock.inner_text())

    desk.enter({"live.source": "walk", "market.spot": "22000"})
    expect(desk.messages("live")).to_contain_text("The run keeps its own spot and time")
    assert float(desk.figure("live_spot")) > 23000
    desk.enter({"market.calendar.exchange": ""})
    expect(desk.error("market.calendar.exchange")).to_contain_text("needs an exchange's hours")


def test_the_example_gaps_over_a_close_and_a_tick_file_then_plays_on_the_traders_list(desk):
    page = desk.page
    page.evaluate(TAP, None)
    desk.go("live")
    desk.enter({"live.gap": "-2"})
    desk.press("Run")
    page.wait_for_selector("#live-quotes :is(.up, .down)")
    desk.press("Skip to the close")
    expect(page.locator("#live-clock")).to_contain_text("2026-12-21")
    desk.press("Pause")
    spots = {each["valuation_time"]: each["spot"] for each in page.evaluate("sent") if each["type"] == "tick"}
    expect(page.locator("#live-spot")).to_have_text(f"{[*spots.values()][-1]:.2f}")
    assert spots["2026-12-21T08:00:00.000Z"] == pytest.approx(0.98 * spots["2026-12-18T16:30:00.000Z"], abs=0.01)
    with (STATIC / "examples" / "positions.csv").open() as file:
        dated = {row["id"]: row for row in csv.DictReader(file) if not row["financing_rate"]}
    low, high = min(spots.values()), max(spots.values())
    passed = [
        name
        for name, row in dated.items()
        if (float(row["barrier"]) >= low if row["direction"] == "long" else float(row["barrier"]) <= high)
    ]
    assert sorted(row["id"] for row in desk.saved_rows("Save knock-outs") if row["id"] in dated) == passed != []

    load_products(desk)
    play(desk, DIP, 24030)
    expect(page.locator("#live-count")).to_have_text("5 rows")
    expect(page.locator("#live-source")).to_have_text("Replay of ticks.csv")


def test_a_replay_that_loses_its_connection_ends_where_the_book_does(desk, server, example):
    page = desk.page
    page.evaluate(TAP, 23850)
    load_products(desk)
    desk.enter({"live.speed": "3600"})
    play(desk, WEEKEND, 24010)
    assert [each["type"] for each in page.evaluate("sent")].count("open") == 2
    expect(page.locator("#banner")).to_be_hidden()
    assert [
        [row[name] for name in ("id", "time", "worst", "unwind_ends")] for row in desk.saved_rows("Save knock-outs")
    ] == [
        ["plain", "2026-12-18T17:28:00+01:00", "23985.5", ""],
        ["window", "2026-12-18T17:28:00+01:00", "23850", "2026-12-21T09:03:00+01:00"],
        ["gapped", "2026-12-21T09:00:00+01:00", "23880", ""],
    ]

    request = book_request(server, example, spot=24010, valuation_time="2026-12-21T09:05:00+01:00")
    request["turbos"] |= {
        "touched": [True, True, True, False, False],
        "knock_out_spot": [23985.5, 23850, 23880, None, None],
    }
    book = server.post("/v1/books", request)
    assert book["bid"][1] == 3.5
    for name, bid in zip(book["id"], book["bid"], strict=True):
        expect(desk.live_cell(name, "bid")).to_have_text(f"{bid:.2f}")
    expect(desk.live_cell("rolling", "strike")).to_have_text(f"{23000 * (1 + 0.05 * 3 / 360):.2f}")
    risk = server.post("/v1/books/risk", request | {"moves": [-0.01]})
    expect(page.locator("#live-risk-note")).to_contain_text("09:05:00")
    for name in ("value", "hedge", "hedge_one_for_one", "mean_gap_loss", "value_at_risk", "expected_shortfall"):
        assert desk.number(f"live_{name}") == pytest.approx((risk["totals"] | risk["overnight"])[name], abs=0.51), name
    assert [row[1:3] for row in desk.rows("#live-ladder") if len(row) > 1] == [
        ["1 short", "buy 40"],
        ["1 long", "sell 20"],
    ]

    # This file is as the last release saved it. Revived on Monday, its row still holds the weekend's financing.
    mistrade = "\ufeffid,time,spot,direction,strike,barrier,position\r\n"
    mistrade += "rolling,2026-12-18T17:28:00+01:00,22990,long,23000,23000,-2000\r\n"
    page.locator("#knock-outs-file").set_input_files(as_file(mistrade))
    expect(desk.live_cell("rolling", "ask")).to_have_text(ABSENT)
    desk.wait("live")
    desk.live_cell("rolling", "id").click()
    desk.press("Revive")
    expect(desk.live_cell("rolling", "ask")).to_have_text(f"{book['ask'][3]:.2f}")


def test_the_guard_a_halt_a_rows_own_spread_and_a_revival_hold_through_a_reload(desk):
    page = desk.page
    load_products(desk)
    desk.enter({"stream.max_move": "2"})
    play(desk, DIP.replace("23980", "2398"), 24030)
    expect(desk.messages("live")).to_contain_text("held 1 suspect tick. The last was 2398")
    assert [(row["id"], row["worst"]) for row in desk.saved_rows("Save knock-outs")] == [
        ("plain", "23985"),
        ("window", "23985"),
    ]

    desk.live_cell("plain", "id").click()
    desk.press("Revive")
    expect_dead(desk, "window")
    desk.live_cell("short", "id").click()
    page.get_by_label("Own spread").fill("0.5")
    desk.press("Apply")
    desk.press("Halt")
    expect(desk.live_cell("plain", "bid")).to_have_text(ABSENT)
    page.reload()
    expect(page.locator("#live-no-quotes")).to_contain_text("Halted")
    desk.press("Quote again")
    expect(desk.live_cell("plain", "ask")).not_to_have_text(ABSENT)
    bid, ask = (float(desk.live_cell("short", side).inner_text()) for side in ("bid", "ask"))
    assert 0.5 <= round(ask - bid, 2) <= 0.51
    expect_dead(desk, "window")


def test_a_watcher_follows_the_owners_ticks_edits_and_leaving(desk, server, example):
    request = book_request(server, example)
    request["turbos"]["ratio"] = 0.01
    with connect(server.url.replace("http", "ws") + "/v1/stream", proxy=None) as owner:

        def send(kind, **fields):
            owner.send(json.dumps({"type": kind, "book": "DAX", **fields}))
            while (message := json.loads(owner.recv()))["type"] != "quotes":
                assert message["type"] == "knock_out", message
            return message

        send("open", shared=True, **request)
        desk.go("live/watch")
        expect(desk.status("live")).to_have_text("Watching DAX")
        quotes = send("tick", spot=23995, valuation_time="2026-12-18T17:16:00+01:00")
        expect_dead(desk, "plain")
        expect(desk.live_cell("short", "ask")).to_have_text(f"{quotes['ask'][quotes['id'].index('short')]:.2f}")
        assert desk.rows("#knock-outs") == [["12-18 17:16:00", "23995.00", "sell 50", "plain"]]
        added = {"id": ["new"], "direction": "short", "strike": 24200, "parity": 100, "expiry": "2026-12-23"}
        quotes = send("update", add=added, remove=["gapped"])
        expect(desk.live_cell("new", "bid")).to_have_text(f"{quotes['bid'][quotes['id'].index('new')]:.2f}")
        expect(desk.live_cell("gapped", "bid")).to_have_count(0)

        send("tick", spot=23985, valuation_time="2026-12-18T17:28:00+01:00")
        send("tick", spot=23970, valuation_time="2026-12-18T17:28:30+01:00")
        expect(desk.page.locator("#live-spot")).to_have_text("23970.00")
        _, window = desk.saved_rows("Save knock-outs")
        assert (window["worst"], window["unwind_ends"]) == ("23970", "2026-12-21T09:03:00+01:00")
        # A screen that joins now has missed the knock-out, and its risk report must still see the open window.
        desk.go("models")
        desk.page.reload()
        with desk.page.expect_request("**/v1/books/risk") as asking:
            desk.go("live/watch")
        turbos = asking.value.post_data_json["turbos"]
        assert (turbos["knock_out_spot"][1], turbos["knock_out_time"][1]) == (23970, "2026-12-18T17:28:00+01:00")

        owner.send(json.dumps({"type": "tick", "book": "DAX", "spot": "none"}))
        expect(desk.messages("live")).to_contain_text("refused the owner's tick after 2026-12-18 17:28:30. Spot:")
        while json.loads(owner.recv())["type"] != "error":
            pass
        send("open", shared=True, **request)
        expect_dead(desk)
        expect(desk.messages("live")).not_to_contain_text("refused")
    expect(desk.status("live")).to_contain_text("owner has gone")
    assert desk.is_dimmed("live")


def test_a_dropped_list_of_twenty_thousand_rows_draws_only_those_in_view(desk):
    page = desk.page
    rows = "".join(f"R{row},long,{23_000 - row / 10:.1f},0.01,2026-12-23\n" for row in range(20_000))
    script = "text => { const data = new DataTransfer(); data.items.add(new File([text], 'large.csv')); return data; }"
    desk.go("book")
    transfer = page.evaluate_handle(script, f"id,direction,strike,ratio,expiry\n{rows}")
    page.locator(".drop:visible").dispatch_event("drop", {"dataTransfer": transfer})
    expect(page.locator("#book-summary")).to_have_text("20,000 rows 20,000 priced")
    desk.press("Next")
    assert [row[1] for row in desk.rows("#book-table")] == [f"R{row}" for row in range(50, 100)]

    desk.go("live")
    play(desk, DIP, 24030)
    expect(page.locator("#live-risk-note")).to_contain_text("position")
    page.locator("#live-quotes").evaluate("node => node.scrollTo(0, node.scrollHeight)")
    expect(desk.live_cell("R19999", "barrier")).to_have_text("21000.10")
    assert page.locator("#live-quotes [aria-rowindex]").count() < 30
    page.get_by_label("Find a live id").fill("r12345")
    expect(page.locator("#live-count")).to_have_text("1 of 20,000 rows")
