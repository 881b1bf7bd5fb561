"""API keys, and pages that need nothing from another host."""

import pytest
from playwright.sync_api import expect

from tests.support.server import Server

KEY = "key-for-the-page-test"


def test_under_a_sub_path_the_page_asks_for_nothing_outside_it(blank_desk):
    desk, page, asked = blank_desk, blank_desk.page, []
    with Server(workers=1, root_path="/pricing") as behind:
        page.route("**/*", lambda route: (asked.append(route.request.url), route.continue_()))
        page.goto(f"{behind.url}/pricing")
        desk.wait("quote", "diagram")
        assert f"'{behind.url}/pricing/v1/quotes'" in page.locator("#curl").text_content()
        with page.expect_websocket() as opening:
            page.get_by_role("button", name="Run the example").click()
        assert opening.value.url == f"ws://127.0.0.1:{behind.port}/pricing/v1/stream"
        desk.wait("live")
        page.get_by_role("link", name="API docs").click()
        expect(page.get_by_text("Price one contract")).to_be_visible()
    assert [url for url in asked if not url.startswith(f"{behind.url}/pricing")] == []


def test_a_key_unlocks_the_page_and_stays_out_of_sight(blank_desk, example):
    desk, page = blank_desk, blank_desk.page
    with Server(workers=1, api_keys=KEY) as guarded:
        page.goto(guarded.url)
        expect(page.locator("#banner")).to_contain_text("needs an API key")
        page.get_by_label("API key").fill("wrong")
        expect(page.locator("#banner")).to_contain_text("refused this API key")
        page.get_by_label("API key").fill(KEY)
        desk.wait("quote", "diagram")
        expect(page.locator("#banner")).to_be_hidden()
        quote = guarded.client.post("/v1/quotes", json=example, headers={"Authorization": f"Bearer {KEY}"}).json()
        assert desk.number("price") == pytest.approx(quote["price"], abs=5.1e-5)

        page.reload()
        desk.wait("quote")
        assert "Bearer $API_KEY" in page.locator("#curl").text_content()
        assert KEY not in page.content()
        assert page.evaluate("[Object.values(sessionStorage), localStorage.length, document.cookie]") == [[KEY], 0, ""]

        page.evaluate(
            "() => { WebSocket = class extends WebSocket { send(text) { window.stream = this; super.send(text); } } }"
        )
        page.get_by_role("button", name="Run the example").click()
        expect(page.locator("#live-count")).to_have_text("240 rows")
        assert KEY not in page.evaluate("stream.url")
        page.get_by_label("API key").fill("wrong")
        page.evaluate("stream.close()")
        expect(page.locator("#live-trouble")).to_contain_text("refused this API key")
        page.get_by_label("API key").fill(KEY)
        expect(page.locator("#live .status")).to_contain_text("Streaming")
        page.get_by_role("button", name="Stop").click()


def test_the_page_and_the_api_docs_ask_no_other_host(blank_desk, server):
    page, addresses = blank_desk.page, []

    def keep_to_the_server(route):
        addresses.append(route.request.url)
        if route.request.url.startswith(f"{server.url}/"):
            route.continue_()
        else:
            route.abort()

    page.route("**/*", keep_to_the_server)
    page.goto(server.url)
    blank_desk.wait("quote", "diagram")
    page.get_by_role("link", name="API docs").click()
    expect(page.get_by_text("Price a book of Turbos")).to_be_visible()
    assert f"{server.url}/openapi.json" in addresses
    assert [address for address in addresses if not address.startswith(f"{server.url}/")] == []
