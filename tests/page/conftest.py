"""A headless Chromium, and the desk page as a trader would work it."""

import csv
import json
import os
import shlex
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER_NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MILLISECONDS = 120_000


class Desk:
    def __init__(self, page):
        self.page = page

    def field(self, name, panel="main"):
        return self.page.locator(f'{panel} [name="{name}"]').first

    def enter(self, values, panel="main"):
        """Fills fields by name, and presses Enter so as not to wait for the pause in typing."""
        for name, value in values.items():
            field = self.field(name, panel)
            if field.evaluate("node => node.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)
                self.page.keyboard.press("Enter")

    def choose(self, panel, file):
        """`file` is a path, or the text of a CSV file."""
        if isinstance(file, str):
            file = {"name": "list.csv", "mimeType": "text/csv", "buffer": file.encode()}
        self.page.locator(f"#{panel} input[type=file]").set_input_files(file)

    def wait(self, *panels, state="ready"):
        for panel in panels:
            self.page.locator(f'#{panel}[data-state="{state}"]').wait_for()

    def error(self, name, panel="main"):
        """The message that the field points a screen reader to."""
        identifier = self.field(name, panel).get_attribute("aria-describedby").split()[-1]
        return self.page.locator(f'[id="{identifier}"]')

    def figure(self, name):
        return self.page.locator(f'[data-figure="{name}"]').inner_text()

    def number(self, name):
        return float(self.figure(name).removesuffix("%"))

    def curl_request(self):
        words = shlex.split(self.page.locator("#curl").text_content())
        return json.loads(words[words.index("-d") + 1])

    def download(self):
        with self.page.expect_download() as saving:
            self.page.get_by_role("button", name="Download CSV").click()
        with Path(saving.value.path()).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def rows(self, selector):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator(f"{selector} tbody tr").evaluate_all(script)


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
    page.set_viewport_size({"width": 1440, "height": 900})
    yield Desk(page)
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    page.unroute_all(behavior="ignoreErrors")
    # The browser logs every refusal by the server, and tests ask for those.
    assert [text for text in complaints if not text.startswith(("Failed to load resource", "WebSocket conn"))] == []


@pytest.fixture
def desk(blank_desk, server):
    blank_desk.page.goto(server.url)
    blank_desk.wait("quote", "diagram")
    return blank_desk


@pytest.fixture
def example():
    """The request that the page opens with."""
    return {
        "contract": {"type": "turbo", "direction": "long", "strike": 24000, "ratio": 0.01, "expiry": "2027-01-15"},
        "market": {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-18T17:15:00+01:00"},
        "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11}},
    }
