"""Mixed traffic on loopback, at the server's measured capacity and at ten times that."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
import psutil
import uvloop

from app.routes.examples import BARRIER, MARKET, MODEL, TURBO
from app.settings import Settings
from tests.support.server import Server

WARMING_SECONDS, CAPACITY_SECONDS, PHASE_SECONDS = 2.0, 4.0, 10.0
ANSWER_PATIENCE_SECONDS = 70.0
LOADS = (1, 10)
CLOSED_LOOP_CONNECTIONS = 16
CONNECTIONS = 4 * Settings.model_fields["max_queue"].default
"""Well above the queue's bound, so that the server does the refusing and not the client."""
BOOK_ROWS, PATHS = 200, 10_000
MIX = "CGCBCCSCGC"
"""Closed form, grid, book tick, simulation."""

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@dataclass
class Tally:
    sent: int = 0
    seconds: float = 0.0
    """Until the last answer."""
    latencies: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    """By status."""

    @property
    def throughput(self) -> float:
        return len(self.latencies[200]) / self.seconds

    @property
    def unanswered(self) -> int:
        return self.sent - sum(map(len, self.latencies.values()))


def _post(path: str, body: dict[str, Any]) -> bytes:
    content = json.dumps(body).encode()
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n".encode() + content


def _requests() -> Iterator[bytes]:
    strikes = [24000 - 10 * row for row in range(BOOK_ROWS)]
    turbos = {"direction": "long", "strike": strikes, "ratio": 0.01, "expiry": "2027-01-15"}
    requests = []
    for tick in range(10):
        market = {**MARKET, "spot": 24040 + tick}
        kinds = {
            "C": _post("/v1/quotes", BARRIER),
            "G": _post("/v1/quotes", {**TURBO, "market": market}),
            "B": _post("/v1/books", {"market": market, "model": MODEL, "turbos": turbos}),
            "S": _post("/v1/quotes", {**TURBO, "method": {"name": "min_end", "paths": PATHS, "seed": tick}}),
        }
        requests += [kinds[kind] for kind in MIX]
    return cycle(requests)


async def _exchange(connection: Connection, request: bytes) -> int:
    reader, writer = connection
    writer.write(request)
    head = await reader.readuntil(b"\r\n\r\n")
    await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
    return int(head[9:12])


async def _drive(port: int, seconds: float, rate: float | None) -> Tally:
    """With a rate, requests leave on a schedule whatever the answers do; with none, each follows the last."""
    tally, requests, turns = Tally(), _requests(), asyncio.Semaphore(0)
    count = CONNECTIONS if rate else CLOSED_LOOP_CONNECTIONS
    connections = [await asyncio.open_connection("127.0.0.1", port) for _ in range(count)]
    start = time.perf_counter()
    end = start + seconds

    async def use(connection: Connection) -> None:
        # A broken connection leaves its request among the unanswered.
        with suppress(OSError, asyncio.IncompleteReadError):
            while (rate is None or await turns.acquire()) and (sent := time.perf_counter()) < end:
                tally.sent += 1
                status = await _exchange(connection, next(requests))
                tally.latencies[status].append(time.perf_counter() - sent)

    users = [asyncio.create_task(use(connection)) for connection in connections]
    released = 0
    while rate and (now := time.perf_counter()) < end:
        due = int((now - start) * rate)
        for _ in range(due - released):
            turns.release()
        released = due
        await asyncio.sleep(0.002)
    for _ in users:
        turns.release()
    _, stuck = await asyncio.wait(users, timeout=ANSWER_PATIENCE_SECONDS)
    tally.seconds = time.perf_counter() - start
    for user in stuck:
        user.cancel()
    for _, writer in connections:
        writer.close()
    return tally


def _mebibytes(server: psutil.Process) -> tuple[float, float]:
    """Resident in the server, and in its workers together."""
    return server.memory_info().rss / 2**20, sum(worker.memory_info().rss for worker in server.children()) / 2**20


def _percentiles(latencies: list[float]) -> str:
    return " / ".join(f"{1000 * each:,.1f}" for each in np.percentile(latencies, (50, 99))) if latencies else "-"


def _column(rate: float, tally: Tally, before: tuple[float, float], after: tuple[float, float]) -> dict[str, str]:
    counts = (f"{status}: {len(each):,}" for status, each in sorted(tally.latencies.items()) if each)
    return {
        "Requests a second, aimed at": f"{rate:,.0f}",
        "Requests a second, really offered": f"{tally.sent / PHASE_SECONDS:,.0f}",
        "Throughput, 200s a second": f"{tally.throughput:,.0f}",
        "p50 / p99 of 200s, ms": _percentiles(tally.latencies[200]),
        "p50 / p99 of 503s, ms": _percentiles(tally.latencies[503]),
        "Replies by status": "; ".join(counts),
        "Unanswered": str(tally.unanswered),
        "Server's memory before / after, MiB": f"{before[0]:.0f} / {after[0]:.0f}",
        "Workers' memory before / after, MiB": f"{before[1]:.0f} / {after[1]:.0f}",
    }


def run() -> None:
    columns, faults = [], 0
    with Server(workers=None) as running:
        server, port = psutil.Process(running.process.pid), running.port
        workers = len(server.children())
        uvloop.run(_drive(port, WARMING_SECONDS, None))
        capacity = uvloop.run(_drive(port, CAPACITY_SECONDS, None)).throughput
        for load in LOADS:
            before = _mebibytes(server)
            tally = uvloop.run(_drive(port, PHASE_SECONDS, load * capacity))
            columns.append(_column(load * capacity, tally, before, _mebibytes(server)))
            faults += tally.sent - len(tally.latencies[200]) - len(tally.latencies[503])
    closed, grid, books, simulations = (f"{MIX.count(kind) / len(MIX):.0%}" for kind in "CGBS")
    print(
        f"{closed} closed-form quotes, {grid} grid quotes, {simulations} simulations of {PATHS:,} paths and "
        f"{books} ticks of {BOOK_ROWS} Turbos, on {workers} workers that share their cores with the client. "
        f"Capacity is the throughput of {CLOSED_LOOP_CONNECTIONS} connections that never pause.\n"
    )
    print("| | " + " | ".join(f"{load} x capacity" for load in LOADS) + " |")
    print("|---|" + "---:|" * len(LOADS))
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(column[name] for column in columns) + " |")
    if faults:
        raise RuntimeError(f"{faults:,} requests got neither a 200 nor a 503.")
