"""The live view, held to what `/v1/books` and `/v1/books/risk` say of the same hits."""

import csv
import io
from pathlib import Path

import pytest
from playwright.sync_api import expect

from app.routes.page import STATIC

PRODUCTS = """id,direction,strike,barrier,ratio,expiry,financing_rate,unwind_minutes,position
plain,long,24000,24000,0.01,2027-01-15,,,-5000
window,long,23500,23990,0.01,2027-01-15,,5,-7000
gapped,long,23400,23900,0.01,2027-01-15,,,-3000
rolling,long,23000,23000,0.01,open end,5%,,-2000
short,short,24500,24500,0.01,2027-01-15,,,-4000
"""
# The window opens at 17:28 and runs on to 09:03 on Monday. The evening's price is outside barrier hours.
TICKS = """Datum;Uhrzeit;Kurs
18.12.2026;17:27:00;24.040,00
18.12.2026;17:28:00;23.985,50
18.12.2026;17:29:00;24.020,00
18.12.2026;19:00:00;22.000,00
21.12.2026;09:00:00;23.880,00
21.12.2026;09:02:00;23.850,00
21.12.2026;09:04:00;23.800,00
21.12.2026;09:05:00;24.010,00
"""
# Keeps what the page sends and says. The first tick at `lostSpot` never arrives, and the connection ends there.
TAP = """lostSpot => {
  const send = WebSocket.prototype.send;
  const trouble = document.getElementById("live-trouble");
  [window.sent, window.said] = [[], []];
  new MutationObserver(() => said.push(trouble.textContent)).observe(trouble, { childList: true });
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


def quotes(page):
    script = """rows => rows.map(row =>
        Object.fromEntries([...row.children].map(cell => [cell.dataset.column, cell.textContent])))"""
    return {row["id"]: row for row in page.locator("#live-quotes [aria-rowindex]").evaluate_all(script)}


def cell(page, row, column):
    return page.locator(f'#live-quotes [title="{row}"] [data-column="{column}"]')


def saved_knock_outs(page):
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save knock-outs").click()
    return list(csv.DictReader(io.StringIO(Path(saving.value.path()).read_text(encoding="utf-8-sig"))))


def test_the_example_walks_over_a_close_and_a_gap(desk):
    page = desk.page
    page.evaluate(TAP, None)
    page.get_by_text("Ticks and quoting terms").click()
    desk.enter({"gap": "-2"}, "#live")
    page.get_by_role("button", name="Run the example").click()
    expect(page.locator("#live-source")).to_have_text("Made-up random walk")
    page.wait_for_selector("#live-quotes :is(.up, .down)")
    page.get_by_role("button", name="Skip to the close").click()
    expect(page.locator("#live-clock")).to_contain_text("2026-12-21")
    page.get_by_role("button", name="Pause").click()
    ticks = [each for each in page.evaluate("sent") if each["type"] == "tick"]
    expect(page.locator("#live-spot")).to_have_text(f"{ticks[-1]['spot']:.2f}")

    spots = {each["valuation_time"]: each["spot"] for each in ticks}
    assert spots["2026-12-21T08:00:00.000Z"] == pytest.approx(0.98 * spots["2026-12-18T16:30:00.000Z"], abs=0.01)
    with (STATIC / "examples" / "positions.csv").open() as file:
        dated = {row["id"]: row for row in csv.DictReader(file) if not row["financing_rate"]}
    low, high = min(spots.values()), max(spots.values())
    passed = [
        name
        for name, row in dated.items()
        if (float(row["barrier"]) >= low if row["direction"] == "long" else float(row["barrier"]) <= high)
    ]
    assert sorted(row["id"] for row in saved_knock_outs(page) if row["id"] in dated) == passed != []
    expect(page.locator("#live-ladder")).to_contain_text(f"Spot {ticks[-1]['spot']:.2f}")


def test_a_replay_that_loses_its_connection_ends_where_the_book_does(desk, server, example):
    page = desk.page
    page.evaluate(TAP, 23850)
    desk.choose("book", PRODUCTS)
    desk.choose("live", TICKS)
    desk.enter({"speed": "3600"}, "#live")
    expect(page.locator("#live .status")).to_contain_text("No more ticks")
    assert any(text.startswith("The connection was lost") for text in page.evaluate("said"))
    expect(page.locator("#live-trouble")).to_be_hidden()
    expect(page.locator("#live-warnings")).to_contain_text("read as Europe/Berlin")
    assert [(row["id"], row["time"], row["spot"]) for row in saved_knock_outs(page)] == [
        ("plain", "2026-12-18T17:28:00+01:00", "23985.5"),
        ("window", "2026-12-18T17:28:00+01:00", "23985.5"),
        ("gapped", "2026-12-21T09:00:00+01:00", "23880"),
    ]
    assert [each["type"] for each in page.evaluate("sent")].count("open") == 2

    turbos = server.client.post("/v1/books/parse", content=PRODUCTS).json()["turbos"] | {
        "terms_as_of": "2026-12-18",
        "touched": [True, True, True, False, False],
        "knock_out_spot": [23985.5, 23850, 23880, None, None],
    }
    market = example["market"] | {"spot": 24010, "valuation_time": "2026-12-21T09:05:00+01:00"}
    request = {"market": market, "model": example["model"], "turbos": turbos, "tolerance": 1e-6}
    book = server.post("/v1/books", request | {"quoting": {"tick_size": 0.01, "spread": 0.01}})
    shown = quotes(page)
    assert [float(shown[name]["bid"]) for name in turbos["id"]] == book["bid"]
    assert book["bid"][1] == 3.5
    assert [shown[name]["distance"] == "knocked out" for name in turbos["id"]] == turbos["touched"]
    rolled = server.post("/v1/books/roll", {"market": market, "turbos": turbos, "to": "2026-12-21"})["turbos"]
    expect(cell(page, "rolling", "strike")).to_have_text(f"{rolled['strike'][3]:.2f}")
    assert rolled["strike"][3] > 23005

    risk = server.post("/v1/books/risk", request | {"moves": [-0.01]})
    expect(page.locator("#live-risk-note")).to_contain_text("09:05:00")
    for name, value in (risk["overnight"] | {name: risk["totals"][name] for name in ("value", "hedge")}).items():
        assert float(desk.figure(f"live_{name}").replace(",", "")) == pytest.approx(value, abs=0.51), name
    assert [row[1:3] for row in desk.rows("#live-ladder") if len(row) > 1] == [
        ["1 short", "buy 40"],
        ["1 long", "sell 20"],
    ]

    desk.enter({"quoting.spread": "-1"})
    expect(page.locator("#live-trouble")).to_contain_text("Still quoting on the earlier terms")
    expect(desk.error("quoting.spread")).not_to_be_empty()
    desk.enter({"quoting.spread": "0.5", "market.rate": "6"})
    request["market"]["rate"] = 0.06
    wide = server.post("/v1/books", request | {"quoting": {"tick_size": 0.01, "spread": 0.5}})
    expect(cell(page, "short", "ask")).to_have_text(f"{wide['ask'][4]:.2f}")
    expect(page.locator("#live-trouble")).to_be_hidden()


def test_what_keeps_a_run_from_starting_is_named(desk):
    page = desk.page
    page.get_by_role("button", name="Run my product list").click()
    expect(page.locator("#banner")).to_contain_text("Drop in a product list")
    desk.choose("book", PRODUCTS)
    desk.choose("live", "time,spot\n17:15:00,24000\n17:15:01,oops\n")
    expect(page.locator("#ticks-form-file-error")).to_contain_text("Line 3, column 'spot' holds 'oops'")
    desk.enter({"market.calendar": ""})
    expect(desk.error("market.calendar")).to_contain_text("needs an exchange's hours")


def test_a_large_book_draws_only_the_rows_in_view(desk):
    page = desk.page
    rows = "".join(f"R{row},long,{23_000 - row / 10:.1f},0.01,2027-01-15\n" for row in range(20_000))
    desk.choose("book", f"id,direction,strike,ratio,expiry\n{rows}")
    page.get_by_role("button", name="Run my product list").click()
    expect(page.locator("#live-count")).to_have_text("20,000 rows")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#live-risk-note")).to_contain_text("position")
    page.locator("#live-quotes").evaluate("node => node.scrollTo(0, node.scrollHeight)")
    expect(cell(page, "R19999", "barrier")).to_have_text("21000.10")
    assert len(quotes(page)) < 30
    page.get_by_label("Find a live id").fill("r12345")
    expect(page.locator("#live-count")).to_have_text("1 of 20,000 rows")
    assert list(quotes(page)) == ["R12345"]
    page.get_by_role("button", name="Stop").click()
    desk.wait("live", state="stale")
