"""A client of `/v1/stream` that keeps what a desk would: each book's latest rows, and its knock-outs."""

import json
from collections import defaultdict
from contextlib import contextmanager

import pyarrow
from websockets.sync.client import connect

from tests.support.server import PATIENCE_SECONDS

NOT_COLUMNS = ("errors", "warnings", "removed")


def decoded(frame):
    if isinstance(frame, str):
        return json.loads(frame)
    table = pyarrow.ipc.open_stream(frame).read_all()
    return {name.decode(): json.loads(value) for name, value in table.schema.metadata.items()} | table.to_pydict()


class Desk:
    def __init__(self, socket):
        self.socket, self.messages = socket, []
        self.sent, self.replaces_rows = [], False
        self.rows, self.hits, self.last = defaultdict(dict), defaultdict(dict), {}

    def send(self, kind, book="A", **fields):
        self.sent.append((kind, fields))
        self.socket.send(json.dumps({"type": kind, "book": book, **fields}))

    def tick(self, spot, time, book="A", **fields):
        self.send("tick", book, spot=spot, valuation_time=time, **fields)

    def receive(self):
        """Holds every message to the stream's promises about order."""
        self.messages.append(message := decoded(self.socket.recv(PATIENCE_SECONDS)))
        book = message["book"]
        if message["type"] == "knock_out":
            for row, strike, barrier in zip(message["id"], message["strike"], message["barrier"], strict=True):
                assert self.replaces_rows or row not in self.hits[book], f"{row} was knocked out twice"
                self.hits[book][row] = {"time": message["time"], "spot": message["spot"]}
                self.hits[book][row] |= {"strike": strike, "barrier": barrier}
        elif message["type"] == "quotes":
            assert "all_rows" in message or message["sequence"] in (1, self.last.get(book, {}).get("sequence", 0) + 1)
            self.last[book] = message
            names = [name for name, value in message.items() if isinstance(value, list) and name not in NOT_COLUMNS]
            for cells in zip(*(message[name] for name in names), strict=True):
                row = dict(zip(names, cells, strict=True))
                is_revived = row["state"] == "alive" and row["id"] in self.hits[book]
                assert self.replaces_rows or not is_revived, "alive after its knock-out"
                self.rows[book][row["id"]] = row
        return message

    def quotes(self, book="A", **wanted):
        """Reads on to the book's first `quotes` with these values."""
        while True:
            message = self.receive()
            assert message["type"] != "error", message
            if message["type"] == "quotes" and message["book"] == book and wanted.items() <= message.items():
                return message

    def knock_outs(self, book="A"):
        own = (each for each in self.messages if each["type"] == "knock_out" and each["book"] == book)
        return [(each["id"], each["time"], each["spot"]) for each in own]

    def error(self):
        while (message := self.receive())["type"] != "error":
            pass
        return message

    def open(self, request, book="A", **fields):
        self.rows[book], self.hits[book] = {}, {}
        self.send("open", book, **request | fields)
        return self.quotes(book, sequence=1)

    def step(self, spot, time, book="A", **fields):
        self.tick(spot, time, book, **fields)
        return self.quotes(book, spot=spot, valuation_time=time)


@contextmanager
def desk_at(server, path="/v1/stream", **options):
    with connect(f"ws://127.0.0.1:{server.port}{path}", proxy=None, max_size=None, **options) as socket:
        yield Desk(socket)
