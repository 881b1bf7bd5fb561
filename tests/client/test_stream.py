"""Whatever breaks, a stream ends with the knock-outs and quotes of an unbroken run over a bare WebSocket."""

import asyncio
import json
import random
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

import turboquote
from tests.support.relay import Relay
from tests.support.server import PATIENCE_SECONDS, free_port
from tests.support.stream import desk_at
from turboquote import _books, _own_book, _record, _stream

pytestmark = pytest.mark.filterwarnings("ignore::turboquote.ServiceWarning")

MAX_MESSAGE_BYTES = 40_000
START = "2026-12-17T16:00:00+01:00"
MODEL = {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.1}}
MARKET = {"spot": 24000, "rate": 0.02, "calendar": "XETR", "valuation_time": START}
KINDS = {
    "plain": {},
    "smart": {"monitoring": {"type": "close"}},
    "unwind": {"unwind": {"minutes": 90}},
}
ROWS = [
    {"id": f"{kind} {level}", "direction": "long" if side > 0 else "short", "barrier": level, "ratio": 0.01}
    | {"strike": level - side * 400 * bool(terms), "financing_rate": 0.02 + side * 0.2, "expiry": "2026-12-23"}
    | {"position": -100, **terms}
    for kind, terms in KINDS.items()
    for side in (1, -1)
    for level in (24000 - side * distance for distance in range(20, 320, 30))
]
BOOK = {
    "turbos": {name: [row.get(name) for row in ROWS] for name in {name: 0 for row in ROWS for name in row}},
    "market": MARKET | {"dividends": [{"at": "2026-12-18", "amount": 40}]},
    "model": MODEL,
    "quoting": {"tick_size": 0.01, "spread": 0.02},
    "fields": ["price"],
}
NEW_ROW = {"id": ["new"], "direction": "long", "strike": [23900], "expiry": "2026-12-23", "ratio": 0.01}


def day_of(seed):
    """Ticks with extremes through a close, a night with a dividend and the next morning, with some updates."""
    draw, spot, steps = random.Random(seed), 24000, []
    evening = pd.date_range(START, periods=19, freq="7min")[1:]
    for moment in (*evening, *pd.date_range("2026-12-18T08:30:00+01:00", periods=16, freq="10min")):
        last, spot = spot, round(spot + draw.gauss(0, 30), 1)
        tick = {"spot": spot, "valuation_time": moment.isoformat()}
        if "09:00" < f"{moment:%H:%M}" < "17:30" and draw.random() < 0.4:
            tick |= {"low": min(last, spot) - 10, "high": max(last, spot) + 10}
        steps.append(("tick", tick))
    updates = {"model": MODEL | {"volatility": 0.18}}, {"add": NEW_ROW, "remove": ["plain 23710"]}
    for update in (*updates, {"revive": ["plain 23980", "plain 24020"], "positions": {"smart 23980": -700}}):
        steps.insert(draw.randrange(5, len(steps) - 1), ("update", update))
    return steps


def hits_in(messages):
    return sorted(
        (row, each["time"], each["spot"], round(strike, 3))
        for each in messages
        if each["type"] == "knock_out"
        for row, strike in zip(each["id"], each["strike"], strict=True)
    )


def unbroken(server, steps):
    """The hits, the last quote of each row and the book's value, from the service alone."""
    with desk_at(server) as bare:
        bare.replaces_rows = True
        bare.open(BOOK)
        for kind, fields in steps:
            bare.send(kind, **fields)
        last = bare.quotes(ticks=sum(kind == "tick" for kind, _ in steps), update=3)
    rows = {row: cells for row, cells in bare.rows["A"].items() if row != "plain 23710"}
    return hits_in(bare.messages), pd.DataFrame(rows.values()).set_index("id"), last["totals"]["value"]


def assert_as_unbroken(server, steps, book, messages):
    hits, rows, value = unbroken(server, steps)
    assert len(hits) > 5 and hits_in(messages) == hits
    assert sorted(zip(book.knock_outs.id, book.knock_outs.time, strict=True)) == [hit[:2] for hit in hits]
    quotes = book.quotes.to_pandas().set_index("id")
    # A price may differ within the tolerance, which can move a bid or an ask by a tick.
    pd.testing.assert_frame_equal(quotes[["bid", "ask", "state"]], rows[["bid", "ask", "state"]], atol=0.0101, rtol=0)
    assert book.is_current and book.quotes.totals.value == pytest.approx(value, abs=1)


def assert_no_dead_row_is_offered(book, steps):
    revived = {row for _, fields in steps for row in fields.get("revive", ())}
    asks = dict(zip(book.quotes.id, book.quotes.ask, strict=True))
    assert [row for row in set(book.knock_outs.id) - revived if asks.get(row) is not None] == []


