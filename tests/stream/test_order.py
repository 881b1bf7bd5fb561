"""What goes on while a worker or the client is held up."""

import pytest

from app.books.cache import book_cache
from app.stream.server import dispatch
from app.stream.server.connection import STOPPING
from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import MODEL, at, book, ladder


@in_a_loop
async def test_ticks_go_on_while_a_new_model_is_solved():
    first = await (rig := Rig()).open(book(position=1) | {"quoting": None})
    rig.hold("prepare_update")
    rig.send("update", model={**MODEL, "volatility": 0.6})
    rig.send("update", positions={"far": 2})
    rig.tick(96)
    rig.tick(100)
    old = await rig.message(ticks=2)
    assert (old["update"], old["state"][0]) == (0, "knocked_out")
    rig.release("prepare_update")
    new = await rig.message(ticks=2, update=2)
    assert new["knock_probability"][1] > 2 * max(old["knock_probability"][1], first["knock_probability"][1])
    assert new["totals"]["value"] == 1 + 2 * new["price"][1]


@in_a_loop
async def test_ticks_wait_for_their_own_open_and_for_no_other():
    await (rig := Rig()).open(book())
    rig.hold("prepare_open")
    rig.send("open", "B", **book())
    for name in "BA":
        rig.tick(96, name=name)
        rig.tick(100, name=name)
    await rig.message(book="A", ticks=2)
    rig.release("prepare_open")
    assert (await rig.message(book="B", type="knock_out"))["spot"] == 96


@in_a_loop
async def test_ticks_after_an_edit_meet_the_new_barrier_alone():
    await (rig := Rig()).open(book())
    rig.hold("prepare_update")
    rig.send("update", add=book(strike=[90, 80], barrier=[90, 96])["turbos"])
    rig.tick(95)
    rig.tick(100)
    await rig.until(rig.incoming.empty)
    rig.release("prepare_update")
    await rig.message(ticks=2)
    assert [each["id"] for each in rig.messages if each["type"] == "knock_out"] == [["far"]]


@in_a_loop
async def test_a_slow_reader_gets_every_hit_and_the_newest_quotes():
    await (rig := Rig()).open(ladder(100))
    rig.hold("reading")
    for tick in range(3000):
        rig.tick({1000: 99, 2000: 98.5}.get(tick, 100 + tick / 1000))
    await rig.until(rig.incoming.empty)
    assert len(rig.stream.outbox) <= 3
    rig.release("reading")
    assert (await rig.message(ticks=3000))["spot"] == 102.999
    assert rig.kinds() == ["quotes", "quotes", "knock_out", "knock_out", "quotes"]


@in_a_loop
async def test_a_knock_out_does_not_wait_for_a_stuck_worker_and_is_never_taken_back():
    await (rig := Rig()).open(book())
    rig.hold("run_jobs")
    rig.tick(101)
    await rig.until(lambda: rig.gates)
    rig.tick(96)
    await rig.message(type="knock_out")
    rig.release("run_jobs")
    assert (await rig.message(sequence=2))["state"] == ["knocked_out", "alive"]


@in_a_loop
async def test_a_worker_that_has_lost_everything_is_told_again():
    await (rig := Rig()).open(book(ratio=[1, 1e-6]))
    rig.tick(96)
    await rig.message(ticks=1)
    for ticks, time in enumerate(("10:02", "14:00"), start=2):
        book_cache.cache_clear()
        rig.tick(100, time)
        assert (await rig.message(ticks=ticks))["id"] == []


@in_a_loop
async def test_reading_stops_while_too_much_waits_and_nothing_is_dropped():
    (rig := Rig(max_message_bytes=10_000)).hold("prepare_open")
    rig.send("open", **book())
    for tick in range(500):
        rig.tick(96 if tick == 400 else 100)
    await rig.until(lambda: rig.gates)
    assert rig.incoming.qsize() > 450
    rig.release("prepare_open")
    await rig.message(ticks=500)
    assert rig.kinds().count("knock_out") == 1


