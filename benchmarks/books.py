"""A whole issuer over HTTP. The unit is QuantLib's gap-blind closed form for as many rows, in process."""

import json
import random
import statistics
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import count, islice

from app.books import answer as books
from app.books.cache import book_cache
from app.books.read.text import book_text
from app.books.write.output import ARROW, JSON, as_arrow, as_json
from benchmarks import quantlib_peer
from benchmarks.measure import Connection, Request, medians, print_table, timed, verdict
from tests.support.books import assert_rows_match_quotes
from tests.support.issuer import DAY, issuer, ticked
from tests.support.server import Server

TOLERANCE, SHARES, TICKS, MARKS = 1e-6, 200, 15, 5
OPEN, NOON = "09:00:00", "12:00:00"
TIMES = "09:00:01", "10:00:00", NOON, "16:30:00", "17:29:00", "17:29:59", "17:30:00", "17:30:01", "20:00:00"
_marks = count(1)


def poster(service: Connection, requests: Iterable[Request], accept: str = JSON) -> Callable[[], bytes]:
    """Each call sends the next of these, as bytes made beforehand, and reads the answer."""
    bodies = iter([("books" in request, json.dumps(request).encode()) for request in requests])

    def post() -> bytes:
        is_batch, body = next(bodies)
        return service.post("/v1/books/batch" if is_batch else "/v1/books", body, accept)

    return post


def _request(own: list[Request], tick: int, mark: int) -> Request:
    each = [ticked(book, tick, mark) for book in own]
    return {"books": each} if len(own) > 1 else each[0]


def ticks(service: Connection, own: list[Request]) -> Callable[[], bytes]:
    """Of books that are solved here and now. One book answers in Arrow, and a batch in JSON."""
    requests = (_request(own, tick, 0) for tick in range(TICKS + 1))
    post = poster(service, requests, ARROW if len(own) == 1 else JSON)
    post()
    return post


def solves(service: Connection, own: list[Request]) -> Callable[[], bytes]:
    """Each with volatilities that the service has not seen, of rows that it has."""
    post = poster(service, (_request(own, 0, next(_marks)) for _ in range(MARKS + 1)), ARROW if len(own) == 1 else JSON)
    post()
    return post