def stream_at(url, **options):
    return turboquote.Client(url, key="").stream(**{"timeout": PATIENCE_SECONDS} | options)


@pytest.mark.parametrize("seed", range(4))
def test_random_breaks_lose_double_and_invent_no_knock_out(server, monkeypatch, seed):
    monkeypatch.setattr(_own_book, "SNAPSHOT_AFTER_TICKS", 4 if seed % 2 else 10_000)
    draw, steps, messages = random.Random(seed), day_of(seed), []
    with Relay(server.port) as relay, stream_at(relay.url) as live:
        book = live.open("A", **BOOK, encoding="arrow" if seed == 3 else "json")
        for kind, fields in steps:
            if draw.random() < 0.25:
                relay.budget = draw.choice([0, draw.randrange(6000)])
            messages += getattr(book, kind)(**fields, wait=draw.random() < 0.7)
            assert_no_dead_row_is_offered(book, steps)
        assert_as_unbroken(server, steps, book, messages + live.drain())
        assert relay.cuts > 1


@pytest.fixture(scope="module")
def private():
    """A service from `local`, which takes small messages alone, and its process. Its last test kills it."""
    others = psutil.Process().children()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TURBOQUOTE_MAX_MESSAGE_BYTES", str(MAX_MESSAGE_BYTES))
        with turboquote.local(workers=1) as client:
            patch.undo()
            (process,) = set(psutil.Process().children()) - set(others)
            yield client, process


@pytest.mark.parametrize("limits", [1.5, 3])
def test_a_message_that_is_too_large_is_refused_and_not_sent_again(private, limits):
    padding = ["x" * 100] * int(limits * MAX_MESSAGE_BYTES / 100)
    with stream_at(private[0].url) as live:
        book = live.open("A", **BOOK)
        with pytest.raises(turboquote.RefusedError, match="MAX_MESSAGE_BYTES"):
            live.open("B", **BOOK | {"fields": padding})
        with pytest.raises(turboquote.RefusedError, match="MAX_MESSAGE_BYTES"):
            book.update(remove=padding)
        assert len(hits_in(book.tick(23975, START))) == 2 and list(live.books) == ["A"]


def test_a_server_that_is_killed_in_the_middle_of_the_day_costs_nothing(server, private):
    (first, process), steps, messages = private, day_of(4), []
    with (
        Relay(int(first.url.rpartition(":")[2])) as relay,
        stream_at(relay.url) as live,
        pytest.warns(turboquote.ServiceWarning, match="connection_lost"),
    ):
        book = live.open("A", **BOOK)
        for number, (kind, fields) in enumerate(steps):
            # The ticks over the close are on their way as it dies, and those of the night find no server.
            messages += getattr(book, kind)(**fields, wait=not 12 <= number <= 24)
            if number == 16:
                process.kill()
            if number == 24:
                relay.port = server.port
        assert_as_unbroken(server, steps, book, messages)


def test_the_clients_own_crash_loses_nothing(server, tmp_path, monkeypatch):
    monkeypatch.setattr(_own_book, "SNAPSHOT_AFTER_TICKS", 8)
    monkeypatch.setattr(_record, "REWRITE_FROM_BYTES", 0)
    monkeypatch.setattr(_record, "REWRITE_GROWTH", 1.2)
    steps, messages = day_of(5), []
    for run, part in enumerate((steps[:9], steps[9:17], steps[17:])):
        with stream_at(server.url, record=tmp_path / f"{run}.jsonl") as live:
            book = live.books["A"] if run else live.open("A", **BOOK)
            with pytest.raises(turboquote.RefusedError, match="open already"):
                live.open("A", **BOOK)
            for number, (kind, fields) in enumerate(part):
                messages += getattr(book, kind)(**fields, wait=number < len(part) - 3)
            # The next run finds the file as a crash would leave it, with a line half written.
            with shutil.copy(tmp_path / f"{run}.jsonl", tmp_path / f"{run + 1}.jsonl").open("a") as file:
                file.write('{"event":"sent","bo')
            if run == 2:
                assert_as_unbroken(server, steps, book, messages + live.drain())
                book.close()
    with stream_at(server.url, record=tmp_path / "2.jsonl") as live:
        assert live.books == {}


@pytest.mark.parametrize("end", [b"\n", b"", b"\r\n\r\n"])
def test_a_record_of_the_first_version_still_opens_however_an_editor_ends_it(server, tmp_path, end):
    (record := tmp_path / "record").write_bytes(Path(__file__).with_name("record-1.jsonl").read_bytes().rstrip() + end)
    with stream_at(server.url, record=record) as live:
        assert [(each.id, each.spot) for each in live.drain() if each.type == "knock_out"] == [(["far"], 23790)]
        assert live.books["DAX"].knock_outs.id == ["near", "far"]
        assert live.books["DAX"].quotes.state == ["knocked_out", "knocked_out", "alive"]


