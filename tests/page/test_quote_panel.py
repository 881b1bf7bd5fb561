"""The quote, its errors, the value diagram and the comparison of methods."""

from datetime import datetime

import pytest
from playwright.sync_api import expect

SHOWN = 5.1e-5
"""Prices are shown to four decimals."""


def test_the_example_is_priced_on_load(desk, server, example):
    quote = server.post("/v1/quotes", example | {"greeks": ["delta", "overnight_vega"]})
    details, greeks = quote["details"], quote["greeks"]
    assert desk.number("price") == pytest.approx(quote["price"], abs=SHOWN)
    assert desk.number("gap_premium") == pytest.approx(details["gap_premium"], abs=SHOWN)
    assert desk.number("knock_probability") == pytest.approx(100 * details["knock_probability"], abs=0.0051)
    assert desk.number("leverage") == pytest.approx(details["leverage"], abs=0.051)
    assert desk.number("delta") == pytest.approx(greeks["delta"]["value"], rel=1e-3)
    assert desk.number("overnight_vega") == pytest.approx(greeks["overnight_vega"]["value"] / 100, rel=1e-3)
    assert (desk.figure("state"), desk.figure("bias")) == ("alive", "none")


def test_the_curl_command_repeats_a_simulation(desk, server):
    desk.enter({"method.name": "min_end", "method.paths": "4000", "contract.expiry": "5 nights", "market.rate": "1.1%"})
    desk.wait("quote")
    desk.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    desk.page.get_by_text("curl command").click()
    desk.page.get_by_role("button", name="Copy").click()
    expect(desk.page.locator("#copy-status")).to_have_text("Copied.")
    assert desk.page.evaluate("navigator.clipboard.readText()").startswith(f"curl '{server.url}/v1/quotes'")
    request = desk.curl_request()
    assert request["method"] == {"name": "min_end", "paths": 4000, "seed": 1}
    assert (request["market"]["rate"], request["contract"]["expiry"]) == (0.011, {"nights": 5})
    assert desk.number("price") == pytest.approx(server.post("/v1/quotes", request)["price"], abs=SHOWN)
    expect(desk.page.locator(".headline")).to_contain_text("standard error")


def test_an_open_end_turbo_needs_its_financing_rate(desk, server, example):
    desk.enter({"term": "open_end"})
    expect(desk.error("contract.financing_rate")).to_have_text("Fill this in.")
    desk.enter({"contract.financing_rate": "4.5"})
    desk.wait("quote", "diagram")
    del example["contract"]["expiry"]
    example["contract"]["financing_rate"] = 0.045
    assert desk.number("price") == pytest.approx(server.post("/v1/quotes", example)["price"], abs=SHOWN)


def test_an_error_from_the_server_stands_beside_its_field(desk):
    desk.enter({"contract.barrier": "23000"})
    expect(desk.error("contract.barrier")).to_have_text("A long Turbo's barrier must be at or above its strike.")
    expect(desk.field("contract.barrier")).to_have_attribute("aria-invalid", "true")
    expect(desk.page.locator("#quote .result")).to_have_css("opacity", "0.4")
    expect(desk.page.locator("#banner")).to_be_hidden()
    desk.enter({"contract.barrier": "24010"})
    desk.wait("quote", "diagram")
    expect(desk.error("contract.barrier")).to_be_empty()


def test_a_number_that_reads_two_ways_is_refused(desk):
    refusals = {
        "market.spot": ("24.000,5", "decimal point"),
        "contract.strike": ("24.000", "Type 24000, or 24.0000"),
        "contract.ratio": ("1%", "not a percentage"),
        "model.volatility": ("0.15", "Type 15 for 15%"),
        "market.valuation_time": ("2026-12-18 17:15", "zone"),
    }
    desk.enter({name: typed for name, (typed, _) in refusals.items()})
    for name, (_, advice) in refusals.items():
        expect(desk.error(name)).to_contain_text(advice)


def test_a_late_reply_never_replaces_a_newer_one(desk, server, example):
    held = []

    def hold_the_first_spot(route):
        if route.request.post_data_json["market"]["spot"] == 24500:
            held.append(route)
        else:
            route.continue_()

    desk.page.route("**/v1/quotes", hold_the_first_spot)
    with desk.page.expect_request(lambda request: '"spot":24500' in (request.post_data or "")):
        desk.enter({"market.spot": "24500"})
    desk.enter({"market.spot": "24100"})
    desk.wait("quote")
    held[0].fulfill(json=server.post("/v1/quotes", held[0].request.post_data_json))
    desk.page.wait_for_timeout(200)
    example["market"]["spot"] = 24100
    assert desk.number("price") == pytest.approx(server.post("/v1/quotes", example)["price"], abs=SHOWN)


