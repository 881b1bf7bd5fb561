"""A frame of the index's 20,000 rows through the Python client, against posting the same request's ready bytes."""

import itertools
import json

import httpx
import pandas as pd

import turboquote
from benchmarks.measure import check, medians, print_table, verdict
from tests.support.issuer import issuer, ticked
from tests.support.server import Server
from turboquote import _columns

ROUNDS, TARGET = 31, 3


def run() -> None:
    (index,) = issuer(0, seed=1)
    frame = pd.DataFrame(index["turbos"]).astype({"expiry": "datetime64[ns]"})
    setting = {"model": index["model"], "tolerance": 1e-6}
    bodies = [json.dumps(ticked(index, tick) | setting).encode() for tick in range(ROUNDS + 1)]
    with Server() as server, turboquote.Client(server.url) as desk, httpx.Client(trust_env=False) as http:
        ticks = {name: itertools.count() for name in ("bytes", "same", "new")}

        def post_bytes() -> bytes:
            return http.post(f"{server.url}/v1/books", content=bodies[next(ticks["bytes"])], timeout=60).content

        def price_frame(name: str) -> pd.DataFrame:
            if name == "new":
                _columns._kept.clear()
            return desk.book(frame, market=ticked(index, next(ticks[name]))["market"], **setting).to_pandas()

        for ours, truth in zip(price_frame("same")["price"], json.loads(post_bytes())["price"], strict=True):
            check(ours, truth, 1e-3)
        ready, *times = medians(post_bytes, lambda: price_frame("same"), lambda: price_frame("new"), rounds=ROUNDS)
    rows = [
        (name, f"{1000 * seconds:.1f}", f"{1000 * ready:.1f}", *verdict(seconds / ready, TARGET, is_ceiling=True))
        for name, seconds in zip(("The same frame, at a new spot", "A frame not seen before"), times, strict=True)
    ]
    print_table(("Frame in, frame out, 20,000 rows", "Client, ms", "Ready bytes, ms", "Ratio", "Target", ""), rows)