@pytest.mark.parametrize(
    ("content", "fix"),
    [
        ("id,strike\n", "not a stream's record"),
        (json.dumps(_record.HEADER | {"version": 2}) + "\n", "Upgrade"),
        (json.dumps(_record.HEADER) + '\n{"event":\n', "Line 2"),
    ],
)
def test_a_file_that_is_no_record_is_refused_and_left_as_it_is(server, tmp_path, content, fix):
    (path := tmp_path / "file").write_text(content)
    with pytest.raises(turboquote.RefusedError, match=fix), stream_at(server.url, record=path):
        pass
    assert path.read_text() == content


def test_a_refusal_raises_and_is_not_sent_again(server):
    with Relay(server.port) as relay, stream_at(relay.url) as live:
        with pytest.raises(turboquote.RefusedError, match=r"market\.spot"):
            live.open("A", **BOOK | {"market": MARKET | {"spot": -1}})
        book = live.open("A", **BOOK)
        with pytest.raises(turboquote.RefusedError) as refused:
            book.tick(23000, "2026-12-17T15:00:00+01:00")
        with pytest.raises(turboquote.RefusedError, match="remove"):
            book.update(remove=["no such row"])
        with pytest.warns(turboquote.ServiceWarning, match="message_refused"):
            messages = book.tick(float("nan"), START, wait=False) + live.drain()
        assert refused.value.field == "valuation_time" and messages[-1].refused == "tick"
        relay.cut()
        assert {each.type for each in book.tick(24001, START, low=float("nan"))} == {"quotes"}
        book.close()
        with pytest.raises(turboquote.RefusedError, match="closed"):
            book.tick(24001, START)


def test_an_edit_that_would_change_more_than_it_names_is_refused_or_warned_of(server):
    edits = [{"id": "smart 23980", "position": -5}, {"id": "smart 23950", "barrier": 23940}]
    with stream_at(server.url) as live:
        book = live.open("A", **BOOK)
        before = book.snapshot().request
        for field, fields in {
            "set.barrier": {"set": edits},
            "positions": {"positions": pd.Series([1, 2], index=["smart 23980"] * 2)},
            "book": {"book": "B", "halted": True},
        }.items():
            with pytest.raises(turboquote.RefusedError) as refused:
                book.update(**fields)
            assert refused.value.field == field
        assert book.snapshot().request == before
        with pytest.warns(turboquote.ServiceWarning, match="terms_cleared.*`position`"):
            book.update(set=pd.DataFrame(edits).drop(columns="barrier"))


def test_the_age_of_a_price_counts_against_the_step_of_the_clock(server):
    with stream_at(server.url) as live:
        book = live.open("A", **BOOK, max_time_step=60, age=1200)
        assert "error" not in {each.type for each in book.tick(24000, "2026-12-17T16:10:00+01:00", age=600)}
        assert "error" in {each.type for each in book.tick(24000, "2026-12-17T16:20:00+01:00", age=600)}


def test_a_held_tick_outlives_a_snapshot_and_a_break(server):
    with Relay(server.port) as relay, stream_at(relay.url) as live:
        book = live.open("A", **BOOK, max_move=0.005)
        with pytest.warns(turboquote.ServiceWarning, match="suspect_tick"):
            book.tick(23800, "2026-12-17T16:00:01+01:00")
        assert set(book.quotes.ask) == {None} and book.snapshot().request.market.spot == 24000
        relay.cut()
        messages = book.tick(23850, "2026-12-17T16:00:02+01:00")
        assert {each.spot for each in messages if each.type == "knock_out"} == {23800}
        assert "error" not in {each.type for each in messages}


def test_ticks_that_are_sent_again_are_held_against_the_time_at_which_they_were_first_sent(server, monkeypatch):
    clock = SimpleNamespace(time=lambda: time.time() + skipped, monotonic=time.monotonic)
    for module in (_books, _stream):
        monkeypatch.setattr(module, "time", clock)
    skipped = 0
    with Relay(server.port) as relay, stream_at(relay.url) as live:
        book = live.open("A", **BOOK, max_time_step=60)
        port, relay.port = relay.port, free_port()
        relay.cut()
        for minutes, spot in ((10, 23975), (20, 24000), (30, 24000)):
            skipped = 60 * minutes
            book.tick(spot, f"2026-12-17T16:{minutes}:00+01:00", wait=False)
        assert not book.is_current
        relay.port = port
        assert "error" not in {each.type for each in live.drain()}
        assert sorted(book.knock_outs.id) == ["plain 23980", "unwind 23980"]


