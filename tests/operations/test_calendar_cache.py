"""A calendar is built once, away from the workers, and kept."""

import asyncio
import random
import subprocess
import sys

import numpy as np
import psutil
import pytest

from app.dates import store
from app.errors import OverloadedError
from app.workers.calendars import CalendarBuilder, with_calendar
from tests.support.pricing import changed, price
from tests.support.samples import DAX_TURBO
from tests.support.server import ROOT, wait_for


@pytest.fixture
def directory(tmp_path, monkeypatch):
    monkeypatch.setenv("TURBOQUOTE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "_calendars", {})
    return tmp_path


def test_a_process_that_finds_the_file_needs_no_pandas(directory):
    store._names.cache_clear()
    store.published_calendar("NYSE")
    script = "import sys, app.dates.store as s; print(s.published_calendar('XNYS').zone, 'pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "America/New_York False\n"


def test_a_damaged_file_is_never_believed_and_is_replaced(directory):
    truth, draw = store.published_calendar("XETR"), random.Random(1)
    (path,) = directory.rglob("XETR.npz")
    whole = path.read_bytes()
    for at in [*draw.sample(range(len(whole)), 20), *range(len(whole) - 400, len(whole), 7)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        fields = store._read(path)
        assert fields is None or all(np.array_equal(fields[name], value) for name, value in vars(truth).items())
    path.write_bytes(whole[: len(whole) // 2])
    store._calendars.clear()
    assert np.array_equal(store.published_calendar("XETR").hours, truth.hours)
    assert store._read(path)


def test_with_no_usable_directory_the_calendar_travels_with_the_task(directory, monkeypatch):
    (directory / "file").touch()
    monkeypatch.setenv("TURBOQUOTE_CACHE_DIR", str(directory / "file" / "cache"))
    monkeypatch.setattr(store, "_builds_here", False)
    with pytest.raises(store.CalendarNotBuiltError):
        store.published_calendar("XPAR")
    file = asyncio.run(CalendarBuilder().file_of("XPAR"))
    assert with_calendar("XPAR", file, store.published_calendar, "XPAR").zone == "Europe/Paris"


def test_a_build_that_fails_is_a_503_and_is_tried_again(monkeypatch):
    async def twice():
        builder = CalendarBuilder()
        with monkeypatch.context() as patch, pytest.raises(OverloadedError, match="XETR"):
            patch.setattr(sys, "executable", "false")
            await builder.file_of("XETR")
        return await builder.file_of("XETR")

    assert asyncio.run(twice())


def test_one_worker_serves_others_while_a_calendar_is_built_once(narrow):
    # No other test uses these two, so none builds them meanwhile.
    lisbon, vienna = (changed(DAX_TURBO, market={"calendar": name}) for name in ("XLIS", "XWBO"))
    (worker,), earlier = narrow.workers(), len(narrow.records("calendar built"))

    def built():
        return narrow.records("calendar built")[earlier:]

    for name in ("XLIS", "XWBO"):
        store._path(name).unlink(missing_ok=True)
    with narrow.begin("/v1/quotes", lisbon) as first:
        builder = wait_for(lambda: next((each for each in narrow.workers() if "XLIS" in each.cmdline()), None))
        builder.suspend()
        try:
            with narrow.begin("/v1/quotes/batch", {"quotes": [DAX_TURBO, lisbon, vienna]}) as batch:
                assert narrow.post("/v1/quotes", DAX_TURBO)["price"] == price(DAX_TURBO)
                assert not first.is_answered()
                builder.resume()
                results = batch.reply().json()["results"]
        finally:
            if psutil.pid_exists(builder.pid):
                builder.resume()
        assert first.reply().json()["price"] == price(lisbon)
    assert [each["price"] for each in results] == [price(each) for each in (DAX_TURBO, lisbon, vienna)]
    wait_for(lambda: len(built()) >= 2)
    assert [record["exchange"] for record in built()] == ["XLIS", "XWBO"]
    assert narrow.workers() == [worker]
