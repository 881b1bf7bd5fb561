"""Four of the largest books at once, inside the memory budget of the Kubernetes manifest, and what is handed back.

Each worker is held to its share by a limit on its data segment, so a wrong estimate would fail a request here.
"""

import json
import resource
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from app.settings import MEBIBYTE, Limits, Settings
from app.workers.budget import WORKER_BYTES, MemoryPlan
from benchmarks.measure import print_table
from tests.support.issuer import issuer, ticked
from tests.support.server import Server, wait_for

BUDGET_BYTES, WORKERS, BOOKS = 4 << 30, 2, 4
ROWS, FIELDS = 400_000, ["price", "delta", "gamma", "vega"]
"""With a vega, this is nearly the most that a book may ask for."""
SAMPLE_SECONDS = 0.02


def _resident(processes: list[psutil.Process]) -> list[int]:
    return [each.memory_info().rss for each in processes]


def _row(name: str, sizes: list[int], total: int) -> tuple[str, ...]:
    return name, *(f"{size / MEBIBYTE:,.0f}" for size in (sizes[0], max(sizes[1:]), total))


def run(budget_bytes: int = BUDGET_BYTES, rows: int = ROWS) -> None:
    book, limits = issuer(0, seed=1, index_rows=rows)[0] | {"fields": FIELDS}, Limits()
    turbos = [book["turbos"] | {"ratio": 0.01 * number} for number in range(1, BOOKS + 1)]
    bodies = [json.dumps(ticked(book | {"turbos": each}, 0, mark)).encode() for mark, each in enumerate(turbos)]
    plan = MemoryPlan.of(Settings(workers=WORKERS, memory_bytes=budget_bytes), limits)
    cap = WORKER_BYTES + limits.cache_bytes + plan.room_bytes
    with Server(WORKERS, memory_bytes=budget_bytes) as server, ThreadPoolExecutor(BOOKS) as threads:
        processes = [psutil.Process(server.process.pid), *server.workers()]
        for worker in processes[1:] if sys.platform == "linux" else ():
            worker.rlimit(resource.RLIMIT_DATA, (cap, cap))
        samples = [_resident(processes)]
        calls = [threads.submit(server.client.post, "/v1/books", content=body) for body in bodies]
        while not all(call.done() for call in calls):
            samples.append(_resident(processes))
            time.sleep(SAMPLE_SECONDS)
        if failed := [call.result().text for call in calls if call.result().status_code != 200]:
            raise AssertionError(failed[0])
        wait_for(lambda: server.metric("claimed_memory_bytes") == 0)
        time.sleep(1.5)
        after = _resident(processes)
    print(
        f"{BOOKS} books of {rows:,} rows with a vega, at once, on {WORKERS} workers. The budget is "
        f"{budget_bytes // MEBIBYTE:,} MiB, and each worker is capped at {cap // MEBIBYTE:,}. Resident sizes, in MiB:\n"
    )
    peaks = [max(column) for column in zip(*samples, strict=True)]
    print_table(
        ("When", "Server", "Larger worker", "All"),
        [
            _row("Before", samples[0], sum(samples[0])),
            _row("At the peak", peaks, max(map(sum, samples))),
            _row("Afterwards, with full caches", after, sum(after)),
        ],
    )


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
