"""The night's risk of the made-up issuer's 201 books over 1,000 nights, against their single reports, over HTTP.

In `make bench`, the batch of ten times the books has each of them at ten spots, which share its solves.
`python -m benchmarks.issuer --distinct` solves 2,010 different books instead, which takes some minutes.
"""

import json
import random
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.measure import Connection, Request, check, print_table, timed, verdict
from tests.support.issuer import issuer, ticked
from tests.support.server import Server

PATH, NIGHTS, WORKERS, TIMES = "/v1/books/risk/batch", 1000, 2, 10
TIME_TARGET, SCALING_TARGET = 3, 12
SAMPLE_SECONDS = 0.1
CACHE_BYTES = 2**32
"""A worker's cache must hold its share of all the books, or each batch would solve them again."""


def books_with_positions(seed: int) -> list[Request]:
    """The issuer has sold most of its rows, in very uneven amounts."""
    draw, books = random.Random(seed), issuer(200, seed)
    for book in books:
        rows = book["turbos"]["strike"]
        book["turbos"]["position"] = [-round(draw.lognormvariate(7, 2)) * (draw.random() < 0.8) for _ in rows]
        book["tolerance"] = 1e-6
    return books


def batch_of(books: list[Request]) -> bytes:
    """The gaps have Student tails and a variance of 1, half of which all books share."""
    shared, *single = np.random.default_rng(1).standard_t(5, (len(books) + 1, NIGHTS)) * np.sqrt(0.5 * 3 / 5)
    names = [f"U{number}" for number in range(len(books))]
    gaps = {name: (shared + each).round(4).tolist() for name, each in zip(names, single, strict=True)}
    request = {"books": dict(zip(names, books, strict=True)), "scenarios": {"id": [*range(NIGHTS)], "gaps": gaps}}
    return json.dumps(request).encode()


class Cost(NamedTuple):
    seconds: float
    """The CPU time of the server and its workers, which other work on the host disturbs less than the clock's."""
    peak_bytes: float


def _cost(server: Server, work: Callable[[], object]) -> Cost:
    process = psutil.Process(server.process.pid)
    processes = [process, *process.children(recursive=True)]

    def cpu_seconds() -> float:
        return sum(sum(each.cpu_times()[:2]) for each in processes)

    with ThreadPoolExecutor(1) as pool:
        before, running, peak, is_done = cpu_seconds(), pool.submit(work), 0, False
        while not is_done:
            is_done = bool(wait([running], SAMPLE_SECONDS).done)
            peak = max(peak, sum(each.memory_info().rss for each in processes))
        running.result()
    return Cost(cpu_seconds() - before, peak)


def _single_reports(port: int, bodies: list[bytes], value: float) -> None:
    """Sends them on a connection for each worker, and checks the sum of their values."""

    def value_of(share: list[bytes]) -> float:
        service = Connection(port)
        return sum(json.loads(service.post("/v1/books/risk", body))["totals"]["value"] for body in share)

    with ThreadPoolExecutor(WORKERS) as pool:
        check(sum(pool.map(value_of, (bodies[first::WORKERS] for first in range(WORKERS)))), value, 1e-6 * abs(value))


def run(is_distinct: bool = False) -> None:
    books = books_with_positions(1)
    copies = (books_with_positions(1 + copy) if is_distinct else books for copy in range(TIMES))
    small, large = batch_of(books), batch_of([ticked(book, copy) for copy, each in enumerate(copies) for book in each])
    with Server(
        workers=WORKERS, deadline_seconds=3000, cache_bytes=CACHE_BYTES, memory_bytes=4 * CACHE_BYTES
    ) as server:

        def post(body: bytes) -> Request:
            report: Request = json.loads(Connection(server.port).post(PATH, body))
            if report["warnings"]:
                raise AssertionError(report["warnings"])
            return report

        idle = _cost(server, partial(server.post, "/v1/books/risk", {**books[-1], "tolerance": 1e-4})).peak_bytes
        report, solving = timed(partial(post, small))
        before, waited = timed(partial(_cost, server, partial(post, small)))
        bodies = [json.dumps(book).encode() for book in books]
        alone = _cost(server, partial(_single_reports, server.port, bodies, report["value"]))
        if is_distinct:
            post(large)
        tenfold = _cost(server, partial(post, large))
        # The batch is timed on both sides of the others, since the host's speed drifts.
        together = statistics.mean([before.seconds, _cost(server, partial(post, small)).seconds])

    print(f"The first batch, which solves the books, took {solving:.1f} s, and the next {waited:.1f} s.\n")
    megabytes = [(each.peak_bytes - idle) / 1e6 for each in (tenfold, before)]
    rows = (
        ("201 books, against their single reports, CPU seconds", together, alone.seconds, TIME_TARGET),
        ("2,010 books, against 201, CPU seconds", tenfold.seconds, together, SCALING_TARGET),
        ("2,010 books, against 201, peak MB above an idle service", *megabytes, SCALING_TARGET),
    )
    print_table(
        (f"Risk over {NIGHTS:,} nights, once solved", "Batch", "Other", "Ratio", "Target", ""),
        (
            (name, f"{ours:,.1f}", f"{other:,.1f}", *verdict(ours / other, target, is_ceiling=True))
            for name, ours, other, target in rows
        ),
    )


if __name__ == "__main__":
    run(is_distinct="--distinct" in sys.argv[1:])
