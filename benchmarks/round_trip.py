"""A closed-form quote over HTTP, against a FastAPI route that does nothing."""

import json
import subprocess
import sys

from fastapi import FastAPI

from benchmarks.measure import Connection, check, medians, print_table, reference, verdict
from tests.support.server import ROOT, Server, free_port, wait_for

BURST = 200
empty_application = FastAPI()


@empty_application.post("/v1/quotes")
async def empty():  # noqa: ANN201 - FastAPI would validate a declared type, and the route must do nothing
    return {}


def _connect(port: int) -> Connection | None:
    try:
        return Connection(port)
    except ConnectionError:
        return None


def run() -> None:
    request, truth = reference("lower-out-call-90")
    body, port = json.dumps(request).encode(), free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        f"{__name__}:empty_application",
        "--port",
        str(port),
        "--log-level",
        "error",
    ]
    with Server() as server, subprocess.Popen(command, cwd=ROOT) as peer:
        try:
            service, nothing = Connection(server.port), wait_for(lambda: _connect(port))
            check(json.loads(service.post("/v1/quotes", body))["price"], truth, 1e-9)
            ours, theirs = medians(
                lambda: [service.post("/v1/quotes", body) for _ in range(BURST)],
                lambda: [nothing.post("/v1/quotes", body) for _ in range(BURST)],
                rounds=31,
            )
        finally:
            peer.kill()
    row = (
        "Closed-form quote",
        *(f"{1e6 * each / BURST:.0f}" for each in (ours, theirs)),
        *verdict(ours / theirs, 4, is_ceiling=True),
    )
    print_table(("Work", "Ours, µs", "Empty route, µs", "Ratio", "Target", ""), [row])
