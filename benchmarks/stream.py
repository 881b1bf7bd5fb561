"""A whole issuer on one stream, with quoting. The unit is QuantLib's gap-blind closed form for as many rows."""

import asyncio
import json
import time
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import psutil
from websockets.asyncio.client import ClientConnection, connect

from benchmarks import quantlib_peer
from benchmarks.measure import Request, check, medians, print_table, verdict
from tests.support.issuer import issuer
from tests.support.server import Server
from tests.support.stream import decoded

SHARES, TICKS, ROUNDS, BURSTS, TICKS_A_BURST = 200, 500, 31, 10, 100_000
EDITED_ROWS = 20
QUOTING = {"tick_size": 0.01, "spread": 0.02}
QUOTES_ALONE = {"fields": ["bid", "ask"]}
STEP, POINT = 1e-5, 1 / 24_000
"""Shares of the spot: a quarter of an index point, and a whole one, which moves every quote."""


class Client:
    """Times run from sending ready text to having read the whole answer, which is not parsed."""

    def __init__(self, socket: ClientConnection, books: list[Request]) -> None:
        self.socket, self.books, self.ticks = socket, books, 0
        self.start = datetime.fromisoformat(books[0]["market"]["valuation_time"])

    async def open(self, names: range, **options: object) -> None:
        for name in names:
            await self.socket.send(
                json.dumps({"type": "open", "book": name, **self.books[name], "quoting": QUOTING, **options})
            )
        await self.read_quotes(len(names))

    async def read_quotes(self, count: int) -> bytes:
        while count:
            frame = await self.socket.recv(decode=False)
            assert b'"type":"error"' not in frame[:40], frame
            count -= not frame.startswith(b'{"type":"knock_out"')
        return frame

    def market(self, name: int, move: float) -> Request:
        moment = self.start + timedelta(milliseconds=self.ticks)
        return {"spot": self.books[name]["market"]["spot"] * (1 + move), "valuation_time": moment.isoformat()}

    def tick(self, name: int, move: float) -> str:
        self.ticks += 1
        return json.dumps({"type": "tick", "book": name, **self.market(name, move)})

    async def seconds(self, names: range, rounds: int, step: float) -> list[float]:
        times = []
        for move in _up_and_down(rounds, step):
            texts = [self.tick(name, move) for name in names]
            started = time.perf_counter()
            for text in texts:
                await self.socket.send(text)
            await self.read_quotes(len(names))
            times.append(time.perf_counter() - started)
        return times


def _up_and_down(count: int, step: float) -> Iterator[float]:
    return (step * abs((tick + 1) % 40 - 20) for tick in range(count))


def _unit() -> float:
    return medians(quantlib_peer.gap_blind_book(), rounds=7)[0]


def _row(name: str, seconds: float, unit: float, target: float) -> tuple[str, ...]:
    return name, f"{1000 * seconds:.1f}", f"{1000 * unit:.1f}", *verdict(seconds / unit, target, is_ceiling=True)


async def _latencies(client: Client) -> None:
    index, everything, rows = range(1), range(len(client.books)), []
    for name, options, step, fall in (
        ("default fields, JSON", {}, STEP, 0.0),
        ("default fields, Arrow", {"encoding": "arrow"}, STEP, 0.0),
        ("default fields, JSON, with every quote changing", {}, POINT, 0.0),
        ("the same, Arrow", {"encoding": "arrow"}, POINT, 0.0),
        ("bid and ask, JSON", QUOTES_ALONE, STEP, 0.0),
        ("bid and ask, Arrow", {**QUOTES_ALONE, "encoding": "arrow"}, STEP, 0.0),
        ("the same, with every quote changing", {**QUOTES_ALONE, "encoding": "arrow"}, POINT, 0.0),
        ("the same, after a 2% fall has knocked rows out", {**QUOTES_ALONE, "encoding": "arrow"}, STEP, 0.02),
    ):
        await client.open(index, **options)
        await client.socket.send(client.tick(0, -fall))
        await client.read_quotes(1)
        before, times = _unit(), await client.seconds(index, TICKS, step)
        unit, (median, worst) = (before + _unit()) / 2, np.percentile(times, (50, 99))
        rows += [_row(f"Index tick, {name}: median", median, unit, 0.1), _row("99th percentile", worst, unit, 0.3)]
    count = sum(len(book["turbos"]["id"]) for book in client.books)
    for name, options in (("default fields", {}), ("bid and ask", QUOTES_ALONE)):
        await client.open(everything, **options)
        before, times = _unit(), await client.seconds(everything, ROUNDS, STEP)
        unit = (before + _unit()) / 2 * count / quantlib_peer.UNIT_ROWS
        rows.append(_row(f"A round on all {len(everything)} books, {name}, JSON", float(np.median(times)), unit, 0.5))
    print_table(("Work", "Ours, ms", "Unit, ms", "Units", "Target", ""), rows)


