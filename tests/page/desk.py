"""The desk page as a trader would work it. Fields are named by their keys in the store."""

import csv
import io
import json
import shlex
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
SHOWN = 5.1e-5
"""Prices are shown to four decimals."""


def as_file(file, name="list.csv"):
    """Takes a path, or the text of a file."""
    return {"name": name, "mimeType": "text/csv", "buffer": file.encode()} if isinstance(file, str) else file


class Desk:
    def __init__(self, page):
        self.page = page

    def go(self, address):
        """Follows the link to a view, and then to one of its tabs."""
        for each in dict.fromkeys([address.partition("/")[0], address]):
            self.page.locator(f'nav a[href$="#/{each}"]').click()
            expect(self.page.locator(f'nav a[href$="#/{each}"]')).to_have_attribute("aria-current", "page")

    def field(self, name):
        """Gives the field in the view that is open, and unfolds its group."""
        field = self.page.locator(f'[name="{name}"]:not([hidden] *)').first
        field.evaluate("node => node.closest('details')?.setAttribute('open', '')")
        return field

    def enter(self, values):
        """Fills fields, and presses Enter at the end so as not to wait for the pause in typing."""
        typed = None
        for name, value in values.items():
            field = self.field(name)
            if isinstance(value, bool):
                field.set_checked(value)
            elif field.evaluate("node => node.tagName") == "SELECT":
                field.select_option(value)
            else:
                (typed := field).fill(value)
        if typed:
            typed.dispatch_event("keydown", {"key": "Enter"})

    def choose(self, name, file, file_name="list.csv"):
        """Gives a drop zone a file or a list of files, and waits until the store has taken them."""
        zone = self.page.locator(f'.drop:has([name="{name}"])')
        zone.evaluate("node => node.querySelector('span').replaceChildren()")
        zone.locator("input").set_input_files(as_file(file, file_name))
        expect(zone.locator("span")).not_to_be_empty()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def wait(self, *panels, state="ready"):
        for panel in panels:
            self.page.locator(f'#{panel}[data-state="{state}"]').wait_for(state="attached")

    def is_dimmed(self, panel):
        return self.page.locator(f"#{panel} .result").evaluate("node => getComputedStyle(node).opacity") == "0.35"

    def error(self, name):
        """Gives the message that the field points a screen reader to."""
        field = self.page.locator(f'[name="{name}"]:not([hidden] *)').first
        return self.page.locator(f"#{field.get_attribute('aria-describedby').split()[-1]}")

    def status(self, panel):
        return self.page.locator(f"#{panel} .status")

    def messages(self, panel):
        return self.page.locator(f"#{panel} .messages")

    def figure(self, name):
        return self.page.locator(f'[data-figure="{name}"]').inner_text()

    def number(self, name):
        return float(self.figure(name).removesuffix("%").replace(",", ""))

    def price(self):
        self.wait("quote")
        return self.number("price")

    def load(self, request):
        """Goes through the dialog in one script, since drawing it for each of many requests is slow."""
        script = """text => {
            document.getElementById("load-request").click();
            document.getElementById("request-text").value = text;
            document.getElementById("request-load").click();
        }"""
        self.page.evaluate(script, json.dumps(request))

    def curl_request(self):
        self.go("quote/request")
        self.wait("request")
        words = shlex.split(self.page.locator("#curl").text_content())
        return json.loads(words[words.index("-d") + 1])

    def saved(self, button):
        with self.page.expect_download() as saving:
            self.press(button)
        return Path(saving.value.path()).read_text(encoding="utf-8-sig")

    def saved_rows(self, button="Download CSV"):
        return list(csv.DictReader(io.StringIO(self.saved(button))))

    def rows(self, selector):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator(f"{selector} tbody tr").evaluate_all(script)

    def overflows(self):
        """Names the parts that scroll sideways, and the views that are too tall for the window."""
        script = """() => [document.documentElement, ...document.querySelectorAll('.panel, .scroller')]
            .filter(node => node.scrollWidth > node.clientWidth + 1
                || (!node.matches('.side, .scroller') && node.scrollHeight > node.clientHeight + 1))
            .map(node => node.id || node.className || node.tagName)"""
        return self.page.evaluate(script)

    def live_cell(self, row, column):
        return self.page.locator(f'#live-quotes [data-id="{row}"] [data-column="{column}"]')

    def forget(self):
        """Leaves the browser with no desk, and with no run for the tab to take up."""
        address = urlsplit(self.page.url)
        if address.scheme == "http":
            self.page.evaluate("sessionStorage.clear()")
            self.page.goto("about:blank")
            session = self.page.context.new_cdp_session(self.page)
            session.send(
                "Storage.clearDataForOrigin", {"origin": f"http://{address.netloc}", "storageTypes": "indexeddb"}
            )
            session.detach()
