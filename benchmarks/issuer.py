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

import numpy as np
import psutil

from benchmarks.measure import Connection, Request, check, medians, print_table, timed, verdict
from tests.support.issuer import issuer, ticked
from tests.support.server import Server

PATH, NIGHTS, WORKERS, ROUNDS, TIMES = "/v1/books/risk/batch", 1000, 2, 3, 10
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


def _resident_bytes(server: Server) -> int:
    process = psutil.Process(server.process.pid)
    return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))


def _peak_bytes(server: Server, work: Callable[[], object]) -> int:
    with ThreadPoolExecutor(1) as pool:
        running, peak = pool.submit(work), 0
        while not wait([running], SAMPLE_SECONDS).done:
            peak = max(peak, _resident_bytes(server))
        running.result()
    return max(peak, _resident_bytes(server))


def _single_reports(port: int, bodies: list[bytes]) -> float:
    """Sends them on a connection for each worker, so that they use the cores that the batch uses."""

    def value_of(share: list[bytes]) -> float:
        service = Connection(port)
        return sum(json.loads(service.post("/v1/books/risk", body))["totals"]["value"] for body in share)

    with ThreadPoolExecutor(WORKERS) as pool:
        return sum(pool.map(value_of, (bodies[first::WORKERS] for first in range(WORKERS))))


def run(is_distinct: bool = False) -> None:
    books = books_with_positions(1)
    copies = (books_with_positions(1 + copy) if is_distinct else books for copy in range(TIMES))
    small, large = batch_of(books), batch_of([ticked(book, copy) for copy, each in enumerate(copies) for book in each])
    with Server(workers=WORKERS, deadline_seconds=3000, cache_bytes=CACHE_BYTES) as server:

        def post(body: bytes) -> Request:
            report: Request = json.loads(Connection(server.port).post(PATH, body))
            if report["warnings"]:
                raise AssertionError(report["warnings"])
            return report

        singles = partial(_single_reports, server.port, [json.dumps(book).encode() for book in books])
        server.post("/v1/books/risk", {**books[-1], "tolerance": 1e-4})
        idle = _resident_bytes(server)
        report, solving = timed(partial(post, small))
        check(report["value"], singles(), 1e-9 * abs(report["value"]))
        alone, together = medians(singles, partial(post, small), rounds=ROUNDS)
        small_bytes = _peak_bytes(server, partial(post, small)) - idle
        if is_distinct:
            post(large)
        peak, tenfold = timed(partial(_peak_bytes, server, partial(post, large)))
        # The small batch is timed on both sides of the large one, since the host's speed drifts.
        beside, large_bytes = statistics.mean([together, *medians(partial(post, small), rounds=ROUNDS)]), peak - idle

    print(f"The first batch, which solves the books, took {solving:.1f} s.\n")
    rows = (
        ("201 books, against their single reports, s", together, alone, TIME_TARGET),
        ("2,010 books, against 201, s", tenfold, beside, SCALING_TARGET),
        (
            "2,010 books, against 201, peak MB above an idle service",
            large_bytes / 1e6,
            small_bytes / 1e6,
            SCALING_TARGET,
        ),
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