async def _edits(client: Client) -> None:
    """Each update takes some rows off the index and lists as many new ones."""
    ids, newcomers, times = client.books[0]["turbos"]["id"], issuer(0, seed=3)[0]["turbos"], []
    newcomers["id"] = [f"N{row}" for row in range(len(ids))]
    await client.open(range(1), encoding="arrow")
    for first in range(0, EDITED_ROWS * ROUNDS, EDITED_ROWS):
        own = slice(first, first + EDITED_ROWS)
        added = {name: column[own] if isinstance(column, list) else column for name, column in newcomers.items()}
        text = json.dumps({"type": "update", "book": 0, "remove": ids[own], "add": added})
        started = time.perf_counter()
        await client.socket.send(text)
        await client.read_quotes(1)
        times.append(time.perf_counter() - started)
    seconds = float(np.median(times))
    print(f"An update of {EDITED_ROWS} of the index's rows: {1000 * seconds:.1f} ms, {seconds / _unit():.2f} units.\n")


async def _check(client: Client, server: Server) -> None:
    await client.open(range(1), quoting=None)
    await client.socket.send(client.tick(0, 10 * STEP))
    book, quotes = client.books[0], decoded(await client.socket.recv())
    truth = server.post("/v1/books", {**book, "market": book["market"] | client.market(0, 10 * STEP)})
    check(float(np.abs(np.subtract(quotes["price"], truth["price"])).max()), 0.0, 1.1e-6 * quotes["spot"] * 0.01)


async def _memory(client: Client, server: Server) -> None:
    """The ticks go round all books as fast as the socket takes them, so most are checked and never priced."""
    names, rows = range(len(client.books)), []
    await client.open(names)

    async def read() -> None:
        while True:
            await client.read_quotes(1)

    reader, started = asyncio.ensure_future(read()), time.perf_counter()
    taken, skipped = server.metric("ticks_total"), server.metric("skipped_ticks_total")
    for burst in range(1, BURSTS + 1):
        for tick, move in enumerate(_up_and_down(TICKS_A_BURST, STEP)):
            await client.socket.send(client.tick(tick % len(names), move))
            if tick % len(names) == 0:
                await asyncio.sleep(0)
        while server.metric("ticks_total") < taken + burst * TICKS_A_BURST and not reader.done():
            await asyncio.sleep(0.05)
        own = psutil.Process(server.process.pid).memory_info().rss
        workers = sum(worker.memory_info().rss for worker in server.workers())
        rows.append((f"{burst * TICKS_A_BURST:,}", f"{own / 1e6:.1f}", f"{workers / 1e6:.1f}"))
    assert not reader.done(), reader.exception()
    reader.cancel()
    total, skipped = BURSTS * TICKS_A_BURST, server.metric("skipped_ticks_total") - skipped
    print_table(("Ticks", "Server, MB", "Workers, MB"), [rows[0], rows[BURSTS // 2 - 1], rows[-1]])
    rate = total / (time.perf_counter() - started)
    print(
        f"They came in a burst, at {rate:,.0f} a second. All were checked, and {skipped / total:.0%} were not priced."
    )


async def _run(server: Server) -> None:
    async with connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None, max_size=None) as socket:
        client = Client(socket, issuer(SHARES, seed=1))
        await _check(client, server)
        await _latencies(client)
        await _edits(client)
        await _memory(client, server)


def run() -> None:
    with Server() as server:
        asyncio.run(_run(server))
