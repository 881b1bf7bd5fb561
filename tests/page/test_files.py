"""The views that start from files: Book, Models and Risk."""

import json
import math
import re

import pytest
from playwright.sync_api import expect

from tests.page.desk import EXAMPLES, ROOT, SHOWN

HEADER = "id,direction,strike,barrier,ratio,expiry\n"
MARKUP = "<img src=x onerror=alert(1)>"
ISSUER = EXAMPLES / "issuer"


def column(desk, name):
    return desk.page.locator(f'#book-table td[data-column="{name}"]').all_text_contents()


def numbers(desk, name):
    return [float(text) for text in column(desk, name)]


def answer(server, path, file, **options):
    return server.client.post(path, params=options, content=file.read_bytes()).json()


def test_a_book_is_priced_sorted_repriced_and_saved(desk, server, example):
    desk.go("book")
    desk.choose("list.file", EXAMPLES / "products.csv")
    expect(desk.page.locator("#book-summary")).to_have_text("24 rows 16 priced 8 not priced")
    expect(desk.page.locator("#book-table")).to_contain_text("Fill in the long financing rate.")
    desk.enter({"list.long_financing_rate": "4.5", "list.short_financing_rate": "-0.5", "market.fx_rate": "0.9"})
    desk.wait("book")
    rates = {"long_financing_rate": 0.045, "short_financing_rate": -0.005}
    turbos = answer(server, "/v1/books/parse", EXAMPLES / "products.csv", **rates)["turbos"]
    request = {"market": example["market"] | {"fx_rate": 0.9}, "model": example["model"], "turbos": turbos}
    book = server.post("/v1/books", request)
    assert column(desk, "id") == book["id"]
    assert numbers(desk, "gap_premium") == pytest.approx(book["gap_premium"], abs=SHOWN)

    desk.page.locator('th[data-column="price"] button').press("Enter")
    desk.enter({"market.spot": "23920"})
    desk.wait("book")
    request["market"]["spot"] = 23920
    book = server.post("/v1/books", request)
    assert numbers(desk, "price") == pytest.approx(sorted(book["price"]), abs=SHOWN)
    saved = {row["id"]: float(row["price"]) for row in desk.saved_rows()}
    assert saved == pytest.approx(dict(zip(book["id"], book["price"], strict=True)), abs=1e-6)
    desk.enter({"market.spot": "none"})
    expect(desk.page.locator("#book-download")).to_be_disabled()


def test_ids_stay_text_no_row_is_dropped_and_an_unreadable_one_is_found_by_its_id(desk):
    rows = [
        f"{MARKUP},long,23900,23900,0.01,2027-01-15",
        "unreadable,long,soon,23900,0.01,2027-01-15",
        "=1+1,short,24200,24200,0.01,2027-01-15",
        '"say ""no"", twice",long,23900,23000,0.01,2027-01-15',
    ]
    desk.go("book")
    desk.choose("list.file", HEADER + "\n".join(rows))
    expect(desk.page.locator("#book-summary")).to_have_text("4 rows 2 priced 1 not priced 1 not read")
    assert column(desk, "id") == [MARKUP, "unreadable", "=1+1", 'say "no", twice']
    desk.page.get_by_label("Find an id", exact=True).fill("UNREAD")
    ((place, _, reason),) = desk.rows("#book-table")
    assert place == "2" and "soon" in reason
    saved = desk.saved_rows()
    assert [row["id"] for row in saved] == [MARKUP, "unreadable", "'=1+1", 'say "no", twice']
    assert [bool(row["error"]) for row in saved] == [False, True, False, True]


def test_an_option_settles_one_ambiguous_file_and_not_the_next(desk):
    desk.go("book")
    desk.choose("list.file", HEADER + "A,long,23900,23900,0.01,01/02/2027\n")
    expect(desk.error("list.date_order")).to_contain_text("day first")
    desk.enter({"list.date_order": "day_first"})
    desk.wait("book")
    assert column(desk, "expiry") == ["2027-02-01"]
    desk.choose("list.file", HEADER + "A,long,23900,23900,0.01,02/03/2027\n")
    expect(desk.error("list.date_order")).to_contain_text("do not settle")
    assert desk.is_dimmed("book")
    desk.choose("list.file", "id,direction,strike,ratio,underlying\nA,long,23900,0.01,INDEX\nB,long,80,0.1,ALDER\n")
    expect(desk.error("list.underlying")).to_contain_text("this list covers 'INDEX', 'ALDER'")
    assert desk.is_dimmed("book")


def test_every_file_option_of_the_api_has_a_field(desk, server):
    paths = server.client.get("/openapi.json").json()["paths"]
    names = set(desk.page.locator("[name]").evaluate_all("fields => fields.map(field => field.name)"))
    set_by_the_page = {"backtest", "past_nights", "split", "extra_columns", "overnight", "sessions_per_year"}
    set_by_the_page |= {"calendar", "barrier_open", "barrier_close"}
    for prefix, path in {
        "list": "/v1/books/parse",
        "calibration": "/v1/calibrations",
        "forecast": "/v1/forecasts",
        "implied": "/v1/calibrations/implied",
        "ticks": "/v1/ticks/parse",
    }.items():
        options = {each["name"] for each in paths[path]["post"]["parameters"] if each.get("in") == "query"}
        assert {f"{prefix}.{option}" for option in options - set_by_the_page} - names == set()


