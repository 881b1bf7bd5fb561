"""Streams that run in this process, so that a test decides when a worker or a client is held up."""

import asyncio
import json
from collections import defaultdict
from functools import wraps

from app.settings import Settings
from app.stream.server.capacity import Capacity
from app.stream.server.connection import StreamConnection
from tests.stream.samples import at
from tests.support.pricing import InlinePool
from tests.support.server import PATIENCE_SECONDS
from tests.support.stream import decoded


class Line:
    """One connection, from the client's side. It reads nothing while the rig holds its `gate`."""

    def __init__(self, rig, gate):
        self.rig, self.gate, self.incoming, self.messages = rig, gate, asyncio.Queue(), []
        self.stream = StreamConnection(rig.capacity, self.incoming.get, self.deliver)
        self.serving = asyncio.ensure_future(self.stream.serve())

    async def deliver(self, event):
        await self.rig.pass_gate(self.gate)
        self.messages.append(decoded(frame) if (frame := event.get("text") or event.get("bytes")) else event)

    def send(self, kind, name="A", **fields):
        text = json.dumps({"type": kind, "book": name, **fields})
        self.incoming.put_nowait({"type": "websocket.receive", "text": text})

    def tick(self, spot, time="10:01", name="A", day=17, **fields):
        self.send("tick", name, spot=spot, valuation_time=at(time, day), **fields)

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while not (found := condition()):
                assert self.all(status=500) == []
                await asyncio.sleep(0.001)
        return found

    def all(self, **wanted):
        return [each for each in self.messages if wanted.items() <= each.items()]

    async def message(self, **wanted):
        return (await self.until(lambda: self.all(**wanted)))[0]

    async def open(self, request, name="A", **fields):
        self.send("open", name, **{**request, **fields})
        return await self.message(book=name, sequence=1)

    async def settle(self):
        """Waits until the server has done all that was sent, and gives the last `quotes`."""
        stream = self.stream

        def is_busy():
            is_writing = len(stream.outbox) and self.gate not in self.rig.held
            return not self.incoming.empty() or stream.dispatcher.tasks or stream.dispatcher._chores or is_writing

        async with asyncio.timeout(PATIENCE_SECONDS):
            for _ in range(3):
                await asyncio.sleep(0)
                while is_busy():
                    await asyncio.sleep(0)
        return (self.all(type="quotes") or [None])[-1]

    async def ask(self, kind, **fields):
        """Sends a message, and gives the last that came of it."""
        await self.settle()
        count = len(self.messages)
        self.send(kind, **fields)
        await self.settle()
        return self.messages[count:][-1]

    async def hang_up(self):
        self.incoming.put_nowait({"type": "websocket.disconnect", "code": 1006})
        await self.serving

    def kinds(self):
        return [each["type"] for each in self.messages]

    def knock_outs(self):
        return [(each["id"], each["time"], each["spot"]) for each in self.all(type="knock_out")]

    def rows(self):
        """The table that a screen would show."""
        rows = {}
        for quotes in self.all(type="quotes"):
            if quotes["sequence"] == 1 or quotes.get("all_rows"):
                rows = {}
            for name in quotes.get("removed", ()):
                rows.pop(name, None)
            rows |= {name: cells for name, *cells in zip(*(quotes[each] for each in SHOWN), strict=True)}
        return rows

    def warnings(self):
        return {each["code"]: each for quotes in self.all(type="quotes") for each in quotes["warnings"]}


SHOWN = "id", "state", "bid", "ask"


class Rig(InlinePool, Line):
    """Both the workers and a first client. `hold` stops a task, by its name, or a client's reading."""

    def __init__(self, **settings):
        self.gates, self.held = defaultdict(asyncio.Event), set()
        self.capacity = Capacity(self, Settings(**settings))
        Line.__init__(self, self, "reading")

    def connect(self, gate=None):
        return Line(self, gate)

    def hold(self, name):
        self.held.add(name)

    def release(self, name):
        self.held.remove(name)
        self.gates.pop(name, asyncio.Event()).set()

    async def pass_gate(self, name):
        if name in self.held:
            await self.gates[name].wait()

    async def run_at(self, worker, task, *arguments, patience=0):
        await self.pass_gate(task.__name__)
        return worker, task(*arguments)


def in_a_loop(test):
    return wraps(test)(lambda **arguments: asyncio.run(test(**arguments)))