def _check(service: Connection, book: Request) -> None:
    rows = len(book["turbos"]["strike"])
    reply = json.loads(service.post("/v1/books", json.dumps(book).encode()))
    assert_rows_match_quotes(book, range(0, rows, rows // 25), reply)


def _in_units(service: Connection, everything: list[Request]) -> None:
    quantlib, index, rows = quantlib_peer.gap_blind_book(), everything[:1], []
    by_default = [{**index[0], "tolerance": None}]
    for name, own, work, rounds, target in (
        ("Index of 20,000 rows, new spot and time, as Arrow", index, ticks, TICKS, 0.1),
        ("The same, new volatilities", index, solves, MARKS, 3),
        ("The same, at the default tolerance", by_default, solves, MARKS, 15),
        (f"The index and {SHARES} shares, new spots", everything, ticks, TICKS, 1),
        ("The same, new volatilities", everything, solves, MARKS, 20),
    ):
        before, (ours,) = medians(quantlib, rounds=5), medians(work(service, own), rounds=rounds)
        unit = (before[0] + medians(quantlib, rounds=5)[0]) / 2
        unit *= sum(len(book["turbos"]["strike"]) for book in own) / quantlib_peer.UNIT_ROWS
        rows.append((name, f"{1000 * ours:.1f}", f"{1000 * unit:.1f}", *verdict(ours / unit, target, is_ceiling=True)))
    print_table(("Work", "Ours, ms", "Unit, ms", "Units", "Target", ""), rows)
    for book in (*by_default, *everything[:4]):
        _check(service, book)


def _through_the_day(service: Connection, index: Request) -> None:
    """Each day is solved at the open and ticks once at every time, so the tick that meets the close is among them."""
    by_default, days = {**index, "tolerance": None}, []
    for mark in islice(_marks, TICKS):
        post = poster(
            service, (ticked(by_default, tick, mark, time) for tick, time in enumerate((OPEN, *TIMES))), ARROW
        )
        post()
        days.append([timed(post)[1] for _ in TIMES])
    seconds = dict(zip(TIMES, map(statistics.median, zip(*days, strict=True)), strict=True))
    print_table(("Tick at", *TIMES), [("ms", *(f"{1000 * each:.1f}" for each in seconds.values()))])
    print("Slowest over noon:", *verdict(max(seconds.values()) / seconds[NOON], 3, is_ceiling=True), "\n")


def _compared(
    service: Connection, name: str, own: list[Request], plain: list[Request], target: float
) -> list[tuple[str, ...]]:
    # Ticks taken in turns would cool each other's caches. Solves are long enough to fall into different slow spells.
    times = {
        "tick": [medians(ticks(service, each), rounds=TICKS)[0] for each in (own, plain)],
        "solve": medians(solves(service, own), solves(service, plain), rounds=MARKS),
    }
    return [
        (
            f"{name}: {kind}",
            f"{1000 * ours:.1f}",
            f"{1000 * theirs:.1f}",
            *verdict(ours / theirs, target, is_ceiling=True),
        )
        for kind, (ours, theirs) in times.items()
    ]


def _versions(book: Request, newcomers: Request, rows: int) -> Iterator[Request]:
    """Each drops so many rows from all over the one before, and lists as many new ones."""
    draw, turbos = random.Random(rows), book["turbos"]
    for first in range(0, rows * (TICKS + 1), rows):
        gone = set(draw.sample(range(len(turbos["id"])), rows))
        turbos = {
            name: [cell for row, cell in enumerate(column) if row not in gone] + newcomers[name][first : first + rows]
            if isinstance(column, list)
            else column
            for name, column in turbos.items()
        }
        yield {**book, "turbos": turbos}


def _edits(service: Connection, index: Request) -> None:
    """The yardstick for rows that are added is a book of those rows alone, with nothing solved."""
    table, newcomers = [], issuer(0, seed=3)[0]["turbos"]
    newcomers["id"] = [f"N{row}" for row in range(len(newcomers["id"]))]
    (tick,) = medians(ticks(service, [index]), rounds=TICKS)
    for rows in (1, 20, 1000):
        book = ticked(index, 0, next(_marks))
        post = poster(service, [book, *(versions := list(_versions(book, newcomers, rows)))], ARROW)
        post()
        own = (
            {name: each[-rows:] if isinstance(each, list) else each for name, each in version["turbos"].items()}
            for version in versions
        )
        alone = poster(service, ({**ticked(index, 0, next(_marks)), "turbos": turbos} for turbos in own), ARROW)
        (edit,), (least,) = medians(post, rounds=TICKS), medians(alone, rounds=TICKS)
        table.append(
            (f"{rows:,}", *(f"{1000 * each:.1f}" for each in (edit, least, tick)), f"{edit / (least + tick):.1f}")
        )
        _check(service, versions[-1])
    print_table(("Rows replaced", "The edit, ms", "Those rows alone, ms", "A tick, ms", "Edit over both"), table)


def _cached_bytes(own: list[Request]) -> int:
    book_cache.cache_clear()
    # A full cache would report its own limit.
    book_cache().max_bytes = sys.maxsize
    for book in own:
        books.write_book(book_text(json.dumps(book).encode()), JSON, 0.0)
    return book_cache().bytes


def _tenfold(service: Connection, index: Request) -> None:
    large, *shares = ({**book, "tolerance": TOLERANCE} for book in issuer(1000, seed=2, index_rows=200_000))
    rows = []
    for name, own, fewer in (("200,000 rows, 20,000", [large], [index]), ("1,000 shares, 100", shares, shares[:100])):
        ours, theirs = _cached_bytes(own), _cached_bytes(fewer)
        memory = (
            f"{name}: MB kept",
            f"{ours / 1e6:.0f}",
            f"{theirs / 1e6:.1f}",
            *verdict(ours / theirs, 12, is_ceiling=True),
        )
        rows += [*_compared(service, name, own, fewer, 12), memory]
    print_table(("Ten times as many", "More, ms", "Fewer, ms", "Ratio", "Target", ""), rows)


def _with_terms(index: Request) -> Request:
    """Each row with a stop-loss resets monthly to its own buffer, and unwinds over half an hour."""
    turbos, resets, unwinds = index["turbos"], [], []
    for strike, barrier, expiry in zip(turbos["strike"], turbos["barrier"], turbos["expiry"], strict=True):
        buffer = round(abs(barrier / strike - 1), 4)
        resets.append({"day": 1, "buffer": buffer} if buffer and not expiry else None)
        unwinds.append({"minutes": 30} if buffer else None)
    return {**index, "turbos": {**turbos, "barrier_reset": resets, "unwind": unwinds}}


def _contracts(index: Request) -> Request:
    """Callable bull and bear contracts on Hong Kong's calendar, expiring monthly."""
    draw, rows, spot = random.Random(3), 2000, index["market"]["spot"]
    sides = [draw.choice((1, -1)) for _ in range(rows)]
    barriers = [round(spot * (1 - side * draw.uniform(0.003, 0.2))) for side in sides]
    turbos = {
        "direction": ["long" if side > 0 else "short" for side in sides],
        "barrier": barriers,
        "strike": [
            level - side * draw.choice((100, 150, 200, 300)) for side, level in zip(sides, barriers, strict=True)
        ],
        "expiry": [f"{2027 + row % 20 // 12}-{1 + row % 20 % 12:02}-26" for row in range(rows)],
        "parity": 10_000,
    }
    return {
        **index,
        "turbos": turbos,
        "market": {**index["market"], "calendar": "XHKG", "valuation_time": f"{DAY}T10:00:00+08:00"},
    }


def _real_terms(service: Connection, index: Request, shares: list[Request]) -> None:
    foreign = [{**share, "market": {**share["market"], "fx_rate": 0.85}} for share in shares]
    plain = _contracts(index)
    contracts = {**plain, "turbos": {**plain["turbos"], "unwind": {"until": "next_session"}}}
    rows = _compared(service, "Index with resets and unwind windows", [_with_terms(index)], [index], 3)
    rows += _compared(service, "2,000 CBBCs over 20 expiries", [contracts], [plain], 3)
    rows += _compared(service, f"{len(shares)} shares with an exchange rate that moves", foreign, shares, 3)
    print_table(("Real terms", "With, ms", "Without, ms", "Ratio", "Target", ""), rows)
    for book in (_with_terms(index), contracts, ticked(foreign[0], TICKS)):
        _check(service, book)


def _a_row(index: Request) -> None:
    """In process: the floor is writing out numbers that are already known."""
    text = book_text(json.dumps(index).encode())
    book, rows = books.read_and_price(text)[0], len(index["turbos"]["strike"])
    works = (lambda: books.read_and_price(text), lambda: as_arrow(book, 0.0), lambda: as_json(book, 0.0))
    costs = [f"{1e9 * seconds / rows:.0f}" for seconds in medians(*works, rounds=TICKS)]
    print_table(("A row's tick, ns", "Writing it as Arrow", "As JSON"), [costs])


def run() -> None:
    everything = [{**book, "tolerance": TOLERANCE} for book in issuer(SHARES, seed=1)]
    with Server(deadline_seconds=300) as server:
        service = Connection(server.port)
        _in_units(service, everything)
        _through_the_day(service, everything[0])
        _edits(service, everything[0])
        _real_terms(service, everything[0], everything[1:51])
        _tenfold(service, everything[0])
    _a_row(everything[0])
