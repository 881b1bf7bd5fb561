"""What goes on while a worker or the client is held up. The stream runs in this process, so the test decides when."""

import asyncio
import json
from collections import defaultdict
from functools import wraps

from app.books.cache import book_cache
from app.settings import Settings
from app.stream.server.capacity import Capacity
from app.stream.server.connection import STOPPING, Stream
from tests.stream.samples import MODEL, at, book, ladder
from tests.support.pricing import InlinePool
from tests.support.server import PATIENCE_SECONDS


class Rig(InlinePool):
    """Both the workers and the client. `hold` stops a task, by its name, or the client's reading."""

    def __init__(self, **settings):
        self.gates, self.incoming, self.messages = defaultdict(asyncio.Event), asyncio.Queue(), []
        self.held, self.capacity = set(), Capacity(self, Settings(**settings))
        self.stream = Stream(self.capacity, self.incoming.get, self.deliver)
        self.serving = asyncio.ensure_future(self.stream.serve())

    def hold(self, name):
        self.held.add(name)

    def release(self, name):
        self.held.remove(name)
        self.gates.pop(name, asyncio.Event()).set()

    async def pass_gate(self, name):
        if name in self.held:
            await self.gates[name].wait()

    async def run_at(self, home, task, *arguments, patience=0):
        await self.pass_gate(task.__name__)
        return home, task(*arguments)

    async def deliver(self, event):
        await self.pass_gate("reading")
        self.messages.append(json.loads(event["text"]) if "text" in event else event)

    def send(self, kind, name="A", **fields):
        self.incoming.put_nowait(
            {"type": "websocket.receive", "text": json.dumps({"type": kind, "book": name, **fields})}
        )

    def tick(self, spot, time="10:01", name="A"):
        self.send("tick", name, spot=spot, valuation_time=at(time))

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while not (found := condition()):
                await asyncio.sleep(0.001)
        return found

    async def message(self, **wanted):
        return (await self.until(lambda: [each for each in self.messages if wanted.items() <= each.items()]))[0]

    async def open(self, request, name="A"):
        self.send("open", name, **request)
        return await self.message(book=name, sequence=1)

    def kinds(self):
        return [each["type"] for each in self.messages]


def in_a_loop(test):
    return wraps(test)(lambda: asyncio.run(test()))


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
    rig.hold("answer_orders")
    rig.tick(101)
    await rig.until(lambda: rig.gates)
    rig.tick(96)
    await rig.message(type="knock_out")
    rig.release("answer_orders")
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
