"""Timing, checking and printing."""

import json
import socket
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CASES = Path(__file__).parents[1] / "tests" / "cases"
Request = dict[str, Any]


class Sample(NamedTuple):
    price: float
    std_error: float
    seconds: float

    @property
    def cost(self) -> float:
        """Seconds to reach a standard error of 1."""
        return self.seconds * self.std_error**2


def reference(name: str) -> tuple[Request, float]:
    """A reference case's request, and its true price."""
    case = next(case for file in CASES.glob("*.json") for case in json.loads(file.read_text()) if case["id"] == name)
    return case["request"], next(check["value"] for check in case["checks"] if check["field"] == "price")


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def medians(*works: Callable[[], Any], rounds: int) -> list[float]:
    """Seconds for each, taken in turns so that a slow spell falls on all alike."""
    times = [[timed(work)[1] for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def race(*runs: Callable[[int], Sample], truth: float, slack: float = 0.0, rounds: int = 5) -> list[Sample]:
    """Each simulation's median run, in turns, given a seed. Every price must agree with the truth."""
    results = [[run(seed) for run in runs] for seed in range(1, rounds + 1)]
    for sample in (sample for samples in results for sample in samples):
        check(sample.price, truth, 4.5 * sample.std_error + slack)
    return [sorted(column, key=lambda sample: sample.cost)[rounds // 2] for column in zip(*results, strict=True)]


def check(price: float, truth: float, tolerance: float) -> None:
    if not abs(price - truth) <= tolerance:
        raise AssertionError(f"{price} is not within {tolerance} of {truth}")


def verdict(ratio: float, target: float, is_ceiling: bool = False) -> tuple[str, str, str]:
    met = ratio <= target if is_ceiling else ratio >= target
    shown = f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x"
    return shown, f"{'at most ' if is_ceiling else ''}{target:g}x", "met" if met else "**missed**"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


class Connection:
    """A bare keep-alive client. A heavier one would add its own time to both sides and flatter a ratio."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.incoming = self.socket.makefile("rb")

    def post(self, path: str, body: bytes, accept: str = "*/*") -> bytes:
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAccept: {accept}\r\nContent-Length: {len(body)}\r\n\r\n"
        self.socket.sendall(head.encode() + body)
        status, length = self.incoming.readline(), 0
        while (line := self.incoming.readline()).strip():
            length = int(line[15:]) if line.lower().startswith(b"content-length:") else length
        reply = self.incoming.read(length)
        if b" 200 " not in status:
            raise AssertionError(status + reply)
        return reply

    def quote(self, request: Request, **method: Any) -> Request:
        reply: Request = json.loads(self.post("/v1/quotes", json.dumps({**request, "method": method}).encode()))
        return reply

    def simulation(self, request: Request, **method: Any) -> Callable[[int], Sample]:
        def run(seed: int) -> Sample:
            reply, seconds = timed(lambda: self.quote(request, seed=seed, **method))
            return Sample(reply["price"], reply["std_error"], seconds)

        return run
