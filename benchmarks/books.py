"""A book's tick over HTTP, with delta and gamma, against QuantLib's gap-blind prices in process."""

import json
from collections.abc import Callable
from itertools import count

import numpy as np

from benchmarks import quantlib_peer
from benchmarks.measure import Connection, Request, check, medians, print_table, timed, verdict
from tests.support.samples import NIGHT_JUMP
from tests.support.server import Server

SPOT, RATE, ROUNDS = 24_000.0, 0.02, 21
EXPIRIES = [
    "2027-01-15",
    "2027-02-19",
    "2027-03-19",
    "2027-04-16",
    "2027-05-21",
    "2027-06-18",
    "2027-09-17",
    "2027-12-17",
]
MODEL = {"type": "black_scholes", "volatility": 0.14, "overnight": {"volatility": 0.08, "jump": NIGHT_JUMP}}


def turbos(rows: int, is_open_end: bool = False) -> Request:
    """Barriers 0.2% to 25% away; a third have a stop-loss buffer of 1% to 4%."""
    generator = np.random.default_rng(rows)
    sides = generator.choice([1, -1], rows)
    barriers = np.round(SPOT * np.exp(-sides * np.exp(generator.uniform(np.log(0.002), np.log(0.25), rows))), 2)
    strikes = np.round(
        barriers * (1 - sides * generator.uniform(0.01, 0.04, rows) * (generator.random(rows) < 1 / 3)), 2
    )
    life = (
        {"financing_rate": (RATE + 0.03 * sides).tolist()}
        if is_open_end
        else {"expiry": generator.choice(EXPIRIES, rows).tolist()}
    )
    return {
        "id": [f"XX{row:010}" for row in range(rows)],
        "direction": ["long" if side > 0 else "short" for side in sides],
        "strike": strikes.tolist(),
        "barrier": barriers.tolist(),
        "ratio": 0.01,
        **life,
    }


def market(tick: int) -> Request:
    moment = f"2026-12-18T{10 + tick // 6 % 7}:{tick % 6}{tick % 10}:00+01:00"
    return {"spot": SPOT + tick % 29 - 14, "rate": RATE, "calendar": "XETR", "valuation_time": moment}


def _ticker(service: Connection, book: Request) -> tuple[Callable[[], bytes], float]:
    """Reprices at a new spot and time on each call. Also gives the seconds that the first call took."""
    rest, ticks = json.dumps({"model": MODEL, "turbos": book}).encode()[1:], count()

    def tick() -> bytes:
        return service.post("/v1/books", b'{"market":' + json.dumps(market(next(ticks))).encode() + b"," + rest)

    _, first_seconds = timed(tick)
    reply = json.loads(tick())
    for row in range(0, len(book["id"]), len(book["id"]) // 40):
        terms = {
            name: column[row] if isinstance(column, list) else column for name, column in book.items() if name != "id"
        }
        single = service.quote(
            {"contract": {"type": "turbo", **terms}, "market": market(1), "model": MODEL}, name="grid"
        )
        check(reply["price"][row], single["price"], (1e-8 if "expiry" in book else 1e-7) * SPOT * book["ratio"])
    return tick, first_seconds


def run() -> None:
    with Server() as server:
        service, book = Connection(server.port), turbos(20_000)
        quantlib, spots = quantlib_peer.gap_blind_book(book, RATE, 0.18), count()
        tick, first = _ticker(service, book)
        ours, theirs = medians(tick, lambda: quantlib(SPOT + next(spots) % 29 - 14), rounds=ROUNDS)
        large_tick, large_first = _ticker(service, turbos(200_000))
        small, large = medians(tick, large_tick, rounds=ROUNDS)
        open_tick, open_first = _ticker(service, turbos(20_000, is_open_end=True))
        open_end = medians(open_tick, rounds=ROUNDS)[0]
    rows = [
        (
            "20,000 dated Turbos",
            f"{first:.2f}",
            f"{1000 * ours:.1f}",
            f"QuantLib, {1000 * theirs:.1f} ms",
            *verdict(theirs / ours, 2),
        ),
        (
            "200,000 dated Turbos",
            f"{large_first:.2f}",
            f"{1000 * large:.1f}",
            f"20,000 rows, {1000 * small:.1f} ms",
            *verdict(large / small, 12, is_ceiling=True),
        ),
        ("20,000 open-end Turbos", f"{open_first:.2f}", f"{1000 * open_end:.1f}", "", "", "", ""),
    ]
    print_table(("Book", "First call, s", "Tick, ms", "Against", "Ratio", "Target", ""), rows)