def test_a_call_that_runs_out_of_time_keeps_its_tick(server):
    with Relay(server.port) as relay, stream_at(relay.url) as live:
        book = live.open("A", **BOOK)
        port, relay.port, live._link.timeout = relay.port, free_port(), 0.1
        relay.cut()
        with pytest.raises(turboquote.UnavailableError, match="on record"):
            book.tick(23975, START)
        relay.port, live._link.timeout = port, PATIENCE_SECONDS
        assert {row for row, *_ in hits_in(book.tick(24000, START))} == {"plain 23980", "unwind 23980"}


def test_a_watcher_sees_each_knock_out_once_through_its_own_breaks_and_its_owners(server, desk):
    steps, seen = day_of(6), []
    with Relay(server.port) as theirs, Relay(server.port) as ours, stream_at(theirs.url) as owner:
        book = owner.open("watched", **BOOK, shared=True)
        assert "watched" in desk.shared_books().to_pandas()["book"].tolist()
        with stream_at(ours.url) as live:
            with pytest.raises(turboquote.RefusedError, match="No shared book"):
                live.watch("no such book")
            view = live.watch("watched")
            with pytest.raises(turboquote.RefusedError, match="only its owner"):
                view.tick(24000)
            for number, (kind, fields) in enumerate(steps):
                if number % 8 == 3:
                    (ours if number % 16 == 3 else theirs).cut()
                getattr(book, kind)(**fields)
                while not (view.is_current and view.quotes.totals == book.quotes.totals):
                    seen += live.receive(PATIENCE_SECONDS)
            seen += live.receive(0)
            assert sorted(row for row, *_ in hits_in(seen)) == sorted(book.knock_outs.id)
            assert (view.quotes.id, view.quotes.state) == (book.quotes.id, book.quotes.state)
            book.close()
            assert "closed" in (each.type for each in live) and not view.is_current


def test_a_watcher_that_restarts_hears_once_of_each_hit_that_it_missed(server, tmp_path):
    record = tmp_path / "watcher.jsonl"
    with Relay(server.port) as relay, stream_at(relay.url) as owner:
        book = owner.open("missed", **BOOK, shared=True)
        book.tick(24025, START)
        book.snapshot()
        with stream_at(server.url, record=record) as live:
            assert live.watch("missed").knock_outs.id == []
        book.update(add=NEW_ROW | {"strike": [23990]})
        missed = [row for row, *_ in hits_in(book.tick(23975, START))]
        with stream_at(server.url, record=record) as live:
            view, seen = live.books["missed"], []
            while not view.is_current:
                seen += live.receive(PATIENCE_SECONDS)
            # The owner has no snapshot with those hits yet, so its catch-up causes them again.
            relay.cut()
            book.tick(24001, START)
            while view.quotes.spot != 24001:
                seen += live.receive(PATIENCE_SECONDS)
            assert [row for row, *_ in hits_in(seen)] == missed == ["new", "plain 23980", "unwind 23980"]


@pytest.mark.parametrize("is_revived", [False, True])
def test_a_watcher_tells_a_revived_row_from_one_that_a_catch_up_showed_alive(server, is_revived):
    name, later = f"again {is_revived}", "2026-12-17T16:01:00+01:00"
    with Relay(server.port) as relay, stream_at(server.url) as owner, stream_at(relay.url) as live:

        def follow(spot):
            while not (view.is_current and view.quotes.spot == spot):
                live.receive(PATIENCE_SECONDS)

        book, view = owner.open(name, **BOOK, shared=True), live.watch(name)
        book.tick(23975, later)
        follow(23975)
        if is_revived:
            book.update(revive=["plain 23980"], market={"spot": 24000})
        else:
            book.close()
            book = owner.open(name, **BOOK, shared=True)
        follow(24000)
        relay.cut()
        book.tick(23975, later)
        follow(23975)
        assert view.knock_outs.id.count("plain 23980") == 1 + is_revived


def test_tasks_share_an_asynchronous_stream_through_breaks(server):
    days = {name: day_of(seed) for seed, name in enumerate("AB", start=7)}

    async def run(live, relay, name):
        book, messages = await live.open(name, **BOOK), []
        for number, (kind, fields) in enumerate(days[name]):
            if number % 13 == 5:
                relay.budget = 500
            messages += await getattr(book, kind)(**fields)
        return book, messages

    async def both(relay):
        async with turboquote.AsyncClient(relay.url) as client, client.stream(timeout=PATIENCE_SECONDS) as live:
            results = await asyncio.gather(*(run(live, relay, name) for name in days))
            rest = await live.drain()
            for name, (book, messages) in zip(days, results, strict=True):
                assert_as_unbroken(server, days[name], book, messages + [each for each in rest if each.book == name])
                assert (await book.snapshot()).request.book == name

    with Relay(server.port) as relay:
        asyncio.run(both(relay))
        assert relay.cuts > 1
