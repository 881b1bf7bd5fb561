"""`turboquote risk --markets`: the night's risk of a whole issuer, over its underlyings' past nights."""

import argparse
import json
import time
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import orjson

from app.books.answer import Written
from app.books.batch import failed_book
from app.books.read.text import book_text
from app.books.risk_batch import TailTerms, scenario_notices, write_exposure, write_report
from app.command.book_file import MARKET_FLAGS
from app.command.master_file import MasterFile, Underlying
from app.command.output import amount, print_json, print_table, warn
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import date_of
from app.schemas.forecasts import Forecast
from app.schemas.risk_batch import DEFAULT_CONFIDENCE, MAX_SCENARIOS
from app.tables.cells import listed, shown
from engines.arrays import Floats
from engines.errors import InputError, Notice

DEFAULT_NIGHTS = 1000
"""That is four years, with ten nights in the tail at 99%."""
SHOWN_NIGHTS = SHOWN_ROWS = 10
NO_TAIL: dict[str, Any] = {"profit": [], "value_at_risk": None, "expected_shortfall": None, "worst": [], "rows": []}
"""These take the place of the tail's figures in a report with no past nights."""


def joined_nights(forecasts: Mapping[str, Forecast | None], count: int) -> tuple[list[date], dict[str, Floats]]:
    """Gives the last days on which any underlying has a past night, and each one's gaps, with NaN where it has none."""
    gaps = {
        name: dict(zip(nights.day, nights.gap, strict=True)) if (nights := made and made.past_nights) else {}
        for name, made in forecasts.items()
    }
    days = sorted(set().union(*gaps.values()))[-count:]
    return days, {name: np.array([known.get(day, np.nan) for day in days]) for name, known in gaps.items()}


def _check_flags(arguments: argparse.Namespace) -> None:
    for flag, value in (("--moves", arguments.moves), ("--ladder-step", arguments.ladder_step)):
        if value is not None:
            raise InputError(flag, "This is for one book's report: give `--underlying` and its market, with no table.")
    if arguments.nights is not None and not 1 <= arguments.nights <= MAX_SCENARIOS:
        raise InputError("--nights", f"Give from 1 to {MAX_SCENARIOS:,} nights.")
    if arguments.confidence is not None and not 0 < arguments.confidence < 1:
        raise InputError("--confidence", "Give a share between 0 and 1, such as 0.99.")


def _opens_later_today(underlying: Underlying) -> bool:
    """Says whether its exchange is closed at the valuation, and has that day's session still to come."""
    schedule = underlying.schedule()
    days, moment = schedule.days, schedule.valuation_time
    if not isinstance(days, ExchangeDays) or moment is None:
        return False
    is_closed = days.now > 1
    return is_closed and date_of(days, 1) <= moment.date()


def _notices(master: MasterFile, days: list[date], gaps: dict[str, Floats], confidence: float) -> Iterator[Notice]:
    """Yields the warnings that the route cannot give, and its count of the missing gaps."""
    if master.unread:
        yield Notice("rows_left_out", "The figures leave out the rows of the list that could not be read.")
    if still := [shown(name) for name, column in gaps.items() if np.isnan(column).all()]:
        effect = "They stand still in every scenario" if days else "So there is no value at risk over all books"
        message = f"There are no past nights for {listed(still)}. {effect}: give `prices` in the markets table."
        yield Notice("no_past_nights", message)
    if early := [shown(each.name) for each in master.sound if _opens_later_today(each)]:
        message = f"Today's open is still to come for {listed(early)}, so the figures there end at that open"
        yield Notice("before_the_open", f"{message}, and leave out tonight. Run this again once it has passed.")
    if days and len(days) < (needed := round(1 / (1 - confidence))):
        message = f"{len(days):,} past nights cannot show a loss that comes once in {needed:,}"
        yield Notice("few_past_nights", f"{message}, so the risk may be understated. Use more of them.")
    yield from scenario_notices("gaps", gaps)


