"""Ticks on a stream beside each kind of heavy work, with both workers busy, against the same ticks with none."""

import http.client
import json
import socket
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from itertools import count
from typing import Any, NamedTuple

from websockets.sync.client import ClientConnection, connect

from benchmarks.measure import Request, print_table
from tests.operations.bodies import ENDLESS, ENDLESS_WORK, SLOW_QUOTE
from tests.support.histories import NASDAQ, shipped
from tests.support.issuer import issuer, ticked
from tests.support.server import ROOT, Server, wait_for

WORKERS = 2
BUSY_SECONDS, IDLE_SECONDS, PAUSE_SECONDS = 2.2, 0.5, 0.01
MAX_WAIT_SECONDS, MAX_RATIO = 0.25, 5.0
LARGE_ROWS = 100_000
QUOTING = {"quoting": {"tick_size": 0.01, "spread": 0.02}, "fields": ["bid", "ask"], "encoding": "arrow"}
POINT = 1 / 24_000
"""A whole point of the index changes every quote."""


class HeavyWork(NamedTuple):
    path: str
    body_of: Callable[[int], bytes]
    """It gives the body of each call in turn. A book's must differ, or its solve would be reused."""


def _always(path: str, body: Any) -> HeavyWork:
    text = body if isinstance(body, bytes) else json.dumps(body).encode()
    return HeavyWork(path, lambda call: text)


def _at_new_volatilities(path: str, book: Request) -> HeavyWork:
    """The rows are written once, so that this process has the time to read its ticks."""
    turbos, rest, marks = json.dumps(book["turbos"]).encode(), {**book, "turbos": None}, count(1)
    return HeavyWork(path, lambda call: json.dumps(ticked(rest, 0, next(marks))).encode().replace(b"null", turbos, 1))


def _quoted(server: Server, book: Request) -> Request:
    quotes = [round(price + 0.01, 2) for price in server.post("/v1/books", book)["price"]]
    return {**book, "turbos": {**book["turbos"], "quote": quotes}, "fit": ["spot", "markup"]}


def _heavy_work(server: Server) -> dict[str, HeavyWork]:
    large = issuer(0, seed=2, index_rows=LARGE_ROWS)[0]
    turbos, turbo = large["turbos"], json.loads((ROOT / "examples/turbo.json").read_text())
    rows = zip(turbos["id"], turbos["direction"], turbos["strike"], turbos["barrier"], strict=True)
    listed = "id,direction,strike,barrier,ratio,expiry\n" + "".join(
        f"{','.join(map(str, row))},0.01,2027-06-18\n" for row in rows
    )
    held = {**large, "turbos": {**turbos, "position": -1000}}
    return {
        "A batch of 32 Heston quotes": _always("/v1/quotes/batch", {"quotes": [SLOW_QUOTE] * 32}),
        "A batch of 5,000 Turbos": _always("/v1/quotes/batch", {"quotes": [turbo] * 5000}),
        "A finite-difference profile": _always("/v1/profiles", {**SLOW_QUOTE, "spots": list(range(71, 171))}),
        "A long simulation": _always("/v1/quotes", ENDLESS),
        "50 assets, with deltas": _always(*ENDLESS_WORK["basket"]),
        "A fit of Bates to a chain": _always(
            "/v1/calibrations/implied?model=bates&rate=0.02&valuation_time=2026-12-18",
            (ROOT / "examples/options.csv").read_bytes(),
        ),
        "A fit of 20,000 rows to quotes": _always("/v1/books/fit", _quoted(server, issuer(0, seed=3)[0])),
        "A forecast from 20 years": _always("/v1/forecasts?kind=index", shipped(NASDAQ)),
        f"Reading a list of {LARGE_ROWS:,} rows": _always("/v1/books/parse", listed.encode()),
        f"Rolling {LARGE_ROWS:,} rows": _always("/v1/books/roll", {"turbos": turbos, "market": large["market"]}),
        f"Solving {LARGE_ROWS:,} rows": _at_new_volatilities("/v1/books", large),
        f"The risk of {LARGE_ROWS:,} rows": _at_new_volatilities("/v1/books/risk", held),
    }


