"""A risk report on the issuer's index book, over HTTP, in the unit of the books' figures."""

import json
import random
import statistics
from functools import partial

from benchmarks import quantlib_peer
from benchmarks.measure import Connection, Request, check, medians, print_table, timed, verdict
from tests.support.issuer import issuer, ticked
from tests.support.server import Server

TOLERANCE, MARKS, TARGET = 1e-6, 5, 10


def index_with_positions() -> Request:
    """The issuer has sold most of its rows, in very uneven amounts."""
    draw, (index,) = random.Random(1), issuer(0, seed=1)
    positions = [-round(draw.lognormvariate(7, 2)) * (draw.random() < 0.8) for _ in index["turbos"]["strike"]]
    return {**index, "turbos": {**index["turbos"], "position": positions}}


def _seconds(service: Connection, index: Request, mark: int) -> tuple[float, float]:
    """For the first report after a plain call with new volatilities, and for one at a later tick."""
    first, later = (json.dumps(ticked(index, tick, mark)).encode() for tick in range(2))
    prices = json.loads(service.post("/v1/books", first))["price"]
    report, seconds = timed(partial(service.post, "/v1/books/risk", first))
    value = sum(position * price for position, price in zip(index["turbos"]["position"], prices, strict=True))
    check(json.loads(report)["totals"]["value"], value, 1e-9 * abs(value))
    return seconds, timed(partial(service.post, "/v1/books/risk", later))[1]


def run() -> None:
    index, quantlib, rows = index_with_positions(), quantlib_peer.gap_blind_book(), []
    with Server(deadline_seconds=300) as server:
        service = Connection(server.port)
        for name, tolerance in ((f"{TOLERANCE:g}", TOLERANCE), ("default", None)):
            rounds = [
                (*medians(quantlib, rounds=3), *_seconds(service, {**index, "tolerance": tolerance}, mark))
                for mark in range(MARKS)
            ]
            unit, *times = map(statistics.median, zip(*rounds, strict=True))
            for which, seconds in zip(("First after a plain call", "At a later tick"), times, strict=True):
                shown = f"{1000 * seconds:.0f}", f"{1000 * unit:.1f}"
                rows.append((which, name, *shown, *verdict(seconds / unit, TARGET, is_ceiling=True)))
    print_table(("Report on 20,000 rows", "Tolerance", "Ours, ms", "Unit, ms", "Units", "Target", ""), rows)
