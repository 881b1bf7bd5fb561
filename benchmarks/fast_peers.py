"""PyFENG, stochastic-rs and a WebSocket echo. The Python of their own environment runs this.

It first prints the echo's port. Then it answers each line `NAME SIZE` with the best of three times and a price.
"""

import json
import sys
import threading
import timeit
from collections.abc import Callable
from functools import cache

import numpy as np
import pyfeng
import stochastic_rs
from websockets.sync.server import ServerConnection, serve

SPOT, RATE, VOLATILITY = 100.0, 0.02, 0.2
TRIES = 3


def closed_forms(rows: int) -> Callable[[], float]:
    """Prices longs and shorts in turn, with no gaps, in one vectorised call. The last row is a long at 70."""
    distances = np.linspace(0.005, 0.3, rows)
    sides = np.resize([1, -1], rows)[::-1].copy()
    barriers, model = SPOT * (1 - sides * distances), pyfeng.Bsm(VOLATILITY, intr=RATE)
    return lambda: float(model.price_barrier(barriers, barriers, SPOT, 0.25, cp=sides, io=-1)[-1])


def simulation(paths: int) -> Callable[[], float]:
    """Prices a year's call at the money, down and out at 90 on 50 fixings, with no variance reduction."""
    terms = SPOT, SPOT, 90.0, RATE, VOLATILITY, 1.0, "down_out", "call"
    return lambda: float(np.ravel(stochastic_rs.MCBarrierPricer(paths, 50).price(*terms))[0])


@cache
def _prepared(name: str, size: str) -> tuple[Callable[[], float], float]:
    work = {"closed_forms": closed_forms, "simulation": simulation}[name](int(size))
    return work, work()


def _echo(connection: ServerConnection) -> None:
    for message in connection:
        connection.send(message)


def main() -> None:
    with serve(_echo, "127.0.0.1", 0, compression=None) as echo:
        threading.Thread(target=echo.serve_forever, daemon=True).start()
        print(echo.socket.getsockname()[1], flush=True)
        for line in sys.stdin:
            work, price = _prepared(*line.split())
            print(json.dumps([min(timeit.repeat(work, number=1, repeat=TRIES)), price]), flush=True)


if __name__ == "__main__":
    main()
