"""What jumps by day cost a first grid quote, over the same quote without them. In process, on one core."""

import statistics
import time
from collections.abc import Callable
from itertools import count

from benchmarks.measure import Request, check, print_table, verdict
from tests.support.pricing import changed, quote
from tests.support.samples import DAX_TURBO, DOWN_AND_OUT, KOU, MERTON, NIGHT_JUMP

TARGET, ROUNDS, PATHS = 20, 5, 400_000
_calls = count(1)


def _curve(value: Callable[[int], float], pieces: int) -> list[Request]:
    """Over a year, in pieces that do not end on the fixings."""
    return [{"until": (piece + 1) / pieces, "value": value(piece)} for piece in range(pieces)]


def _forecast(settled: float, excess: float) -> list[Request]:
    return [{"until": {"nights": night + 1}, "value": settled + excess * 0.9**night} for night in range(20)]


def _fixings(**terms: object) -> Request:
    return {"monitoring": {"type": "discrete", **terms}}


def requests() -> dict[str, Request]:
    barrier = changed(DOWN_AND_OUT, contract={"expiry": 1, "lower": 90}, market={"rate": 0.03})
    curves = changed(
        barrier,
        market={"rate": _curve(lambda piece: 0.02 + 0.002 * piece, 7)},
        model={"volatility": _curve(lambda piece: 0.3 - 0.01 * piece, 9)},
    )
    dividends = changed(barrier, market={"dividends": [{"at": at, "amount": 1} for at in (0.1, 0.36, 0.6, 0.87)]})
    irregular = [0.05, 0.13, 0.24, 0.3, 0.42, 0.51, 0.58, 0.69, 0.77, 0.83, 0.94, 1]
    turbo = changed(
        DAX_TURBO,
        contract={"expiry": "2027-03-19", "strike": 23500, "barrier": 23700, "financing_rate": 0.03},
        model={"overnight": {"volatility": 0.11, "jump": NIGHT_JUMP}},
    )
    nights = {"volatility": _forecast(0.11, 0.05), "jump": NIGHT_JUMP}
    return {
        "Down-and-out call, a year": barrier,
        "The same, with curves": curves,
        "The same, with 4 cash dividends": dividends,
        "12 fixings": changed(barrier, contract=_fixings(count=12)),
        "12 fixings, curves": changed(curves, contract=_fixings(count=12)),
        "12 fixings, 4 cash dividends": changed(dividends, contract=_fixings(count=12)),
        "12 irregular fixings": changed(barrier, contract=_fixings(times=irregular)),
        "250 fixings": changed(barrier, contract=_fixings(count=250)),
        "250 fixings, curves": changed(curves, contract=_fixings(count=250)),
        "Turbo, 3 months": turbo,
        "Turbo, forecast curves": changed(turbo, model={"volatility": _forecast(0.15, 0.08), "overnight": nights}),
        "Open-end Turbo": changed(turbo, contract={"expiry": None}),
    }


def _first_quote_seconds(request: Request, jumps: Request | None) -> float:
    """Volatilities and jumps are new each time, so that no matrix of the day is reused."""
    nudge, volatility = 1 + 1e-9 * next(_calls), request["model"]["volatility"]
    if isinstance(volatility, list):
        volatility = [{**piece, "value": piece["value"] * nudge} for piece in volatility]
    else:
        volatility *= nudge
    jumps = jumps and {**jumps, "intensity": jumps["intensity"] * nudge}
    request = changed(request, model={"volatility": volatility, "jumps": jumps})
    started = time.process_time()
    quote(request, "grid")
    return time.process_time() - started


def _check_against_simulation(request: Request) -> None:
    simulated = quote(request, "brownian_bridge", paths=PATHS, seed=1)
    check(quote(request, "grid")["price"], simulated["price"], 4.5 * simulated["std_error"])


def run() -> None:
    rows = []
    for name, request in requests().items():
        if request["contract"]["expiry"] is not None:
            _check_against_simulation(changed(request, model={"jumps": MERTON}))
        rounds = [[_first_quote_seconds(request, jumps) for jumps in (None, MERTON, KOU)] for _ in range(ROUNDS)]
        plain, merton, kou = (1000 * statistics.median(column) for column in zip(*rounds, strict=True))
        ratio = verdict(max(merton, kou) / plain, TARGET, is_ceiling=True)
        rows.append((name, f"{plain:.1f}", f"{merton:.1f}", f"{kou:.1f}", *ratio))
    print_table(("First `grid` quote", "No jumps, ms", "Merton, ms", "Kou, ms", "Worse ratio", "Target", ""), rows)
