"""A fit of 200 quotes, beside one solve of the same book."""

from itertools import count

from benchmarks.measure import Request, check, medians, print_table, verdict
from tests.support.pricing import book, changed
from tests.support.rivals import EXPIRIES, TRUTH, fit, mids, unquoted, with_quotes

QUOTES, ROUNDS, TARGET = 200, 7, 15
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


def run() -> None:
    year = unquoted(QUOTES, expiries=MONTHLY)
    books = {
        "3 expiries within 3 months": unquoted(QUOTES, expiries=EXPIRIES),
        "10 expiries within a year": year,
        "The same, with an unwind window": changed(year, turbos={"unwind": {"until": "next_session"}}),
    }
    rows = [_row(name, request) for name, request in books.items()]
    print_table((f"Six parameters from {QUOTES} quotes", "Fit, ms", "One solve, ms", "Ratio", "Target", ""), rows)