def test_a_book_is_fitted_to_quotes_and_its_residuals_are_drawn(desk, server, example):
    desk.go("book/fit")
    desk.choose("list.file", HEADER + "A,long,23900,23900,0.01,2027-01-15\n")
    expect(desk.messages("fit")).to_contain_text("no column of quotes")
    desk.choose("list.file", EXAMPLES / "quotes.csv")
    desk.wait("fit")
    turbos = answer(server, "/v1/books/parse", EXAMPLES / "quotes.csv")["turbos"]
    fit = server.post("/v1/books/fit", {"market": example["market"], "model": example["model"], "turbos": turbos})
    assert desk.number("fit_spot") == pytest.approx(fit["parameters"]["spot"]["value"], abs=0.0051)
    saved = desk.saved_rows()
    assert [float(row["fitted"]) for row in saved] == pytest.approx(fit["fitted"], abs=1e-6)
    assert [row["id"] for row in saved if row["outlier"] == "true"] == fit["outliers"] != []
    dots = desk.page.locator("#fit-chart path.series").evaluate_all(
        "paths => paths.map(path => path.getAttribute('d'))"
    )
    assert desk.overflows() == []
    assert "".join(dots).count("M") == sum(quote is not None for quote in turbos["quote"])


def test_the_forecasts_backtest_is_drawn_and_a_calibration_takes_its_place(desk, server):
    prices = EXAMPLES / "prices.csv"
    desk.choose("forecast.file", prices)
    expect(desk.error("forecast.kind")).to_have_text("Choose one.")
    desk.enter({"forecast.start": "2025-06-01", "forecast.kind": "index"})
    desk.wait("forecast")
    options = {"kind": "index", "start": "2025-06-01", "calendar": "XETR", "backtest": True}
    backtest = answer(server, "/v1/forecasts", prices, **options)["backtest"]
    desk.page.locator("#backtest-distance").select_option("0.01")
    losses = [loss for loss in backtest["gap_losses"] if loss["distance"] == 0.01]
    for (label, _, gaps, ratio, _), loss in zip(desk.rows("#backtest-result"), losses, strict=True):
        assert (label, int(gaps)) == (f"{loss['side']}, {loss['state']}", loss["gaps"])
        assert loss["forecast_ratio"] is None or float(ratio) == pytest.approx(loss["forecast_ratio"], abs=0.0051)
    assert desk.page.locator("#gaps-chart path.gaps").get_attribute("d").count("M") == backtest["nights"]
    desk.page.locator("#gaps-chart").press("ArrowLeft")
    band, _, realised = desk.rows("#gaps-readout")
    assert band[2] == f"±{2 * backtest['by_night']['forecast_volatility'][-2] / math.sqrt(252):.2%}"
    assert realised[2] == f"{backtest['by_night']['gap'][-2]:+.2%}"
    desk.enter({"market.valuation_time": "2027-01-04 12:00 +01:00"})
    expect(desk.messages("model-source")).to_contain_text("days after 2026-12-18")

    desk.go("models/calibration")
    desk.choose("calibration.file", prices)
    desk.wait("calibration")
    fit = answer(server, "/v1/calibrations", prices)
    assert desk.number("day_volatility") == pytest.approx(100 * fit["day_volatility"], abs=0.0051)
    assert desk.curl_request()["model"] == fit["model"]


def test_under_smiles_the_desks_market_applies_and_a_value_with_no_night_says_so(desk, server, example):
    desk.go("models/implied")
    desk.enter({"implied.rate": "2", "implied.valuation_time": "2026-12-18 17:30 +01:00"})
    desk.choose("implied.file", EXAMPLES / "options.csv")
    desk.wait("implied")
    fit = json.loads(desk.saved("Save the fit"))
    lines = desk.page.locator(".smile polyline.fitted").evaluate_all("lines => lines.map(line => line.points.length)")
    assert lines == [each["quotes"] for each in fit["expiries"]]
    assert desk.rows("#implied-left-out") == [[str(each["line"]), each["message"]] for each in fit["left_out"]]

    desk.enter({"market.fx_rate": "0.5", "market.calendar.close": "22:00"})
    desk.press("Value the quoted contract")
    desk.wait("implied-value")
    example["market"] |= {"fx_rate": 0.5, "calendar": {"exchange": "XETR", "close": "22:00"}}
    quote = server.post("/v1/quotes", example | {"model": fit["model"]})
    assert desk.number("implied_price") == pytest.approx(quote["price"], abs=SHOWN)
    expect(desk.page.locator("#implied-price")).to_contain_text("with no night")
    expect(desk.messages("implied-value")).to_contain_text(
        "differs from the chain's in: Dividend yield, Valuation time"
    )
    assert desk.overflows() == []

    desk.press("Take the chain's market")
    desk.enter({"market.low": "23990"})
    assert desk.is_dimmed("implied-value")
    desk.press("Value the quoted contract")
    desk.wait("implied-value")
    assert desk.number("implied_price") == 0
    expect(desk.messages("implied-value")).not_to_contain_text("differs")


