"""A body within the limits on bytes cannot make the service build much more than itself."""

import asyncio
import json
import re
import sys
from pathlib import Path

import pytest

from app.books.read.columns import read_table
from app.books.read.row_texts import RowTexts
from app.books.roll import roll_json
from app.schemas.product_lists import ProductListOptions
from app.services import batches, profiles
from app.services.job import Job
from app.settings import MEBIBYTE
from app.stream.worker.rows import spliced
from app.tables.products import read as products
from app.workers.on_demand import OnDemandPool
from engines.errors import InputError
from tests.operations.bodies import CONTRACT, MARKET, NIGHTS, QUOTE, refusal
from tests.support.pricing import book, risk

FIXED = {**QUOTE, "contract": {**CONTRACT, "monitoring": {"type": "discrete", "times": "here"}}}
BODIES = {
    "empty quotes": ("/v1/quotes/batch", '{"quotes": "here"}', "{}", 32, "at most 10,000 quotes"),
    "empty quotes and a NaN": ("/v1/quotes/batch", '{"quotes": "here", "id": NaN}', "{}", 32, "too many values"),
    "an unknown list": ("/v1/quotes/batch", '{"other": "here"}', "[]", 32, "too many values"),
    "wrong fixings": ("/v1/quotes", json.dumps(FIXED), "{}", 1.9, "required"),
}


def peak_bytes(processes):
    reports = (Path(f"/proc/{each}/status").read_text() for each in processes)
    return sum(1024 * int(re.search(r"VmHWM:\s*(\d+)", report)[1]) for report in reports)


@pytest.mark.skipif(sys.platform != "linux", reason="reads each process's peak memory from /proc")
@pytest.mark.parametrize("kind", BODIES)
def test_millions_of_small_values_are_refused_unbuilt(server, kind):
    path, frame, entry, mebibytes, reason = BODIES[kind]
    body = frame.replace('"here"', "[" + f"{entry}," * int(mebibytes * MEBIBYTE / 3) + f"{entry}]").encode()
    processes = [server.process.pid, *(worker.pid for worker in server.workers())]
    before = peak_bytes(processes)
    with server.begin(path, body) as call:
        assert reason in refusal(call.reply(), 422)["message"]
    assert peak_bytes(processes) - before < 400 * MEBIBYTE


def test_one_quote_of_a_batch_has_a_limit_too(server):
    with server.begin("/v1/quotes/batch", {"quotes": [QUOTE, {"id": "a" * 16 * MEBIBYTE}]}) as call:
        assert refusal(call.reply(), 413)["field"] == "quotes.1"


def test_a_list_with_too_many_faults_is_refused_with_its_first(monkeypatch):
    monkeypatch.setattr(products, "MAX_FAULTS", 2)
    listed, wrong = b"direction,strike,ratio\n" + b"long,98,1\n" * 9, b"long,-98,1\n"
    assert len(products.read_products(listed + wrong * 2, ProductListOptions()).faults) == 2
    with pytest.raises(InputError, match=r"Over 2 cells cannot be read\. In `strike`"):
        products.read_products(listed + wrong * 3, ProductListOptions())


def test_one_long_value_is_not_written_out_for_every_row(monkeypatch):
    monkeypatch.setattr("app.books.read.cells.MAX_REPEATED_BYTES", 1000)
    turbos = {"direction": "long", "strike": [90] * 10, "expiry": 1}
    fixings = {"monitoring": {"type": "discrete", "times": [step / 64 for step in range(1, 33)]}}
    market = {"spot": 100, "calendar": "XETR", "valuation_time": "2027-01-29T18:00:00+01:00"}
    with pytest.raises(InputError, match=r"turbos\.id: This value is too long"):
        read_table({**turbos, "id": "a" * 200})
    with pytest.raises(InputError, match=r"turbos\.monitoring: This value is too long"):
        roll_json(json.dumps({"turbos": turbos | fixings, "market": market}).encode(), 0)
    with pytest.raises(InputError, match=r"add\.monitoring: This value is too long"):
        spliced(RowTexts.of(json.dumps(turbos | fixings).encode()), list(range(10)), [], {"id": ["new"]})


def test_groups_are_counted_before_they_are_built():
    with pytest.raises(InputError, match="over 20,000 different sets"):
        read_table({"direction": "long", "strike": 90, "expiry": [1 + row / 1e6 for row in range(20_001)]})


def test_rows_times_solves_are_counted_before_any_solve():
    turbos = {"direction": "long", "strike": [90] * 210_000, "expiry": {"nights": 1}, "position": 1}
    with pytest.raises(InputError, match="turbos: With `vega`, `overnight_vega`, `theta`, send at most 208,333 rows"):
        risk({"market": MARKET, "model": NIGHTS, "turbos": turbos})


def test_a_book_claims_memory_by_its_rows_before_it_solves_and_none_for_a_tick(monkeypatch):
    monkeypatch.setattr("app.books.repricer.claim_memory", (claims := []).append)
    for rows, spot in (1000, 100), (1000, 101), (10_000, 100):
        turbos = {"direction": "long", "strike": [87.5] * rows, "expiry": {"nights": 1}}
        book({"market": {**MARKET, "spot": spot}, "model": NIGHTS, "turbos": turbos})
    assert len(claims) == 2 and 9 < claims[1] / claims[0] <= 10


def test_plans_are_counted_as_they_are_made(monkeypatch):
    monkeypatch.setattr(batches, "MAX_PLANNED_BYTES", 100_000)
    contract = {**CONTRACT, "monitoring": {"type": "discrete", "count": 1000}}
    request = {**QUOTE, "contract": contract, "method": {"name": "naive", "paths": 10, "steps": 1}}
    for service, body, field in [
        (batches.batch, {"quotes": [request] * 10_000}, "quotes"),
        (profiles.profile, {**request, "spots": [100], "session_left": [0.5] * 1000}, "spots"),
    ]:
        with pytest.raises(InputError, match=f"{field}: Together these simulations have too many fixings"):
            asyncio.run(service(Job(OnDemandPool()), json.dumps(body).encode()))
