"""Reads a file of trades, quotes or bars. One bad row refuses it, since a tick that is left out may be a knock-out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

from app.schemas.ticks import TickColumnOptions
from app.tables.cells import Column, name_key
from app.tables.reader.headers import FileKind, header_key
from app.tables.reader.table import Table, read_table
from app.tables.ticks.lobster import LOBSTER, executions, lobster
from app.tables.ticks.moments import Defaults, read_moments
from app.tables.ticks.prices import ROLES, Prices, read_prices
from app.tables.ticks.trades import traded
from app.tables.ticks.unheaded import UNHEADED, unheaded, unnamed_times, with_assumed_roles
from app.tables.ticks.words import END_TIMES, NAMES
from engines.errors import InputError, Notice

TICKS = FileKind(
    names=NAMES,
    required=("time", "spot"),
    numeric="spot",
    index="time",
    optional=[role for role in (*ROLES, "last", "event", "zone") if role not in ("spot", "low", "high")],
    layouts=(lobster, unheaded, unnamed_times),
)
FEWEST_SNAPSHOTS = 3
"""It takes this many rows in a row to show that a column holds the day's open, and not each bar's."""

Value = TypeVar("Value")


@dataclass(frozen=True)
class TickRows:
    """The rows of a tick file as columns, oldest first."""

    lines: list[int]
    moments: list[float]
    """Seconds since 1970."""
    spots: list[float]
    """A trade's price, a quote's middle or a bar's close."""
    opens: Prices | None
    """None unless the rows are bars."""
    lows: Prices
    highs: Prices
    has_our_header: bool
    """Whether the prices stand under `spot`, so that `low` and `high` mean what they do in a stream."""
    is_timed_by_end: bool
    """Whether the header says that each bar's time is its end."""
    notices: list[Notice]


def read_tick_rows(data: bytes, options: TickColumnOptions, defaults: Defaults) -> TickRows:
    """Reads the bytes of a CSV file or a workbook."""
    table = _open(data, options)
    columns = table.columns
    moments, notices = read_moments(table, options, defaults)
    order = _oldest_first(moments, columns["time"], notices)
    prices = read_prices(columns, order, options.decimal_mark, notices)
    rows = [row for row, spot in enumerate(prices.spots) if spot is not None][order]

    def taken(column: Sequence[Value]) -> list[Value]:
        return [column[row] for row in rows]

    spots, opens = [spot for spot in taken(prices.spots) if spot], taken(prices.opens)
    return TickRows(
        lines=taken(table.lines),
        moments=taken(moments),
        spots=spots,
        opens=opens if any(opens) and not _are_the_days_opens(opens, spots) else None,
        lows=taken(prices.lows),
        highs=taken(prices.highs),
        has_our_header=header_key(columns["spot"].header) == "spot",
        is_timed_by_end=header_key(columns["time"].header) in END_TIMES,
        notices=[*table.notices, *notices],
    )


def _open(data: bytes, options: TickColumnOptions) -> Table:
    side = options.bid_column or options.ask_column
    if side and not options.spot_column:
        # Every tick file needs a column of spots, and here the quotes stand for it.
        table = read_table(data, TICKS, options.model_copy(update={"spot_column": side}))
        table.columns["spot"] = replace(table.columns["spot"], chosen=False)
    else:
        table = read_table(data, TICKS, options)
    if table.misshapen:
        raise InputError("body", next(iter(table.misshapen.values())))
    if options.underlying is None and (names := table.columns.get("underlying")):
        first = name_key(names.cells[0])
        other = next((name for name in dict.fromkeys(names.cells) if name_key(name) != first), None)
        if other is not None:
            raise InputError(
                "underlying", f"{names.locate_first(other)}, a second underlying. Set `underlying` to one."
            )
    if table.header.layout == LOBSTER:
        return executions(table)
    return traded(with_assumed_roles(table) if table.header.layout == UNHEADED else table)


def _oldest_first(moments: list[float], times: Column, notices: list[Notice]) -> slice:
    if moments[0] > moments[-1] and all(first >= second for first, second in pairwise(moments)):
        notices.append(Notice("newest_first", "The file has the newest tick first, so it is played from its end."))
        return slice(None, None, -1)
    for row, (first, second) in enumerate(pairwise(moments), start=1):
        if second < first:
            message = f"{times.locate(row)}, which is before line {times.lines[row - 1]}. Sort the file by time."
            raise InputError("body", message)
    return slice(None)


def _are_the_days_opens(opens: Prices, spots: list[float]) -> bool:
    """A snapshot repeats the day's open beside each new price, whereas a bar opens about where the last one closed."""
    moved = [later == first for (first, later), spot in zip(pairwise(opens), spots, strict=False) if spot != first]
    return len(moved) >= FEWEST_SNAPSHOTS and sum(moved) > 0.9 * len(moved)
