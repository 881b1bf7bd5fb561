"""The index Turbo as anyone would first write it in Numba: one path at a time, min-end, loan parity."""

import math

import numba
import numpy as np

from benchmarks.measure import Sample, timed


@numba.njit(fastmath=True)
def _loan(generator: np.random.Generator, paths: int, spot: float, nights: int) -> tuple[float, float]:
    """The Turbo is the spot less a loan of 100 that is repaid, as far as the spot allows, when it ends."""
    day, night, interest, barrier = 0.01, 0.007, 0.0001, math.log(100.0)
    total = squares = 0.0
    for _ in range(paths):
        log_spot, discount, repaid = math.log(spot), 1.0, 100.0
        for session in range(nights + 1):
            end = log_spot - day**2 / 2 + day * generator.standard_normal()
            spread = math.sqrt((end - log_spot) ** 2 - 2 * day**2 * math.log(1.0 - generator.random()))
            if (log_spot + end - spread) / 2 <= barrier or session == nights:
                break
            log_spot = end + interest - night**2 / 2 + night * generator.standard_normal()
            discount *= math.exp(-interest)
            if log_spot <= barrier:
                repaid = math.exp(log_spot)
                break
        value = spot - discount * repaid
        total, squares = total + value, squares + value * value
    return total / paths, math.sqrt((squares / paths - (total / paths) ** 2) / paths)


def index_turbo(seed: int, paths: int = 2_000_000) -> Sample:
    _loan(np.random.default_rng(seed), 10, 101.0, 20)
    (price, std_error), seconds = timed(lambda: _loan(np.random.default_rng(seed), paths, 101.0, 20))
    return Sample(price, std_error, seconds)
