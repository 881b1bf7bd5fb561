"""The desk remembers, and a result is dimmed whenever an input that it rests on is wrong or has changed."""

import json

import pytest
from playwright.sync_api import expect

from tests.page.desk import EXAMPLES, ROOT, SHOWN, as_file

PRICES = EXAMPLES / "prices.csv"
EARNINGS = "2026-10-29, 2026-12-21"
SAVED_DESK = ROOT / "tests/files/desk-version-1.json"


def forecast_a_share(desk):
    desk.enter({"forecast.kind": "share", "forecast.earnings": EARNINGS, "forecast.start": "2026-01-01"})
    desk.choose("forecast.file", PRICES)
    desk.go("quote/request")
    return desk.price()


def test_a_bad_earnings_date_or_a_refused_history_dims_the_quote_and_names_the_field(desk, server, example):
    price = forecast_a_share(desk)
    options = {"kind": "share", "earnings": EARNINGS, "start": "2026-01-01", "calendar": "XETR"}
    model = server.client.post("/v1/forecasts", params=options, content=PRICES.read_bytes()).json()["model"]
    assert price == pytest.approx(server.post("/v1/quotes", example | {"model": model})["price"], abs=SHOWN)

    desk.go("models")
    desk.enter({"forecast.earnings": f"{EARNINGS}, 16.03.2026"})
    desk.go("quote/request")
    expect(desk.status("quote")).to_have_text("Check: Earnings dates, past and coming")
    expect(desk.page.get_by_text('under Models: "16.03.2026" is not a date')).to_be_in_viewport()
    assert desk.is_dimmed("quote")
    desk.press("Earnings dates, past and coming")
    expect(desk.field("forecast.earnings")).to_be_focused()

    desk.enter({"forecast.earnings": EARNINGS})
    desk.choose("forecast.file", "date,close\n2026-12-18,24000\n")
    desk.go("quote/request")
    expect(desk.status("quote")).to_contain_text("Check: Open column")
    assert desk.is_dimmed("quote")
    desk.enter({"model.source": "typed"})
    assert desk.price() == pytest.approx(server.post("/v1/quotes", example)["price"], abs=SHOWN)
    expect(desk.page.locator(".faults li:visible")).to_have_count(0)


def test_the_same_history_under_a_new_name_keeps_the_earnings_dates_and_the_price(desk):
    price = forecast_a_share(desk)
    desk.go("models")
    desk.choose("forecast.file", PRICES.read_text(), "renamed.csv")
    desk.go("quote/request")
    expect(desk.status("model-source")).to_contain_text("renamed.csv")
    assert desk.price() == price
    expect(desk.page.locator('[name="forecast.earnings"]')).to_have_value(EARNINGS)


def test_a_result_dims_with_the_keystroke_and_a_late_reply_never_replaces_a_newer_one(desk, server, example):
    desk.go("quote")
    desk.wait("quote", "diagram")
    held = []

    def hold_the_first_spot(route):
        if route.request.post_data_json["market"]["spot"] == 24500:
            held.append(route)
        else:
            route.continue_()

    desk.page.route("**/v1/quotes", hold_the_first_spot)
    with desk.page.expect_request(lambda request: '"spot":24500' in (request.post_data or "")):
        desk.field("market.spot").fill("24500")
        assert desk.is_dimmed("quote") and desk.is_dimmed("diagram")
    desk.enter({"market.spot": "24100"})
    desk.wait("quote")
    held[0].fulfill(json=server.post("/v1/quotes", held[0].request.post_data_json))
    desk.wait("diagram")
    example["market"]["spot"] = 24100
    assert desk.price() == pytest.approx(server.post("/v1/quotes", example)["price"], abs=SHOWN)


def test_the_banner_goes_when_its_cause_does(desk):
    desk.page.route("**/v1/**", lambda route: route.abort())
    desk.go("quote/request")
    expect(desk.page.locator("#banner li")).to_contain_text("cannot be reached")
    overloaded = {"errors": [{"field": "queue", "message": "Try again shortly."}]}
    desk.page.route("**/v1/**", lambda route: route.fulfill(status=503, json=overloaded))
    desk.press("Try again")
    expect(desk.page.locator("#banner ul")).to_have_text("The server cannot take this now. Try again shortly.")
    desk.page.unroute("**/v1/**")
    desk.wait("quote")
    expect(desk.page.locator("#banner")).to_be_hidden()


def test_a_desk_is_saved_cleared_and_opened_and_a_second_tab_follows(desk):
    desk.go("book")
    desk.enter({"market.spot": "24100"})
    desk.choose("list.file", ROOT / "tests/files/book-german.csv")
    desk.wait("book")
    rows, text = desk.rows("#book-table"), desk.saved("Save desk")
    assert json.loads(text)["version"] == 1
    with desk.page.context.new_page() as other:
        other.goto(desk.page.url.replace("book/prices", "risk"))
        expect(other.locator('[name="market.spot"]')).to_have_value("24100")
        desk.press("Clear desk")
        desk.press("Clear")
        expect(other.locator('[name="market.spot"]')).to_have_value("24040")
    desk.wait("book", state="empty")

    chooser = desk.page.locator("#desk-file")
    for bad, complaint in {
        "id,strike": "not a saved desk",
        json.dumps(json.loads(text) | {"version": 2}): "A newer release",
        json.dumps(json.loads(text) | {"run": {"run.hits": [{"id": "A"}]}}): 'damaged at "run.hits"',
    }.items():
        chooser.set_input_files(as_file(bad))
        expect(desk.page.locator("#question")).to_contain_text(complaint)
        desk.press("OK")
    chooser.set_input_files(as_file(text))
    desk.wait("book")
    assert desk.rows("#book-table") == rows


def test_a_desk_saved_in_version_1_opens_whole(desk):
    """The file is never regenerated, since traders keep theirs."""
    desk.page.locator("#desk-file").set_input_files(SAVED_DESK)
    expect(desk.field("market.rate")).to_have_value("2.5")
    then, now = json.loads(SAVED_DESK.read_text()), json.loads(desk.saved("Save desk"))
    for part in ("fields", "files", "run"):
        assert then[part] and now[part] | then[part] == now[part]
