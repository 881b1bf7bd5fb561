"""From starting the command to `/readyz`, with an empty kernel cache and with a full one."""

import tempfile
import time

from benchmarks.measure import print_table
from tests.support.server import Server


def run() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name, aim in (("Cold", 60), ("Cached", 5)):
            started = time.perf_counter()
            with Server(cache_dir=cache):
                seconds = time.perf_counter() - started
            rows.append((name, f"{seconds:.1f}", f"under {aim}", "met" if seconds < aim else "**missed**"))
    print_table(("Start to ready, two workers", "Seconds", "Aim", ""), rows)
