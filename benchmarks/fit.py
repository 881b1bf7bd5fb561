"""A fit of 200 quotes beside one solve of the same book, and its standard errors beside its true errors."""

from itertools import count

import numpy as np

from app.books.fit.parameters import YIELD_WIDTH
from benchmarks.measure import Request, check, medians, print_table, verdict
from tests.support.pricing import book, changed
from tests.support.rivals import EXPIRIES, TRUTH, fit, mids, unquoted, with_quotes

QUOTES, ROUNDS, TARGET = 200, 7, 15
RIVALS, QUOTES_A_RIVAL = 30, 60
# The mean and the std of each of a rival's numbers. Its yields lie about the given ones as widely as the fit expects.
RIVAL_RANGES = {
    "spot": (24000.0, 30.0),
    "markup": (12.0, 4.0),
    "funding_long": (0.01, 0.01),
    "funding_short": (-0.01, 0.01),
    "dividend_yield.0": (0.02, YIELD_WIDTH),
    "dividend_yield.1": (0.02, YIELD_WIDTH),
}
MONTHLY = tuple(f"2027-{month:02}-15" for month in (1, 2, 3, 4, 6, 7, 9, 10, 11, 12))


def _row(name: str, request: Request) -> tuple[str, ...]:
    quoted = with_quotes(request, mids(request, TRUTH))
    for parameter, found in fit(quoted)["parameters"].items():
        check(found["value"], TRUTH[parameter], 4 * found["std_error"])
    # A new rate makes each round solve again. Prices and deltas alone are the least that a book can ask for.
    rates, plain = count(request["market"]["rate"], 1e-7), request | {"fields": ["price", "delta"]}
    ours, solve = medians(
        lambda: fit(quoted), lambda: book(changed(plain, market={"rate": next(rates)})), rounds=ROUNDS
    )
    return name, f"{1000 * ours:.0f}", f"{1000 * solve:.0f}", *verdict(ours / solve, TARGET, is_ceiling=True)


def _scores(seed: int) -> list[float]:
    """Draw a rival, fit to its rounded quotes, and give each parameter's error in standard errors."""
    generator, request = np.random.default_rng(seed), unquoted(QUOTES_A_RIVAL, seed)
    truth = {name: float(generator.normal(mean, std)) for name, (mean, std) in RIVAL_RANGES.items()}
    found = fit(with_quotes(request, mids(request, truth)))["parameters"]
    return [(found[name]["value"] - value) / found[name]["std_error"] for name, value in truth.items()]


def print_recovery() -> None:
    scores = np.array([_scores(seed) for seed in range(RIVALS)]).T
    rows = [
        (name, f"{np.sqrt(np.mean(each**2)):.2f}", f"{np.mean(np.abs(each) < 2):.0%}", f"{np.abs(each).max():.1f}")
        for name, each in zip(RIVAL_RANGES, scores, strict=True)
    ]
    print_table((f"Error over standard error, {RIVALS} rivals", "Root mean square", "Within 2", "Max"), rows)


def run() -> None:
    year = unquoted(QUOTES, expiries=MONTHLY)
    books = {
        "3 expiries within 3 months": unquoted(QUOTES, expiries=EXPIRIES),
        "10 expiries within a year": year,
        "The same, with an unwind window": changed(year, turbos={"unwind": {"until": "next_session"}}),
    }
    rows = [_row(name, request) for name, request in books.items()]
    print_table((f"Six parameters from {QUOTES} quotes", "Fit, ms", "One solve, ms", "Ratio", "Target", ""), rows)
    print_recovery()