@in_a_loop
async def test_books_and_rows_are_limited_and_given_back():
    await (rig := Rig(max_stream_books=2, max_stream_rows=5)).open(book())
    await rig.open(book(), "B")
    rig.send("open", "C", **book())
    assert "TURBOQUOTE_MAX_STREAM_BOOKS" in (await rig.message(book="C", status=422))["detail"]
    rig.send("update", add=ladder(2)["turbos"])
    assert "TURBOQUOTE_MAX_STREAM_ROWS" in (await rig.message(status=503, update=1))["detail"]
    rig.send("close", "B")
    await rig.open(ladder(1), "C")
    rig.send("update", add=ladder(2)["turbos"])
    assert (await rig.message(type="quotes", update=2))["id"] == [0, 1]
    rig.incoming.put_nowait({"type": "websocket.disconnect"})
    await rig.serving
    assert (rig.capacity.books, rig.capacity.rows) == (0, 0)


@in_a_loop
async def test_a_stop_first_finishes_what_has_been_read():
    (rig := Rig()).send("open", **book())
    rig.tick(96, "14:00")
    rig.tick(100, "14:01")
    rig.incoming.put_nowait({"type": STOPPING})
    await rig.serving
    assert "knock_out" in rig.kinds()
    assert (rig.messages[-2]["ticks"], rig.messages[-1]["code"]) == (2, 1001)


@pytest.mark.parametrize("edits", [0, 1])
@in_a_loop
async def test_the_barriers_of_a_close_and_the_next_open_are_checked_with_no_worker(edits):
    await (rig := Rig()).open(book(financing_rate=0.36))
    for _ in range(edits):
        await rig.ask("update", remove=["far"])
    rig.hold("run_jobs")
    rig.hold("fetch_spans")
    for spot, time, day in ((90, "12:30", 17), (98, "16:00", 17), (90, "20:00", 17), (97.05, "09:30:02", 18)):
        rig.tick(spot, time, day=day)
    assert (await rig.message(type="knock_out"))["time"] == at("09:30:02", 18)


@in_a_loop
async def test_a_halt_does_not_wait_for_a_new_model():
    await (rig := Rig()).open(book())
    rig.hold("prepare_update")
    rig.send("update", model={**MODEL, "volatility": 0.6})
    rig.send("update", halted=True)
    assert (await rig.message(halted=True, update=0))["bid"] == [None, None]
    rig.release("prepare_update")
    await rig.message(halted=True, update=2)
    assert None not in (await rig.ask("update", halted=False))["bid"]


@in_a_loop
async def test_a_stream_that_cannot_write_ends_and_gives_its_books_back():
    await (rig := Rig()).open(book())

    async def fail(event):
        raise RuntimeError("The socket is closed.")

    rig.stream.send = fail
    rig.tick(101)
    await rig.serving
    assert (rig.capacity.books, rig.capacity.rows) == (0, 0)


class Pair(Rig):
    """Two workers, of which one may be down."""

    worker_ids, down, ticked_on = (0, 1), None, None

    async def run_at(self, worker, task, *arguments, patience=0):
        worker = 1 - worker if worker == self.down else worker
        self.ticked_on = worker if task.__name__ == "run_jobs" else self.ticked_on
        return await super().run_at(worker, task, *arguments)


def test_a_book_returns_to_a_worker_that_was_replaced(monkeypatch):
    monkeypatch.setattr(dispatch, "RETRY_SECONDS", 0.001)

    @in_a_loop
    async def replace():
        await (rig := Pair()).open(book())
        rig.down = first = rig.ticked_on
        book_cache.cache_clear()
        rig.tick(101)
        await rig.message(ticks=1)
        assert rig.stream.books["A"].feed.worker == rig.ticked_on != first
        rig.down = None
        await rig.settle()
        rig.tick(102)
        await rig.message(ticks=2)
        assert rig.ticked_on == first

    replace()
