"""The panel that fits a model to an option chain."""

import json
import math
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.chains import CLOSE, EXAMPLE

PANEL = "#implied"


def test_a_chain_is_fitted_drawn_and_saved_and_values_the_turbo(desk, server, example):
    desk.choose("implied", EXAMPLE)
    desk.wait("implied", state="failed")
    expect(desk.error("valuation_time", PANEL)).to_contain_text("dates")
    desk.enter({"rate": "2", "valuation_time": "2026-12-18 17:30 +01:00"}, PANEL)
    desk.wait("implied")
    options = {"rate": 0.02, "valuation_time": CLOSE}
    fit = server.client.post("/v1/calibrations/implied", params=options, content=EXAMPLE.read_bytes()).json()
    assert desk.number("initial_volatility") == pytest.approx(
        100 * math.sqrt(fit["model"]["initial_variance"]), abs=0.005
    )
    lines = desk.page.locator(".smile polyline.fitted").evaluate_all("lines => lines.map(line => line.points.length)")
    assert lines == [each["quotes"] for each in fit["expiries"]]
    assert desk.rows("#implied-left-out") == [[str(each["line"]), each["message"]] for each in fit["left_out"]]

    desk.enter({"contract.expiry": "2026-12-22"})
    desk.enter({"nights": "kept"}, PANEL)
    desk.wait("implied")
    with desk.page.expect_download() as saving:
        desk.page.get_by_role("button", name="Save the fit").click()
    saved = json.loads(Path(saving.value.path()).read_text())
    assert saved["model"]["overnight"] == example["model"]["overnight"]
    assert saved["model"]["long_run_variance"] < fit["model"]["long_run_variance"]
    with desk.page.expect_response(lambda reply: "heston" in (reply.request.post_data or "")) as pricing:
        desk.page.get_by_role("button", name="Value the quoted Turbo").click()
    assert pricing.value.request.post_data_json["model"] == saved["model"]
    expect(desk.page.locator("#implied-value .status")).to_contain_text(f"{pricing.value.json()['price']:.4f}")
