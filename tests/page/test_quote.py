"""The Quote view: any contract on one asset, its errors, its value diagram and the comparison of methods."""

import json
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from app.routes.examples import QUOTES
from tests.page.desk import ROOT, SHOWN

RECIPES = [
    json.loads(block)
    for name in ("recipes", "contracts")
    for block in re.findall(r"```json\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.S)
]
EVERY_FORM = {
    "contract": {
        "type": "barrier",
        "payoff": "digital_put",
        "strike": 1.165,
        "amount": 10,
        "expiry": "2027-03-19T12:00:00+01:00",
        "lower": {"level": [{"until": {"nights": 5}, "value": 1.1}, {"until": 0.5, "value": 1.12}], "rebate": 2},
        "upper": {"level": 1.25, "growth": 0.0005},
        "monitoring": {"type": "discrete", "times": ["2027-01-15", {"nights": 30}]},
        "parisian": {"fixings": 2, "clock": "cumulative", "elapsed": 1},
    },
    "market": {
        "spot": 1.172,
        "rate": [{"until": "2027-01-15", "value": 0.011}, {"until": "2027-06-18", "value": -0.0002}],
        "dividends": [{"at": "2027-02-08", "amount": 0.002}, {"at": "2027-02-09", "fraction": 0.015}],
        "spot_reflects": [],
        "calendar": {"exchange": "XETR", "holidays": ["2027-01-06"], "early_closes": {"2027-01-07": "14:00"}},
        "valuation_time": "2026-12-18T17:15:30+01:00",
    },
    "model": {"type": "black_scholes", "volatility": 0.007},
    "method": {"name": "naive", "paths": 2000, "antithetic": False, "sampler": "sobol"},
}
DEFAULTS = {"knock": "out", "exercise": "european", "clock": "consecutive", "name": "auto"}


def essence(value):
    """Drops what a request may give or leave out with no change in its meaning."""
    if not isinstance(value, dict):
        return value
    kept = {name: essence(inner) for name, inner in value.items() if name != "greeks" and DEFAULTS.get(name) != inner}
    return {name: inner for name, inner in kept.items() if inner != {}}


@pytest.fixture
def desk(desk):
    desk.go("quote")
    return desk


def test_the_example_is_priced_and_drawn(desk, server, example):
    quote = server.post("/v1/quotes", example | {"greeks": ["delta", "overnight_vega"]})
    details, greeks = quote["details"], quote["greeks"]
    assert desk.price() == pytest.approx(quote["price"], abs=SHOWN)
    assert desk.number("gap_premium") == pytest.approx(details["gap_premium"], abs=SHOWN)
    assert desk.number("knock_probability") == pytest.approx(100 * details["knock_probability"], abs=0.0051)
    assert desk.number("delta") == pytest.approx(greeks["delta"]["value"], rel=1e-3)
    assert desk.number("overnight_vega") == pytest.approx(greeks["overnight_vega"]["value"] / 100, rel=1e-3)

    desk.wait("diagram")
    *times, gapless = desk.rows("#readout")
    assert [label[:5] for label, _, _ in times] == ["13:30", "16:30", "17:15", "17:29"]
    moments = [f"2026-12-18T{label[:5]}:00+01:00" for label, _, _ in times]
    profile = server.post("/v1/profiles", example | {"spots": [24040], "valuation_times": moments})
    premiums = [price - 0.4 for (price,) in profile["prices"]]
    assert [float(premium) for _, premium, _ in times] == pytest.approx(premiums, abs=SHOWN)
    assert float(gapless[2]) == pytest.approx(details["continuous_price"], abs=SHOWN)
    desk.page.locator("#chart").hover()
    example["market"]["spot"] = float(desk.page.locator("#readout th").first.inner_text().split()[-1])
    assert example["market"]["spot"] > 24100
    assert float(desk.rows("#readout")[2][2]) == pytest.approx(
        server.post("/v1/quotes", example)["price"], abs=3 * SHOWN
    )

    desk.press("Now")
    moment = datetime.strptime(desk.field("market.valuation_time").input_value(), "%Y-%m-%d %H:%M %z")
    assert 0 <= (datetime.now().astimezone() - moment).total_seconds() < 600


def test_on_a_friday_evening_mondays_curves_hold_the_weekends_financing(desk, server, example):
    desk.enter({"greeks.wanted": False, "contract.expiry": ""})
    expect(desk.error("contract.financing_rate")).to_have_text("Fill this in.")
    desk.enter({"contract.horizon": "2026-12-23", "contract.financing_rate": "4.5"})
    desk.enter({"market.valuation_time": "2026-12-18 18:00 +01:00"})
    expect(desk.page.locator("#diagram-times")).to_contain_text("17:30 on 2026-12-21")
    desk.wait("diagram")
    _, premium, price = next(row for row in desk.rows("#readout") if row[0].startswith("16:30"))

    strike = 24000 * (1 + 0.045 * 3 / 360)
    example["contract"] |= {"strike": strike, "expiry": None, "horizon": "2026-12-23", "financing_rate": 0.045}
    example["market"]["valuation_time"] = "2026-12-21T16:30:00+01:00"
    monday = server.post("/v1/quotes", example)["price"]
    assert [float(price), float(premium)] == pytest.approx([monday, monday - (24040 - strike) / 100], abs=SHOWN)


def test_the_diagram_finds_an_early_close_and_needs_no_calendar(desk, server, example):
    desk.enter({"greeks.wanted": False, "contract.direction": "short", "contract.strike": "24100"})
    desk.enter({"contract.expiry": "3 nights", "market.calendar.exchange": "XNYS"})
    desk.enter({"market.valuation_time": "2026-11-27 10:00 -05:00"})
    expect(desk.page.locator("#diagram-times")).to_contain_text("13:00 on 2026-11-27")
    desk.enter({"market.calendar.exchange": ""})
    expect(desk.page.locator("#diagram-times")).to_contain_text("With no calendar")
    example["contract"] |= {"direction": "short", "strike": 24100, "expiry": {"nights": 3}}
    example["market"] = {"spot": 24040, "rate": 0.02, "session_left": 60 / 510}
    premium = next(premium for label, premium, _ in desk.rows("#readout") if "1 h to close" in label)
    assert float(premium) == pytest.approx(server.post("/v1/quotes", example)["price"] - 0.6, abs=SHOWN)


def test_a_double_parisian_barrier_shows_its_error_and_its_draws_and_its_command_repeats_it(desk, server):
    desk.enter(
        {"greeks.wanted": False, "method.paths": "2000", "contract.expiry": "3 nights", "contract.type": "barrier"}
    )
    desk.enter({"contract.upper.level": "24500", "contract.rebate": "5", "contract.parisian.window": "0.002"})
    desk.wait("quote", "diagram")
    expect(desk.page.locator("#diagram-times")).to_contain_text("simulation")
    request = desk.curl_request()
    terms = {"lower": 23500, "upper": 24500, "rebate": 5, "parisian": {"window": 0.002, "clock": "consecutive"}}
    assert request["contract"] | terms == request["contract"]
    quote = server.post("/v1/quotes", request)
    assert desk.price() == pytest.approx(quote["price"], abs=SHOWN)
    assert desk.number("std_error") == pytest.approx(quote["std_error"], rel=0.051)
    assert desk.number("random_variables") == quote["random_variables"] > 0

    desk.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    desk.press("Copy")
    expect(desk.page.locator("#copy-status")).to_have_text("Copied.")
    assert desk.page.evaluate("navigator.clipboard.readText()").startswith(f"curl '{server.url}/v1/quotes'")


def test_every_recipe_and_example_passes_through_the_fields_unchanged(desk):
    examples = [each for each in QUOTES.values() if each["contract"]["type"] != "multi_asset"]
    desk.go("quote/request")
    desk.wait("quote")
    # Other tests price these requests, so this one only reads what the page would send.
    desk.page.route("**/v1/quotes", lambda route: route.fulfill(status=422, json={"errors": []}))
    for request in (*RECIPES, *examples, EVERY_FORM):
        with desk.page.expect_request("**/v1/quotes") as sending:
            desk.load(request)
        assert essence(sending.value.post_data_json) == essence(request)

    desk.load(EVERY_FORM | {"market": EVERY_FORM["market"] | {"session_left": 0.5, "sopt": 1}})
    expect(desk.page.locator("#request-error")).to_contain_text("no place for market.sopt, market.session_left")
    desk.page.get_by_label("An example").select_option(label="Double knock-out call")
    desk.press("Load")
    expect(desk.field("contract.upper.level")).to_have_value("130")


def test_an_error_stands_beside_its_field_in_the_pages_words(desk):
    desk.go("quote/request")
    desk.enter({"contract.barrier": "23000"})
    expect(desk.error("contract.barrier")).to_have_text("A long Turbo's barrier must be at or above its strike.")
    expect(desk.field("contract.barrier")).to_have_attribute("aria-invalid", "true")
    expect(desk.page.locator("#banner")).to_be_hidden()
    desk.enter({"contract.barrier": "", "market.low": "24100", "market.high": "24050"})
    expect(desk.error("market.low")).to_have_text("Low must not be above High: swap them.")
    expect(desk.error("contract.barrier")).to_be_empty()
    desk.enter({"market.low": "", "market.dividends": "2027-01-05 1; 2027-01-06 100%"})
    expect(desk.error("market.dividends")).to_contain_text('In "2027-01-06 100%"')
    desk.enter({"market.dividends": "", "market.calendar.exchange": "xetra"})
    expect(desk.error("market.calendar.exchange")).to_contain_text(re.compile(r": XETR(, \w+){0,2}\.$"))

    refusals = {
        "market.spot": ("24.000,5", "decimal point"),
        "contract.strike": ("24.000", "Type 24000, or 24.0000"),
        "contract.ratio": ("1%", "not a percentage"),
        "contract.expiry": ("2027-02-30", '"2027-02-30" is not a date'),
        "model.volatility": ("0.15", "Type 15 for 15%"),
        "market.valuation_time": ("2026-12-18 17:15", "zone"),
    }
    desk.enter({name: typed for name, (typed, _) in refusals.items()})
    for name, (_, advice) in refusals.items():
        expect(desk.error(name)).to_contain_text(advice)


def test_every_method_is_compared_or_says_why_not(desk, server, example):
    desk.go("quote/methods")
    desk.enter({"comparison.paths": "1000", "contract.expiry": "2 nights"})
    desk.press("Compare methods")
    desk.wait("comparison")
    names = desk.page.locator("[data-method]").evaluate_all("nodes => nodes.map(node => node.dataset.method)")
    assert {*names, "auto"} == {method["name"] for method in server.client.get("/v1/methods").json()["methods"]}
    expect(desk.page.locator("p[data-method=closed_form]")).to_contain_text("cannot price overnight gaps")
    example["contract"]["expiry"] = {"nights": 2}
    grid = server.post("/v1/quotes", example | {"method": {"name": "grid"}})
    naive = server.post("/v1/quotes", example | {"method": {"name": "naive", "paths": 1000, "seed": 1}})
    _, price, _, errors, bias, draws, _ = next(row for row in desk.rows("#comparison") if row[0] == "naive")
    assert float(price) == pytest.approx(naive["price"], abs=SHOWN)
    assert float(errors) == pytest.approx((naive["price"] - grid["price"]) / naive["std_error"], abs=0.051)
    assert (bias, float(draws)) == (naive["bias"], pytest.approx(naive["random_variables_per_path"], abs=0.051))
    desk.enter({"market.spot": "24100"})
    expect(desk.status("comparison")).to_have_text("Out of date")
