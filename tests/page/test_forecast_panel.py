"""From a history to a forecast, and from there into quotes and books."""

import math

import pytest
from playwright.sync_api import expect

from tests.support.histories import PRICES

SHOWN = 5.1e-5
EARNINGS = "2026-10-29,2027-01-07"


def forecast(server, query):
    return server.client.post(f"/v1/forecasts?backtest=true&{query}", content=PRICES.read_bytes()).json()


def test_the_whole_model_reaches_quotes_and_books_and_can_be_undone(desk, server, example):
    flat_price = desk.figure("price")
    desk.choose("forecast", PRICES)
    expect(desk.error("kind")).to_have_text("Fill this in.")
    desk.enter({"kind": "share", "earnings": EARNINGS.replace(",", "; ")})
    desk.choose("book", "direction,strike,ratio,expiry\nshort,24300,0.01,2027-01-15\n")
    expect(desk.page.locator("#forecast-tables")).to_contain_text("2027-01-07")
    desk.wait("forecast", "quote", "diagram", "book")

    model = forecast(server, f"kind=share&earnings={EARNINGS}")["model"]
    request = example | {"model": model}
    assert desk.curl_request()["model"] == model
    assert desk.number("price") == pytest.approx(server.post("/v1/quotes", request)["price"], abs=SHOWN)
    request["contract"] |= {"direction": "short", "strike": 24300}
    listed = desk.page.locator('#book-table td[data-column="price"]').inner_text()
    assert float(listed) == pytest.approx(server.post("/v1/quotes", request)["price"], abs=SHOWN)
    nights = [row[2] for row in desk.rows('[aria-label="Volatility steps"]')]
    assert nights == [f"{step['value']:.1%}" for step in model["overnight"]["volatility"]]
    assert len(desk.rows('[aria-label="Shape of a night"]')) == len(model["overnight"]["shape"])
    expect(desk.field("model.volatility")).to_be_hidden()

    forecast_price, price = desk.figure("price"), desk.page.locator('[data-figure="price"]')
    assert forecast_price != flat_price
    desk.page.get_by_role("button", name="Back to flat volatilities").click()
    expect(price).to_have_text(flat_price)
    desk.page.get_by_role("button", name="Price with this forecast").click()
    expect(price).to_have_text(forecast_price)

    desk.enter({"market.valuation_time": "2027-01-04 12:00 +01:00"})
    expect(desk.page.locator("#forecast-timing")).to_contain_text("days after 2026-12-18")
    desk.choose("forecast", PRICES.read_text())
    expect(desk.page.locator("#forecast-warnings")).to_contain_text("No earnings dates")


def test_the_chart_and_the_table_show_the_backtest(desk, server):
    desk.enter({"kind": "index", "start": "2024-01-01"}, "#forecast")
    desk.choose("forecast", PRICES)
    desk.wait("forecast")
    backtest = forecast(server, "kind=index&start=2024-01-01")["backtest"]
    desk.enter({"distance": "0.01"})
    losses = [loss for loss in backtest["gap_losses"] if loss["distance"] == 0.01]
    for (label, _, gaps, *ratios), loss in zip(desk.rows("#backtest-result"), losses, strict=True):
        assert (label, int(gaps)) == (f"{loss['side']}, {loss['state']}", loss["gaps"])
        assert list(map(float, ratios)) == pytest.approx([loss["forecast_ratio"], loss["long_run_ratio"]], abs=0.0051)

    assert desk.page.locator("#gaps-chart path.gaps").get_attribute("d").count("M") == backtest["nights"]
    desk.page.locator("#gaps-chart").press("ArrowLeft")
    night = {name: column[-2] for name, column in backtest["by_night"].items()}
    expect(desk.page.locator("#gaps-readout")).to_contain_text(night["day"])
    band, _, realised = desk.rows("#gaps-readout")
    assert band[2] == f"±{2 * night['forecast_volatility'] / math.sqrt(252):.2%}"
    assert realised[2] == f"{night['gap']:+.2%}"

    desk.enter({"start": "2026-06-01"}, "#forecast")
    expect(desk.page.locator("#forecast-warnings")).to_contain_text("There is no backtest")
    expect(desk.page.locator("#backtest")).to_be_hidden()

    desk.choose("calibration", PRICES)
    desk.wait("calibration", "quote")
    assert "jump" in desk.curl_request()["model"]["overnight"]