@contextmanager
def _busy_with(server: Server, work: HeavyWork) -> Iterator[None]:
    """A client for each worker posts the work again and again. All hang up when the block ends."""
    connections = [http.client.HTTPConnection("127.0.0.1", server.port) for _ in range(WORKERS)]
    refusals = []

    def post(connection: http.client.HTTPConnection) -> None:
        with suppress(OSError, http.client.HTTPException):
            for call in count():
                connection.request("POST", work.path, work.body_of(call))
                if (reply := connection.getresponse()).status != 200:
                    refusals.append(reply.read())
                    break
                reply.read()

    threads = [threading.Thread(target=post, args=(each,)) for each in connections]
    for connection, thread in zip(connections, threads, strict=True):
        connection.connect()
        connection.auto_open = False
        thread.start()
    try:
        yield
    finally:
        for connection, thread in zip(connections, threads, strict=True):
            with suppress(OSError, AttributeError):
                connection.sock.shutdown(socket.SHUT_RDWR)
            thread.join()
            connection.close()
    if refusals:
        raise AssertionError(f"{work.path} was refused: {refusals[0]!r}")


class TickingDesk:
    """Ticks the index and a share in turn, one tick at a time."""

    def __init__(self, stream: ClientConnection) -> None:
        self.stream, self.books, self.rounds = stream, issuer(1, seed=1), count(1)
        for name, book in enumerate(self.books):
            self._exchange({"type": "open", "book": name, **book, **QUOTING})

    def waits(self, seconds: float) -> list[list[float]]:
        """Ticks for so long, and gives each book's times from a tick to its quotes."""
        times, end = [list[float]() for _ in self.books], time.monotonic() + seconds
        while time.monotonic() < end:
            number = next(self.rounds)
            for name, book in enumerate(self.books):
                moment = datetime.fromisoformat(book["market"]["valuation_time"]) + timedelta(milliseconds=number)
                spot = book["market"]["spot"] * (1 + number % 2 * POINT)
                tick = {"type": "tick", "book": name, "spot": spot, "valuation_time": moment.isoformat()}
                times[name].append(self._exchange(tick))
                time.sleep(PAUSE_SECONDS)
        return times

    def _exchange(self, message: Request) -> float:
        started = time.perf_counter()
        self.stream.send(json.dumps(message))
        if isinstance(answer := self.stream.recv(), str):
            raise AssertionError(answer[:300])
        return time.perf_counter() - started


def _seconds_to_stop(server: Server) -> float:
    """Measures the CPU time that the workers spend from now until nothing is left to do."""

    def used() -> float:
        return sum(sum(worker.cpu_times()[:2]) for worker in server.workers())

    def has_stopped() -> bool:
        earlier = used()
        time.sleep(0.1)
        return used() == earlier and not server.metric("requests_in_progress")

    before = used()
    wait_for(has_stopped)
    return used() - before


def _row(server: Server, desk: TickingDesk, name: str, work: HeavyWork) -> tuple[str, ...]:
    idle = [statistics.median(times) for times in desk.waits(IDLE_SECONDS)]
    with _busy_with(server, work):
        waits = desk.waits(BUSY_SECONDS)
    medians, longest = [statistics.median(times) for times in waits], max(map(max, waits))
    is_met = longest <= MAX_WAIT_SECONDS and all(
        busy <= MAX_RATIO * quiet for busy, quiet in zip(medians, idle, strict=True)
    )
    cells = (f"{1000 * busy:.1f} ({busy / quiet:.1f}x)" for busy, quiet in zip(medians, idle, strict=True))
    return (
        name,
        *cells,
        f"{1000 * longest:.0f}",
        "met" if is_met else "**missed**",
        f"{1000 * _seconds_to_stop(server):.0f}",
    )


def run(only: str = "") -> None:
    with (
        Server(WORKERS) as server,
        connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None, max_size=None) as stream,
    ):
        desk = TickingDesk(stream)
        rows = [_row(server, desk, name, work) for name, work in _heavy_work(server).items() if only in name]
    print(
        f"{WORKERS} clients keep {WORKERS} workers busy. Each median is also given as a multiple of the idle one. "
        f"The target is at most {MAX_RATIO:g}x, with no wait over {1000 * MAX_WAIT_SECONDS:.0f} ms. The last column is "
        "the workers' CPU time after those clients have hung up.\n"
    )
    print_table(("Beside", "20,000 rows, ms", "100 rows, ms", "Longest, ms", "", "To stop, ms"), rows)


if __name__ == "__main__":
    run(*sys.argv[1:])
