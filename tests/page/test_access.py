"""The page behind nginx, under a sub-path, with an API key, and with no other host."""

import re

import pytest
from playwright.sync_api import expect

from tests.page.desk import EXAMPLES, ROOT, SHOWN
from tests.support.nginx import nginx
from tests.support.server import free_port
from tests.support.shared_servers import KEYS

KEY = KEYS[0]


@pytest.fixture
def proxied(locked, tmp_path):
    """Gives the page's address behind nginx, which is set up as the manual says."""
    port = free_port()
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    locations = re.search(r"```nginx\n(.*?)```", manual, re.S)[1]
    locations = locations.replace("http://127.0.0.1:8000", locked.url)
    url = f"http://127.0.0.1:{port}/pricing/"
    with nginx(tmp_path, {port: locations}, lambda: locked.status(url)):
        yield url


def test_behind_nginx_a_key_unlocks_the_page_and_nothing_is_asked_outside_the_sub_path(
    blank_desk, proxied, locked, example
):
    desk, page, asked = blank_desk, blank_desk.page, []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(proxied.rstrip("/"))
    expect(page.locator("#banner")).to_contain_text("needs an API key")
    page.get_by_label("API key").fill("wrong")
    expect(page.locator("#banner")).to_contain_text("refused this API key")
    page.get_by_label("API key").fill(KEY)
    desk.wait("diagram")
    expect(page.locator("#banner")).to_be_hidden()
    quote = locked.client.post("/v1/quotes", json=example, headers={"X-API-Key": KEY}).json()
    assert desk.price() == pytest.approx(quote["price"], abs=SHOWN)
    desk.go("quote/request")
    expect(page.locator("#curl")).to_contain_text(f"curl '{proxied}v1/quotes'")
    expect(page.locator("#curl")).to_contain_text("Bearer $API_KEY")

    desk.go("book")
    desk.choose("list.file", EXAMPLES / "products.csv")
    desk.wait("book")
    desk.go("live")
    page.evaluate(
        "() => { WebSocket = class extends WebSocket { send(text) { window.stream = this; super.send(text); } } }"
    )
    desk.press("Run")
    expect(page.locator("#live-count")).to_have_text("24 rows")
    assert page.evaluate("stream.url") == f"{proxied.replace('http', 'ws')}v1/stream"
    page.get_by_label("API key").fill("wrong")
    page.evaluate("stream.close()")
    expect(page.locator("#banner")).to_contain_text("refused this API key")
    page.get_by_label("API key").fill(KEY)
    expect(desk.status("live")).to_contain_text("Streaming")

    page.reload()
    expect(desk.status("live")).to_contain_text("Streaming")
    assert page.url == f"{proxied}#/live"
    assert KEY not in page.content() + desk.saved("Save desk")
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]
    desk.press("Stop")

    page.get_by_role("link", name="API docs").click()
    expect(page.get_by_text("Price one contract")).to_be_visible()
    page.get_by_role("link", name="Back to the desk").click()
    desk.wait("quote")
    assert [url for url in asked if not url.startswith((proxied.rstrip("/"), "blob:", "data:"))] == []