def test_a_lost_connection_or_an_overload_shows_in_the_banner_and_can_be_retried(desk):
    desk.page.route("**/v1/**", lambda route: route.abort())
    desk.enter({"market.spot": "24100"})
    desk.wait("quote", "diagram", state="failed")
    expect(desk.page.locator("#banner li")).to_contain_text("cannot be reached")
    overloaded = {"errors": [{"field": "queue", "message": "Try again shortly."}]}
    desk.page.route("**/v1/**", lambda route: route.fulfill(status=503, json=overloaded))
    desk.page.get_by_role("button", name="Try again").click()
    expect(desk.page.locator("#banner ul")).to_have_text("The server cannot take this now. Try again shortly.")
    desk.page.unroute("**/v1/**")
    desk.page.get_by_role("button", name="Try again").click()
    desk.wait("quote", "diagram")
    expect(desk.page.locator("#banner")).to_be_hidden()


def test_the_diagram_reads_out_the_premium_at_each_time(desk, server, example):
    *times, gapless = desk.rows("#readout")
    clocks = [label[:5] for label, _, _ in times]
    assert clocks == ["13:30", "16:30", "17:15", "17:29"]
    moments = [f"2026-12-18T{clock}:00+01:00" for clock in clocks]
    profile = server.post("/v1/profiles", example | {"spots": [24040], "valuation_times": moments})
    premiums = [price - 0.4 for (price,) in profile["prices"]]
    assert [float(premium) for _, premium, _ in times] == pytest.approx(premiums, abs=SHOWN)
    assert float(gapless[2]) == pytest.approx(profile["continuous_prices"][2][0], abs=SHOWN)
    expect(desk.page.locator("#chart polyline")).to_have_count(5)

    desk.page.locator("#chart").hover()
    example["market"]["spot"] = float(desk.page.locator("#readout th").first.inner_text().split()[-1])
    assert example["market"]["spot"] > 24100
    quoted = desk.rows("#readout")[2]
    assert float(quoted[2]) == pytest.approx(server.post("/v1/quotes", example)["price"], abs=3 * SHOWN)


def test_the_diagram_finds_the_close_of_any_calendar(desk):
    closes = [
        ("XNYS", "2026-11-27 10:00 -05:00", "13:00 on 2026-11-27"),  # an early close
        ("XHKG", "2026-12-19 10:00 +08:00", "16:00 on 2026-12-21"),  # from a Saturday
    ]
    for calendar, valuation_time, close in closes:
        desk.enter({"market.calendar": calendar, "market.valuation_time": valuation_time})
        expect(desk.page.locator("#diagram-times")).to_contain_text(close)
    desk.enter({"hours.open": "08:00", "hours.close": "22:00"})
    expect(desk.page.locator("#diagram-times")).to_contain_text("22:00 on 2026-12-21")


def test_the_diagram_of_a_short_turbo_with_no_calendar(desk, server, example):
    desk.enter({"market.calendar": "", "contract.direction": "short"})
    desk.enter({"contract.strike": "24100", "contract.expiry": "10 nights"})
    desk.wait("diagram")
    example["contract"] |= {"direction": "short", "strike": 24100, "expiry": {"nights": 10}}
    example["market"] = {"spot": 24040, "rate": 0.02, "session_left": 60 / 510}
    premium = next(premium for label, premium, _ in desk.rows("#readout") if "1 h to close" in label)
    assert float(premium) == pytest.approx(server.post("/v1/quotes", example)["price"] - 0.6, abs=SHOWN)


def test_now_fills_in_the_present_moment(desk):
    desk.page.get_by_role("button", name="Now", exact=True).click()
    moment = datetime.strptime(desk.field("market.valuation_time").input_value(), "%Y-%m-%d %H:%M %z")
    assert 0 <= (datetime.now().astimezone() - moment).total_seconds() < 120


def test_every_method_is_compared_or_says_why_not(desk, server, example):
    desk.enter({"method.paths": "4000"}, "#comparison")
    desk.wait("comparison")
    rows = {name: cells for name, *cells in desk.rows("#comparison")}
    assert rows.keys() == {method["name"] for method in server.client.get("/v1/methods").json()["methods"]} - {"auto"}
    assert "cannot price overnight gaps" in rows["closed_form"][0]
    grid = server.post("/v1/quotes", example | {"method": {"name": "grid"}})
    naive = server.post("/v1/quotes", example | {"method": {"name": "naive", "paths": 4000, "seed": 1}})
    price, error, difference, _, bias, draws, _ = rows["naive"]
    assert [float(price), float(difference)] == pytest.approx(
        [naive["price"], naive["price"] - grid["price"]], abs=SHOWN
    )
    assert float(error) == pytest.approx(naive["std_error"], rel=0.051)
    assert float(draws) == pytest.approx(naive["random_variables_per_path"], abs=0.051)
    assert bias == naive["bias"]
    desk.enter({"market.spot": "24100"})
    expect(desk.page.locator("#comparison .status")).to_contain_text("Out of date")
