"""The service beside the fastest peers, which know no gaps. Each figure is our time over the peer's, so less is better.

Ours is timed over a WebSocket or HTTP, and the peers in their own process. Each of our runs is set against the best of
the peer's next three, so that a host's changes of speed cancel, and the median of those ratios is shown.
"""

import json
import os
import statistics
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import count
from typing import IO, TypeVar

from websockets.sync.client import ClientConnection, connect

from benchmarks.measure import Connection, Request, check, print_table, timed, verdict
from tests.support.issuer import issuer, ticked
from tests.support.server import ROOT, Server

Prepared = TypeVar("Prepared")
Row = tuple[str, ...]
SHARES, PATHS = 200, 400_000
QUOTING = {"quoting": {"tick_size": 0.01, "spread": 0.02}, "fields": ["bid", "ask"], "encoding": "arrow"}
REMARK = {"tolerance": 1e-6, "fields": ["price", "delta"]}
POINT = 1 / 24_000
"""A whole point of the index changes every quote."""
PLAIN = {"market": {"spot": 100, "rate": 0.02}, "model": {"type": "black_scholes", "volatility": 0.2}}
"""The peers have the same market and model."""
KEEPS_BUFFERS = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
"""Our workers have glibc keep freed buffers. Without that, PyFENG would spend a third of its time on page faults."""


class Peers:
    """Speaks to `fast_peers.py`."""

    def __init__(self, questions: IO[str], answers: IO[str]) -> None:
        self.questions, self.answers, self.echo_port = questions, answers, int(answers.readline())

    def ask(self, name: str, size: int) -> tuple[float, float]:
        """Gives the best of three times for some work, and its price."""
        print(name, size, file=self.questions, flush=True)
        return tuple(json.loads(self.answers.readline()))

    def closed_forms(self, books: list[Request]) -> Callable[[], float]:
        return lambda: self.ask("closed_forms", sum(len(book["turbos"]["id"]) for book in books))[0]


@contextmanager
def _peers() -> Iterator[Peers]:
    command = [ROOT / ".venv-peers/bin/python", "-I", ROOT / "benchmarks/fast_peers.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | KEEPS_BUFFERS, text=True, **pipes) as process:
        yield Peers(process.stdin, process.stdout)


def _row(
    work: str,
    ours: Callable[[Prepared], object],
    inputs: Iterable[Prepared],
    peer: str,
    theirs: Callable[[], float],
    target: float,
) -> Row:
    """Runs ours on each input, which is made before the clock starts."""
    pairs = [(timed(partial(ours, each))[1], theirs()) for each in inputs]
    times = (f"{1000 * statistics.median(column):,.2f}" for column in zip(*pairs, strict=True))
    ratio = statistics.median(mine / other for mine, other in pairs)
    return work, peer, *times, *verdict(ratio, target, is_ceiling=True)


def _exchange(stream: ClientConnection, messages: list[str]) -> None:
    for message in messages:
        stream.send(message)
    for _ in messages:
        if isinstance(answer := stream.recv(), str) and answer.startswith('{"type":"error"'):
            raise AssertionError(answer)


def _streamed(server: Server, peers: Peers, books: list[Request]) -> list[Row]:
    rounds, everything = count(1), range(len(books))

    def ticks(names: Iterable[int], runs: int) -> Iterator[list[str]]:
        for number in (next(rounds) for _ in range(runs)):
            moment = datetime.fromisoformat(books[0]["market"]["valuation_time"]) + timedelta(seconds=number)
            tick, scale = {"type": "tick", "valuation_time": moment.isoformat()}, 1 + number % 2 * POINT
            yield [json.dumps(tick | {"book": name, "spot": scale * books[name]["market"]["spot"]}) for name in names]

    opened = partial(connect, proxy=None, max_size=None, max_queue=None, compression=None)
    with opened(f"ws://127.0.0.1:{server.port}/v1/stream") as ours, opened(f"ws://127.0.0.1:{peers.echo_port}") as echo:
        exchange, sample = partial(_exchange, ours), next(ticks([1], 1))
        exchange([json.dumps({"type": "open", "book": name, **books[name], **QUOTING}) for name in everything])

        def echoed() -> float:
            return min(timed(lambda: _exchange(echo, sample))[1] for _ in range(3))

        index, whole = peers.closed_forms(books[:1]), peers.closed_forms(books)
        return [
            _row("Stream: every bid and ask of 20,000 rows", exchange, ticks([0], 200), "PyFENG", index, 1),
            _row("Stream: a tick of 100 rows", exchange, ticks([1], 200), "A WebSocket echo", echoed, 5),
            _row(f"Stream: a round of {len(books)} books", exchange, ticks(everything, 21), "PyFENG", whole, 4),
        ]


def _remarked(service: Connection, peers: Peers, books: list[Request]) -> list[Row]:
    """The first call of each kind reads the rows, and is not timed."""
    books = [book | REMARK for book in books]
    first, *indices = (json.dumps(ticked(books[0], mark, mark)).encode() for mark in range(8))
    post = partial(service.post, "/v1/books")
    post(first)
    index = _row("The index at new volatilities", post, indices, "PyFENG", peers.closed_forms(books[:1]), 12)
    first, *batches = (
        json.dumps({"books": [ticked(each, mark, mark) for each in books]}).encode() for mark in range(8, 12)
    )

    def post_batch(body: bytes) -> None:
        if b'{"error":' in (answer := service.post("/v1/books/batch", body)):
            raise AssertionError(answer[answer.index(b'{"error":') :][:300])

    post_batch(first)
    return [
        index,
        _row("The issuer at new volatilities", post_batch, batches, "PyFENG", peers.closed_forms(books), 200),
    ]


def _simulated(service: Connection, peers: Peers) -> Row:
    """Both sides may use every core."""
    fixings = {"type": "discrete", "count": 50}
    contract = {"type": "barrier", "payoff": "call", "strike": 100, "lower": 90, "expiry": 1, "monitoring": fixings}
    request = {"contract": contract, **PLAIN}
    truth, simulate = (
        service.quote(request, name="grid")["price"],
        service.simulation(request, name="naive", control="none", paths=PATHS),
    )
    ours = simulate(0)
    for price in (ours.price, peers.ask("simulation", PATHS)[1]):
        check(price, truth, 4.5 * ours.std_error)

    def theirs() -> float:
        return peers.ask("simulation", PATHS)[0]

    return _row("Plain simulation, 50 fixings", simulate, range(1, 8), "stochastic-rs", theirs, 0.3)


def _check_closed_forms(service: Connection, peers: Peers) -> None:
    contract = {"type": "barrier", "payoff": "call", "strike": 70, "lower": 70, "expiry": 0.25}
    check(peers.ask("closed_forms", 2)[1], service.quote({"contract": contract, **PLAIN})["price"], 1e-9)


def run() -> None:
    books = issuer(SHARES, seed=1)
    with _peers() as peers, Server() as server:
        rows, service = _streamed(server, peers, books), Connection(server.port)
        _check_closed_forms(service, peers)
        rows += [*_remarked(service, peers, books), _simulated(service, peers)]
    print("Ticks give bids and asks as Arrow. New volatilities give prices and deltas as JSON, to within 1e-6.\n")
    print_table(("Work", "Peer", "Ours, ms", "Peer, ms", "Ours over the peer's", "Target", ""), rows)
