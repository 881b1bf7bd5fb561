"""A book's risk report, made on the worker that holds its solve."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.books.answer import Written, parsed_book
from app.books.hedge import hedge_of, rate_notices
from app.books.read.dates import ALIVE, FAILED
from app.books.read.table import BookTable
from app.books.read.text import BookText
from app.books.repricer import Pricing, Repricer
from app.books.write.output import errors_json
from app.schemas.base import parse_with_warnings, validate
from app.schemas.contracts import Turbo
from app.schemas.risk import DEFAULT_MOVES, RiskRequest
from app.services.quotes import reply_fields
from app.translate.problems import Setting
from engines.arrays import Flags, Floats
from engines.book.measures import TOTALS
from engines.book.risk.night import Night
from engines.book.risk.report import GapFigures, Holdings, NightRisk
from engines.errors import InputError, Notice
from engines.pricing.quote import overflow_error
from engines.problem.clock import next_open
from engines.problem.levels import PRINTED_DIGITS
from engines.problem.problem import Problem

ON_EDGE = 1e-13
"""A barrier within this share of itself of a bucket's start is there."""
LADDER_SHARE = 0.005
"""The default step is at most this share of the spot."""
ANY_TURBO = {"type": "turbo", "direction": "long", "strike": 1, "expiry": {"nights": 1}}


class BookRisk(NamedTuple):
    """A priced book with its positions, and the figures that every kind of risk report gives of it."""

    request: RiskRequest
    table: BookTable
    pricing: Pricing
    held: Floats
    """Each row's position; 0 where it has none, or could not be priced."""
    at_open: NightRisk
    night: Night
    totals: dict[str, float]
    overnight: dict[str, float]
    notices: list[Notice]

    def spots_after(self, moves: Iterable[float]) -> Floats:
        """Gives the opens after moves that are shares of the spot."""
        return np.array([_printed(self.pricing.moment.spot * (1 + move)) for move in moves])

    def gaps(self, spots: Floats) -> GapFigures:
        """Gives the figures for an open at each of these spots. The book's solves must still be held."""
        gaps = self.at_open.gaps(spots)
        if not np.isfinite([gaps.gap_losses, gaps.profits]).all():
            raise overflow_error()
        return gaps


def _printed(level: float) -> float:
    """Drops the error of doubles, which must not take a level across a barrier or a bucket's edge."""
    return float(f"{level:.{PRINTED_DIGITS}g}")


def _usual_step(spot: float) -> float:
    power = 10.0 ** math.floor(math.log10(limit := _printed(LADDER_SHARE * spot)))
    return max(step for digit in (1, 2, 5) if (step := _printed(digit * power)) <= limit or digit == 1)


