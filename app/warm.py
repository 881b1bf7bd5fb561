"""What a worker does before it reports ready: run every kernel once, so that no request waits for one."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from filelock import FileLock, Timeout

from app.books.answer import write_book
from app.books.read.row_texts import RowTexts
from app.books.read.text import book_text
from app.books.risk import write_risk
from app.books.write.output import ARROW
from app.services.quotes import Unfinished, begin_json
from engines.book.quoting import note_changes, nothing_shown
from engines.compiled import CACHE_DIRECTORY
from engines.problem.clock import Clock
from engines.problem.contracts import TurboTerms, Unwind
from engines.problem.jumps import Normal
from engines.simulation.plan import run_chunk
from engines.spectral.windows import Span, hit_weights
from engines.spectral.worst_price import Gap, Windows, expected_payouts

JUMP = {"probability": 0.1, "mean": 0.0, "std": 0.01}
MERTON = {"type": "merton", "intensity": 50, "mean": 0.0, "std": 0.02}
KOU = {"type": "kou", "intensity": 50, "up_probability": 0.5, "up_rate": 50, "down_rate": 50}
PLAIN = {"type": "black_scholes", "volatility": 0.2}
NIGHTS = {**PLAIN, "overnight": {"volatility": 0.1, "jump": JUMP}}
HESTON = {
    "type": "heston",
    "initial_variance": 0.04,
    "mean_reversion": 1,
    "long_run_variance": 0.04,
    "vol_of_vol": 0.3,
    "correlation": 0,
}
SURFACE = {"type": "local_volatility", "times": [0], "spots": [90, 110], "volatilities": [[0.2, 0.2]]}
MARKET = {"spot": 100, "rate": 0.02}
DIVIDEND = {"dividends": [{"at": {"nights": 1}, "amount": 1}]}
CALENDAR = {"calendar": "XETR", "valuation_time": "2026-12-18T17:15:00+01:00"}
TURBO = {"type": "turbo", "direction": "long", "strike": 98, "barrier": 99, "expiry": {"nights": 2}}
DOUBLE = {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.1, "lower": 95, "upper": 105, "rebate": 1}
PARISIAN = {**DOUBLE, "parisian": {"window": 0.05}}
BASKET = {"type": "multi_asset", "payoff": "cash", "expiry": 0.1, "barriers": [{"weights": [1, 1], "lower": 190}]}


def _quote(
    contract: dict[str, Any], model: dict[str, Any], market: dict[str, Any] | None = None, **method: Any
) -> None:
    request = {"contract": contract, "market": MARKET | (market or {}), "model": model, "method": method}
    begun = begin_json(orjson.dumps(request), 0.0)
    if isinstance(begun, Unfinished):
        run_chunk(begun.pending.plan, 0, 64)
        if begun.pending.discretisation:
            run_chunk(begun.pending.discretisation.pilot, 0, 64)


def _warm_grid() -> None:
    _quote(DOUBLE, PLAIN)
    _quote({**TURBO, "expiry": None, "financing_rate": 0.05, "horizon": {"nights": 2}}, NIGHTS, DIVIDEND)
    _quote(TURBO, {**NIGHTS, "jumps": KOU})
    _quote({**TURBO, "expiry": {"nights": 6}}, NIGHTS)
    # A quote with `unwind` would need a calendar, and this must not wait for one.
    window = Windows(gaps=(Gap((Normal(1.0, 0.0, 0.01),), cash=1.0),), variances=((1e-4, 1e-4),))
    expected_payouts(window, side=1.0, strikes=98.0, floors=0.0, spots=np.array([99.0]), worsts=99.0)
    hit_weights(Span(0.0, 1.0, window), start=0.0, end=1.0, variance=1e-4, side=1.0, distances=np.array([0.01]))


def _warm_finite_differences() -> None:
    nights = {"overnight": NIGHTS["overnight"]}
    american = {**DOUBLE, "expiry": {"nights": 2}, "exercise": "american", "knock": "in"}
    for model in (HESTON, SURFACE):
        _quote(american, model | nights, DIVIDEND, name="finite_difference", tolerance=1.0)


def _warm_books() -> None:
    turbos = {"direction": "long", "strike": 98, "expiry": {"nights": 1}}
    # Enough rows for a box of terms.
    boxed = turbos | {"strike": [98 - row / 1e4 for row in range(8)], "barrier": 99}
    write_book(book_text(orjson.dumps({"market": MARKET, "model": NIGHTS, "turbos": boxed})), ARROW, 0.0)
    # One row for each way of finding a gap premium.
    mixed = turbos | {"expiry": [{"nights": 1}, {"nights": 2}, None], "financing_rate": 0.01, "horizon": {"nights": 1}}
    paying = MARKET | {"dividends": [{"at": {"nights": 2}, "amount": 1}]}
    write_book(book_text(orjson.dumps({"market": paying, "model": NIGHTS, "turbos": mixed})), ARROW, 0.0)
    request = {"market": MARKET, "model": {**NIGHTS, "jumps": MERTON}, "turbos": turbos, "tolerance": 1e-4}
    write_book(book_text(orjson.dumps(request | {"quoting": {"tick_size": 0.01}})), ARROW, 0.0)
    note_changes(nothing_shown(1), np.ones(1), np.ones(1), np.zeros(1, np.int8))
    write_risk(book_text(orjson.dumps(request | {"model": NIGHTS, "turbos": turbos | {"position": 1}})), 0.0)


def _warm_edits() -> None:
    texts = RowTexts.of(b'{"strike":[1,2]}')
    assert texts is not None
    texts.text_of(texts.origins_in(texts))


def _warm_simulated_window() -> None:
    """A request with `unwind` would wait for a calendar, so this gives plain sessions a length in seconds."""
    request = {"contract": TURBO, "market": MARKET, "model": NIGHTS, "method": {"name": "min_end"}}
    begun = begin_json(orjson.dumps(request), 0.0)
    assert isinstance(begun, Unfinished)
    problem = begun.pending.plan.scenarios[0]
    periods = tuple(period._replace(seconds=0.0 if period.is_night else 3600.0) for period in problem.clock.periods)
    contract = replace(problem.contract, turbo=TurboTerms(unwind=Unwind(seconds=60.0)))
    problem = replace(problem, contract=contract, clock=Clock(2 * periods))
    run_chunk(replace(begun.pending.plan, scenarios=(problem,)), 0, 64)


def _warm_simulation() -> None:
    # Windows keep these clear of the closed forms, which belong to the other group.
    turbo, double = ({**each, "monitoring": {"type": "continuous", "end": {"nights": 1}}} for each in (TURBO, DOUBLE))
    _quote(turbo, {**NIGHTS, "jumps": MERTON}, name="min_end")
    _quote(turbo, {**NIGHTS, "jumps": KOU}, DIVIDEND, name="adaptive_step", min_step_seconds=3600)
    _quote(double, HESTON, name="brownian_bridge", trigger="sample", steps=2, importance_sampling=True)
    _quote(double, SURFACE, name="large_deviations", steps=2)
    _quote(double, {"type": "cev", "volatility": 0.2, "exponent": 0.5}, name="naive", steps=2)
    _quote(double, PLAIN, name="naive", steps=2, sampler="sobol")
    # Antithetic pairs keep this one out of the fused walk, so that the driver's own call is loaded too.
    _quote({**double, "upper": None, "rebate": 0}, PLAIN, name="brownian_bridge", antithetic=True)
    _quote(DOUBLE, PLAIN, name="naive", steps=2, control="none")
    _warm_simulated_window()
    for name in ("naive", "brownian_bridge", "large_deviations"):
        _quote(PARISIAN, PLAIN, name=name, steps=2)
    _quote(
        BASKET,
        {"type": "correlated_black_scholes", "volatilities": [0.2, 0.2], "correlation": 0},
        {"spot": [100, 100]},
        steps=2,
    )


def warm_kernels() -> None:
    """Processes that start together share the compiling: each takes a group that is free."""
    waiting: list[Callable[[], None]] = [
        _warm_books,
        _warm_simulation,
        _warm_grid,
        _warm_finite_differences,
        _warm_edits,
    ]
    while waiting:
        group = waiting.pop(0)
        done = Path(CACHE_DIRECTORY, f"{group.__name__}.done")
        if done.exists():
            group()
            continue
        try:
            with FileLock(done.with_suffix(".lock"), timeout=0.1):
                group()
                done.touch()
        except Timeout:
            waiting.append(group)


def warm_up() -> None:
    warm_kernels()
    _quote({**TURBO, "expiry": "2026-12-22"}, NIGHTS, CALENDAR)
    # An import cannot give way, so the first fit would otherwise hold up ticks for a fifth of a second.
    import_module("scipy.optimize")
