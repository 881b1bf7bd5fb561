"""From a history and a product list to a priced book."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

ROOT = Path(__file__).parents[2]
HISTORY, PRODUCTS = ROOT / "examples/history.csv", ROOT / "examples/products.csv"
HEADER = "id,direction,strike,barrier,ratio,expiry\n"
RATES = {"long_financing_rate": 0.045, "short_financing_rate": -0.005}
MARKUP = "<img src=x onerror=alert(1)>"
SHOWN = 5.1e-5


def column(desk, name):
    return desk.page.locator(f'#book-table td[data-column="{name}"]').all_text_contents()


def numbers(desk, name):
    return [float(text) for text in column(desk, name)]


def test_a_history_fills_the_model_and_reprices(desk, server, example):
    desk.enter({"start": "2023-01-01"}, "#calibration")
    desk.choose("calibration", HISTORY)
    desk.wait("calibration", "quote")
    fit = server.client.post("/v1/calibrations?start=2023-01-01", content=HISTORY.read_bytes()).json()
    assert desk.number("day_volatility") == pytest.approx(100 * fit["day_volatility"], abs=0.0051)
    for (_, *shown), loss in zip(desk.rows("#calibration"), fit["gap_losses"], strict=True):
        expected = [1e4 * loss[name] for name in ("realised", "fitted", "normal")]
        assert list(map(float, shown)) == pytest.approx(expected, abs=5.1e-4)
    jump_mean = desk.field("model.overnight.jump.mean").input_value()
    assert float(jump_mean) == pytest.approx(100 * fit["model"]["overnight"]["jump"]["mean"], abs=5.1e-4)
    quote = server.post("/v1/quotes", example | {"model": fit["model"]})
    assert desk.number("price") == pytest.approx(quote["price"], abs=3e-4)

    desk.enter({"end": "2023-03-01"}, "#calibration")
    expect(desk.page.locator("#calibration .warnings li").first).to_be_visible()
    desk.enter({"end": "2022-01-01"}, "#calibration")
    expect(desk.error("start", "#calibration")).to_contain_text("on or before")


def test_a_book_is_priced_sorted_repriced_and_saved(desk, server, example):
    desk.choose("book", PRODUCTS)
    desk.wait("book")
    expect(desk.page.locator("#book-summary")).to_have_text("24 rows 16 priced 8 not priced")
    desk.enter({"long_financing_rate": "4.5", "short_financing_rate": "-0.5"})
    desk.wait("book")
    turbos = server.client.post("/v1/books/parse", params=RATES, content=PRODUCTS.read_bytes()).json()["turbos"]
    request = {"market": example["market"], "model": example["model"], "turbos": turbos}
    book = server.post("/v1/books", request)
    assert column(desk, "id") == book["id"]
    assert numbers(desk, "gap_premium") == pytest.approx(book["gap_premium"], abs=SHOWN)

    header = desk.page.locator('th[data-column="price"]')
    header.get_by_role("button").press("Enter")
    assert numbers(desk, "price") == pytest.approx(sorted(book["price"]), abs=SHOWN)
    header.get_by_role("button").press("Space")
    expect(header).to_have_attribute("aria-sort", "descending")

    desk.enter({"market.spot": "23920"})
    desk.wait("book")
    request["market"]["spot"] = 23920
    book = server.post("/v1/books", request)
    assert numbers(desk, "price") == pytest.approx(sorted(book["price"], reverse=True), abs=SHOWN)
    saved = {row["id"]: float(row["price"]) for row in desk.download()}
    assert saved == pytest.approx(dict(zip(book["id"], book["price"], strict=True)), abs=1e-6)

    desk.enter({"market.spot": "none"})
    expect(desk.page.get_by_role("button", name="Download CSV")).to_be_disabled()


def test_ids_stay_text_and_no_row_is_dropped(desk):
    rows = [
        f"{MARKUP},long,23900,23900,0.01,2027-01-15",
        "unreadable,long,soon,23900,0.01,2027-01-15",
        "=1+1,short,24200,24200,0.01,2027-01-15",
        '"say ""no"", twice",long,23900,23000,0.01,2027-01-15',
    ]
    desk.choose("book", HEADER + "\n".join(rows))
    desk.wait("book")
    assert column(desk, "id") == [MARKUP, "=1+1", 'say "no", twice']
    expect(desk.page.locator("#book img")).to_have_count(0)
    expect(desk.page.locator("#book-summary")).to_have_text("4 rows 2 priced 1 not priced 1 not read")
    desk.page.get_by_label("Only rows with errors").check()
    unread, refused = desk.rows("#book-table")
    assert (unread[0], refused[0]) == ("2", "4")
    assert "soon" in unread[-1]
    assert "at or above its strike" in refused[-1]

    saved = desk.download()
    assert [row["id"] for row in saved] == [MARKUP, "", "'=1+1", 'say "no", twice']
    assert [bool(row["error"]) for row in saved] == [False, True, False, True]
    assert float(saved[2]["delta"]) < 0


def test_an_option_settles_one_ambiguous_file_and_not_the_next(desk):
    ambiguous = HEADER + "A,long,23900,23900,0.01,01/02/2027\n"
    desk.choose("book", ambiguous)
    expect(desk.error("date_order", "#book")).to_be_visible()
    desk.enter({"date_order": "day_first"}, "#book")
    desk.wait("book")
    assert column(desk, "expiry") == ["2027-02-01"]
    desk.choose("book", ambiguous)
    expect(desk.error("date_order", "#book")).to_contain_text("do not settle")
    expect(desk.page.locator("#book-result")).to_be_hidden()


def test_every_file_option_of_the_api_has_a_field(desk, server):
    paths = server.client.get("/openapi.json").json()["paths"]
    for panel, path in (
        ("book", "/v1/books/parse"),
        ("calibration", "/v1/calibrations"),
        ("forecast", "/v1/forecasts"),
    ):
        names = desk.page.locator(f"#{panel}-form [name]").evaluate_all("fields => fields.map(field => field.name)")
        options = {each["name"] for each in paths[path]["post"]["parameters"] if each.get("in") == "query"}
        assert set(names) == options - {"backtest"}


def test_a_dropped_list_of_twenty_thousand_rows_is_paged(desk):
    text = HEADER + "".join(f"T{row},long,{22000 + row / 10},,0.01,2027-01-15\n" for row in range(20_000))
    transfer = desk.page.evaluate_handle(
        "text => { const data = new DataTransfer(); data.items.add(new File([text], 'large.csv')); return data; }", text
    )
    desk.page.locator("#book .drop").dispatch_event("drop", {"dataTransfer": transfer})
    desk.wait("book")
    expect(desk.page.locator("#book-summary")).to_have_text("20,000 rows 20,000 priced")
    desk.page.locator('th[data-column="price"] button').click()
    desk.page.get_by_role("button", name="Next").click()
    assert column(desk, "id") == [f"T{row}" for row in range(19_974, 19_949, -1)]
    desk.page.get_by_label("Find an id").fill("t12345")
    assert column(desk, "id") == ["T12345"]


def test_a_full_page_never_scrolls_sideways(desk):
    desk.choose("calibration", HISTORY)
    desk.wait("calibration")
    desk.enter({"kind": "index"})
    desk.choose("forecast", HISTORY)
    desk.choose("book", ROOT / "tests/files/book-german.csv")
    desk.wait("forecast", "book", "quote", "diagram")
    desk.enter({"method.paths": "1000"}, "#comparison")
    desk.wait("comparison")
    desk.page.get_by_role("button", name="Run the example").click()
    desk.page.wait_for_selector("#live-ladder table")
    desk.page.get_by_role("button", name="Pause").click()
    for summary in desk.page.locator("summary:visible").all():
        summary.click()
    for width in (1440, 900, 390):
        desk.page.set_viewport_size({"width": width, "height": 844})
        assert desk.page.evaluate("document.documentElement.scrollWidth") <= width