def test_the_issuers_night_is_drawn_and_a_bad_underlying_fails_alone(desk, server):
    desk.go("risk")
    desk.enter({"market.valuation_time": "2026-12-21 17:25 +01:00"})
    desk.choose("master.file", ISSUER / "master.csv")
    desk.choose("markets.file", ISSUER / "markets.csv")
    expect(desk.error("markets.named")).to_contain_text("Drop in prices/index.csv")
    with desk.page.expect_response("**/v1/books/risk/batch") as valuing:
        desk.choose("markets.named", [ISSUER / "alder.json", ISSUER / "prices/index.csv", ISSUER / "prices/alder.csv"])
    desk.wait("risk")
    request, report = valuing.value.request.post_data_json, valuing.value.json()
    assert request["books"].keys() == {"INDEX", "ALDER"}
    assert (
        request["books"]["ALDER"]["market"]["dividends"] == json.loads((ISSUER / "alder.json").read_text())["dividends"]
    )
    forecast = answer(
        server, "/v1/forecasts", ISSUER / "prices/index.csv", kind="index", calendar="XETR", past_nights=True
    )
    assert request["books"]["INDEX"]["model"] == forecast["model"]
    sent = dict(zip(request["scenarios"]["id"], request["scenarios"]["gaps"]["INDEX"], strict=True))
    assert list(sent.items()) == list(zip(*forecast["past_nights"].values(), strict=True))[-1000:]

    for name in ("value_at_risk", "expected_shortfall", "mean_gap_loss"):
        assert desk.number(name) == pytest.approx(report[name], abs=0.51)
    assert [day for day, _ in desk.rows("#risk-worst")] == [night["id"] for night in report["worst"]]
    assert [row[0] for row in desk.rows("#risk-rows")] == [row["id"] for row in report["rows"]]
    books = {name: cells for name, *cells in desk.rows("#risk-books")}
    assert books["BIRCH"] == ["Drop in prices/birch.csv, which the markets table names."]
    assert float(books["INDEX"][4].replace(",", "")) == pytest.approx(report["books"]["INDEX"]["shortfall"], abs=0.51)
    expect(desk.messages("risk")).to_contain_text("No figure here includes BIRCH, CEDAR")
    assert [float(row["profit"]) for row in desk.saved_rows()] == report["profit"]

    with desk.page.expect_response("**/v1/books/risk/batch") as valuing:
        desk.choose("markets.named", [ISSUER / "prices/birch.csv", ISSUER / "prices/cedar.csv"])
    desk.wait("risk")
    assert sorted(name for name, *_ in desk.rows("#risk-books")) == ["ALDER", "BIRCH", "CEDAR", "INDEX"]
    lacking = valuing.value.request.post_data_json["scenarios"]["gaps"]["CEDAR"].count(None)
    expect(desk.messages("risk")).to_contain_text(f"count as no move: CEDAR {lacking},")
    assert desk.overflows() == []


def test_the_readmes_steps_work_word_for_word_and_every_view_fits_the_screen(desk):
    page = desk.page
    steps = " ".join(re.search(r"^1\. Open .*?\n\n", (ROOT / "README.md").read_text(), re.S | re.M)[0].split())
    phrases = r"[Gg]o to \*\*(.+?)\*\*|press \*\*(.+?)\*\*|\*\*([^*]+)\*\* to `(.+?)`|drop `(.+?)` on \*\*(.+?)\*\*"
    assert "**" not in re.sub(phrases, "", steps)
    for view, button, label, value, file, zone in re.findall(phrases, steps):
        if view:
            page.get_by_role("link", name=view, exact=True).click()
        elif button:
            desk.press(button)
            desk.wait("live")
        elif label:
            field = page.get_by_label(label, exact=True).locator("visible=true")
            field.select_option(label=value) if field.locator("option").count() else field.fill(value)
        else:
            page.locator(".drop:visible", has_text=zone).locator("input").set_input_files(ROOT / file)
            expect(page.locator(".drop:visible", has_text=zone)).to_contain_text(file.split("/")[-1])
    expect(page.locator("#live-source")).to_have_text("Replay of ticks.csv")
    expect(desk.status("live")).to_have_text("Streaming: products.csv")
    expect(desk.status("model-source")).to_contain_text("From prices.csv, as of 2026-12-18")
    desk.press("Pause")

    for address, panel in {"live": "live", "quote": "diagram", "models": "forecast", "book": "book"}.items():
        desk.go(address)
        desk.wait(panel)
        assert desk.overflows() == [], address
    expect(page.locator("#book-summary")).to_have_text("24 rows 24 priced")
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