def _ladder(pricing: Pricing, table: BookTable, held: Floats, is_alive: Flags, step: float) -> list[dict[str, Any]]:
    barriers = table.rows.barriers.copy()
    for group in pricing.store.base.groups:
        barriers[group.places] = group.levels_in_force().barriers
    if barriers[is_alive].max(initial=0.0) * ON_EDGE * 1000 > step:
        raise InputError("ladder_step", "This is too small beside the barriers: give a larger step.")
    sides, starts = table.rows.sides[is_alive], np.floor(barriers[is_alive] / step * (1 + ON_EDGE))
    keys, owners, counts = np.unique(2 * starts + (sides < 0), return_inverse=True, return_counts=True)
    units = np.bincount(owners, -sides * (held * table.ratios)[is_alive], len(keys))
    return [
        {
            "from": _printed(key // 2 * step),
            "to": _printed((key // 2 + 1) * step),
            "direction": "short" if key % 2 else "long",
            "rows": count,
            "units": _printed(amount),
        }
        for key, count, amount in zip(keys.tolist(), counts.tolist(), units.tolist(), strict=True)
    ]


def _row_notices(table: BookTable, is_priced: Flags) -> Iterator[Notice]:
    if count := np.count_nonzero(~is_priced):
        message = f"The figures leave out {count:,} of {len(is_priced):,} rows, which could not be priced"
        yield Notice("rows_left_out", f"{message}: see `errors`.")
    if count := np.count_nonzero(np.isnan(table.positions) & is_priced):
        message = f"`turbos.position` is null in {count:,} of {len(is_priced):,} rows, and is taken as 0."
        yield Notice("no_position", message)


def _night_notices(tonight: Problem, expiring: int, hedge: float) -> Iterator[Notice]:
    if expiring:
        message = f"Rows that expire before the next open ({expiring:,} held) are paid at today's spot"
        yield Notice("expires_today", f"{message}. Any hedge of theirs is taken to stay on overnight.")
    if hedge and any(each.at <= next_open(tonight.now) and not each.is_in_spot for each in tonight.dividends):
        message = "The spot goes ex-dividend by the next open. `profit` has the hedge's change in price"
        yield Notice("dividend_tonight", f"{message}, and not the dividend that it earns or owes.")


def _risk_of(request: RiskRequest, table: BookTable, pricing: Pricing, notices: list[Notice]) -> BookRisk:
    book, fx_rate = pricing.book, request.market.fx_rate or 1.0
    is_priced, is_alive = book.states != FAILED, book.states == ALIVE
    held = np.nan_to_num(table.positions) * is_priced
    amounts = {name: held * np.nan_to_num(column) for name, column in book.columns.items()}
    totals = {total: float(amounts[name].sum()) for name, total in TOTALS.items()}
    rates, units = fx_rate * table.scales / table.ratios, np.where(is_priced, held * table.ratios, 0.0)
    hedge = hedge_of(amounts["delta"], units, rates, fx_rate, request.hedge)
    totals["hedge"] = hedge.units
    totals["hedge_one_for_one"] = 0.0 - float(table.rows.sides[is_alive] @ units[is_alive])

    holdings = Holdings(held * table.scales * fx_rate, amounts["price"], is_alive, hedge.gain)
    at_open = NightRisk(pricing.store, pricing.moment, pricing.windows, holdings)
    market = request.market.model_copy(update=dict.fromkeys(("fx_rate", "low", "high")))
    tonight = Setting(market, request.model, False).problem(validate(Turbo, ANY_TURBO))
    overnight = at_open.overnight(night := Night.of(tonight))._asdict()
    if not np.isfinite([*totals.values(), *overnight.values()]).all():
        raise overflow_error()
    found = *_row_notices(table, is_priced), *_night_notices(tonight, at_open.expiring, hedge.units)
    notices = [*found, *rate_notices(units, rates), *notices, *book.notices]
    return BookRisk(request, table, pricing, held, at_open, night, totals, overnight, notices)


@contextmanager
def book_risk(text: BookText, unused: Sequence[str] = ()) -> Iterator[BookRisk]:
    """Reads and prices a risk request, and keeps other requests from its solves until the block ends.

    `unused` names further fields of the request that play no part, and so draw a warning.
    """
    request, notices = parse_with_warnings(RiskRequest, text.rest)
    parsed = parsed_book(text, request)
    positions, faults = parsed.table.positions, parsed.table.faults
    if len(positions) and np.isnan(positions).all() and not any(each.field == "position" for each in faults.rows_of):
        raise InputError("turbos.position", "Add this column: certificates held, negative when issued and sold.")
    if request.model.type == "black_scholes" and request.model.overnight is None:
        raise InputError("model.overnight", 'The report is about the night: add one, such as {"volatility": 0.1}.')
    given = (name for name in ("fields", "quoting", *unused) if getattr(request, name) is not None)
    notices += [Notice("unused_input", f"`{name}` plays no part in this report.") for name in given]
    with Repricer(request, parsed, text.key).pricing(request) as pricing:
        yield _risk_of(request, parsed.table, pricing, notices)


def write_risk(text: BookText, started: float) -> Written:
    """Answers `POST /v1/books/risk` as JSON."""
    with book_risk(text) as risk:
        request, pricing = risk.request, risk.pricing
        step = request.ladder_step or _usual_step(pricing.moment.spot)
        ladder = _ladder(pricing, risk.table, risk.held, pricing.book.states == ALIVE, step)
        moves = DEFAULT_MOVES if request.moves is None else request.moves
        spots = risk.spots_after(moves)
        scenarios = zip(moves, *(each.tolist() for each in (spots, *risk.gaps(spots))), strict=True)
    names = ("move", "spot", "knocked_out", "gap_loss", "profit")
    report = {
        "totals": risk.totals,
        "ladder": ladder,
        "gaps": [dict(zip(names, each, strict=True)) for each in scenarios],
        "overnight": risk.overnight,
        "errors": orjson.Fragment(errors_json(pricing.book.faults)),
    }
    return Written(orjson.dumps(report | reply_fields(risk.notices, started)), [], pricing.reused, pricing.solved)
