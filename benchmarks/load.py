"""Mixed traffic on loopback from `wrk`: at the server's capacity, and from ten times the clients that it can hold."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from app.routes.examples import BARRIER, MARKET, MODEL, TURBO
from app.settings import MEBIBYTE, Settings
from benchmarks.measure import print_table, verdict
from tests.support.server import Server, wait_for

WARMING_SECONDS, PHASE_SECONDS = 2, 5
PLACES = Settings.model_fields["max_queue"].default
OVERLOAD = 10
LEAST_SHARE = 0.7
BOOK_ROWS, PATHS = 200, 10_000
MIX = "CGCBCCSCGC"
"""Closed form, grid, book tick, simulation."""
SCRIPT = """
local requests, turn = {%s}, 0
function request()
  turn = turn %% #requests + 1
  return requests[turn]
end
function done(summary, latency)
  local errors = summary.errors
  print(string.format("[%%d, %%d, %%f, %%d, %%f, %%f]", summary.requests, errors.status, summary.duration / 1e6,
    errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end
"""


class Tally(NamedTuple):
    replies: int
    refusals: int
    seconds: float
    broken: int
    """Socket errors and time-outs."""
    median_ms: float
    slowest_percent_ms: float

    @property
    def throughput(self) -> float:
        return (self.replies - self.refusals) / self.seconds


def _post(path: str, body: dict[str, Any]) -> str:
    """As a call in wrk's Lua."""
    return f'wrk.format("POST", "{path}", {{Host = "localhost"}}, [==[{json.dumps(body)}]==])'


def _requests() -> list[str]:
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
    return requests


def _drive(server: Server, script: Path, connections: int, seconds: int) -> Tally:
    """Each connection sends its next request as soon as it has an answer, whatever `Retry-After` says."""
    wait_for(lambda: server.metric("requests_in_progress") == 0)
    options = f"--threads 1 --connections {connections} --duration {seconds} --timeout 60".split()
    output = subprocess.run(["wrk", *options, "--script", script, server.url], capture_output=True, check=True).stdout
    return Tally(*json.loads(output.splitlines()[-1]))


def _memory(server: Server) -> str:
    own = psutil.Process(server.process.pid).memory_info().rss
    return f"{own / MEBIBYTE:.0f} / {sum(each.memory_info().rss for each in server.workers()) / MEBIBYTE:.0f}"


def run() -> None:
    if not shutil.which("wrk"):
        print("Skipped: install wrk.\n")
        return
    phases = []
    with Server(workers=None) as server, tempfile.TemporaryDirectory() as folder:
        workers, script = len(server.workers()), Path(folder, "mix.lua")
        script.write_text(SCRIPT % ",\n".join(_requests()))
        _drive(server, script, PLACES, WARMING_SECONDS)
        # The overload comes twice, to show whether memory goes on growing.
        for connections in (PLACES // 8, PLACES, OVERLOAD * PLACES, OVERLOAD * PLACES):
            phases.append((connections, _drive(server, script, connections, PHASE_SECONDS), _memory(server)))
        statuses = {record["status"] for record in server.records("request")}
    # 499 is wrk hanging up at the end of a phase.
    if statuses - {200, 499, 503} or any(tally.broken for _, tally, _ in phases):
        raise RuntimeError(f"Some requests got neither a 200 nor a 503: {statuses}, {phases}.")
    capacity = max(tally.throughput for connections, tally, _ in phases if connections <= PLACES)
    closed, grid, books, simulations = (f"{MIX.count(kind) / len(MIX):.0%}" for kind in "CGBS")
    print(
        f"{closed} closed-form quotes, {grid} grid quotes, {simulations} simulations of {PATHS:,} paths and "
        f"{books} ticks of {BOOK_ROWS} Turbos, on {workers} workers that share their cores with wrk. No connection "
        f"pauses between requests. Capacity is the best throughput within the queue's {PLACES} places.\n"
    )
    header = ("Connections", "200s a second", "503s a second", "p50 / p99, ms", "Server / workers, MiB")
    rows = (
        (
            f"{connections:,}",
            f"{tally.throughput:,.0f}",
            f"{tally.refusals / tally.seconds:,.0f}",
            f"{tally.median_ms:,.1f} / {tally.slowest_percent_ms:,.1f}",
            memory,
            *(verdict(tally.throughput / capacity, LEAST_SHARE) if connections > PLACES else ("", "", "")),
        )
        for connections, tally, memory in phases
    )
    print_table((*header, "Of capacity", "Target", ""), rows)
