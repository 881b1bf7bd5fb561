"""A headless Chromium, and a desk that is empty at the start of each test."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.page.desk import Desk

BROWSER_NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # A page lives for seconds here, which does not repay optimising its scripts or drawing in another process.
    "--js-flags=--max-opt=1",
    "--disable-software-rasterizer",
    "--in-process-gpu",
]
PATIENCE_MILLISECONDS = 120_000


@pytest.fixture(scope="module")
def browser():
    """For one module at a time: while Playwright runs, other tests cannot start an event loop."""
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSER_NAMES)), None)
    if not path:
        reason = f"No browser: put one of {', '.join(BROWSER_NAMES)} on PATH, or set CHROMIUM to its path."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=shutil.which(path) or path, args=BROWSER_FLAGS)
        yield running
        running.close()


@pytest.fixture(scope="module")
def page(browser):
    """One tab, loaded afresh by each test: opening a new one costs more than most tests do."""
    context = browser.new_context()
    context.set_default_timeout(PATIENCE_MILLISECONDS)
    return context.new_page()


@pytest.fixture
def blank_desk(page):
    """Fails any test in which a script throws or the page breaks its own content policy."""
    complaints = []
    listeners = {
        "pageerror": lambda error: complaints.append(str(error)),
        "console": lambda entry: complaints.append(entry.text) if entry.type == "error" else None,
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.set_viewport_size({"width": 1280, "height": 720})
    yield (desk := Desk(page))
    desk.forget()
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    page.unroute_all(behavior="ignoreErrors")
    # The browser logs every refusal by the server, and tests ask for those.
    assert [text for text in complaints if not text.startswith(("Failed to load resource", "WebSocket conn"))] == []


@pytest.fixture
def desk(blank_desk, server):
    """Opens on the Models view, which asks the server for nothing until it has a file."""
    blank_desk.page.goto(f"{server.url}/#/models")
    blank_desk.wait("forecast", state="empty")
    return blank_desk


@pytest.fixture
def example():
    """The request that the page opens with."""
    return {
        "contract": {"type": "turbo", "direction": "long", "strike": 24000, "ratio": 0.01, "expiry": "2027-01-15"},
        "market": {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-18T17:15:00+01:00"},
        "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11}},
    }