def _report(master: MasterFile, arguments: argparse.Namespace, confidence: float) -> tuple[dict[str, Any], list[date]]:
    """Gives the answer of `/v1/books/risk/batch` over the joined past nights, and the days of those nights."""
    started = time.monotonic()
    prepared = master.each(lambda underlying: master.request_of(underlying, past_nights=True), "forecasting")
    forecasts = {name: made for name, (_, made) in prepared.items()}
    days, gaps = joined_nights(forecasts, arguments.nights or DEFAULT_NIGHTS)

    def valued(underlying: Underlying) -> Written:
        assert underlying.row is not None
        request, _ = prepared[underlying.name]
        hedge = arguments.hedge if underlying.row.hedge is None else underlying.row.hedge
        text = book_text(json.dumps(request | {"hedge": hedge}).encode())
        # With no past nights, one scenario of no move still gives the book's own figures.
        return write_exposure(text, "gaps", gaps[underlying.name] if days else np.zeros(1))

    written = master.each(valued, "pricing")
    answers = {each.name: failed_book(each.error) if each.error else written[each.name] for each in master.underlyings}
    # Nights that move no book that could be valued would give a value at risk of 0.
    has_tail = any(not np.isnan(gaps[name]).all() for name in written)
    used = days if has_tail else []
    notices = list(_notices(master, used, {name: gaps[name] for name in written}, confidence))
    terms = TailTerms([day.isoformat() for day in days] or [None], confidence, notices)
    report = orjson.loads(write_report(answers, terms, started)) | ({} if has_tail else NO_TAIL)
    for name in written:
        book, made = report["books"][name], forecasts[name]
        book["warnings"] += map(dict, made.warnings if made else ())
        book["shortfall"] = book["shortfall"] if has_tail else None
    return report, used


def run(arguments: argparse.Namespace) -> int:
    """Prints the issuer's risk, and gives the exit code."""
    _check_flags(arguments)
    master, confidence = MasterFile(arguments, MARKET_FLAGS), arguments.confidence or DEFAULT_CONFIDENCE
    if arguments.hedge and sum(each.row is not None and each.row.hedge is None for each in master.sound) > 1:
        raise InputError("--hedge", "These units would go to several underlyings. Give the table a column `hedge`.")
    report, days = _report(master, arguments, confidence)
    if arguments.json:
        print_json(orjson.dumps(report | {"unread_rows": master.unread} if master.unread else report))
    elif master.sound:
        _print_report(report, master, confidence, days)
    warn(report["warnings"], arguments)
    return master.report(report["books"])


def _print_report(report: dict[str, Any], master: MasterFile, confidence: float, days: list[date]) -> None:
    figures = {"value": report["value"], "mean gap loss": report["mean_gap_loss"]}
    if days:
        level = f"{100 * confidence:g}%"
        figures |= {
            f"{level} {name.replace('_', ' ')}": report[name] for name in ("value_at_risk", "expected_shortfall")
        }
        print(f"Tonight's risk over {len(days):,} past nights, from {days[0]} to {days[-1]}\n")
    print_table(((name, amount(value)) for name, value in figures.items()), ("issuer", "amount"))
    if days:
        print()
        worst = ((each["id"], amount(each["profit"])) for each in report["worst"][:SHOWN_NIGHTS])
        print_table(worst, ("worst nights", "profit"))
    print()
    _print_books(report["books"])
    if report["rows"]:
        print()
        by_name = {each.name: each for each in master.underlyings}
        rows = (
            (row["id"], row["book"], by_name[row["book"]].line_of(row["row"]), amount(row["gap_loss"]))
            for row in report["rows"][:SHOWN_ROWS]
        )
        print_table(rows, ("row", "book", "line", "gap loss in the tail"), left=2)


def _print_books(books: dict[str, Any]) -> None:
    """Prints a line for each book: first those that have failed, and then the others by their share of the loss."""
    lines = [[name, "error", *[""] * 5] for name, book in books.items() if "error" in book]
    sound = {name: book for name, book in books.items() if "error" not in book}
    for name in sorted(sound, key=lambda name: -(sound[name]["shortfall"] or 0.0)):
        totals, night = sound[name]["totals"], sound[name]["overnight"]
        cells = sound[name]["shortfall"], night["value_at_risk"], night["mean_gap_loss"], totals["value"]
        lines.append([name, *map(amount, (*cells, totals["hedge"], totals["hedge_one_for_one"]))])
    header = "book", "shortfall", "99% value at risk alone", "mean gap loss", "value", "hedge", "one for one"
    print_table(lines, header)
