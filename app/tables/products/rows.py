"""Chooses the rows of a list that covers several issuers or trade dates, as HKEX's monthly file does."""

from dataclasses import replace
from datetime import date

from app.schemas.product_lists import ProductListOptions
from app.tables.cells import NULLS, Column, cells_named, listed, on_lines, shown
from app.tables.products.words import PRODUCT_LIST
from app.tables.reader.headers import missing_column
from app.tables.reader.table import Table
from app.tables.values.dates import Day, read_dates
from engines.errors import InputError, Notice


def chosen_rows(table: Table, options: ProductListOptions) -> Table:
    """Returns the rows of `issuer` on `day`. With no `day`, HKEX's monthly file gives each CBBC's latest row.

    A misshapen row may belong to any issuer and day, so it stays, to be reported.
    """
    if options.issuer is not None:
        table = _of_issuer(table, options.issuer)
    if options.day is not None:
        _require(table, "trade_date")
        days = _days(table.columns["trade_date"], options)
        return _of_day(_with_calls_to_date(table, days, options), days, options.day)
    if not _is_monthly_file(table):
        return table
    try:
        days = _days(table.columns["trade_date"], options)
    except InputError:
        return table
    return _latest(_with_calls_to_date(table, days, options), days)


def _require(table: Table, role: str) -> None:
    if role not in table.columns:
        raise missing_column(table.header, role, PRODUCT_LIST, {})


def _days(column: Column, options: ProductListOptions) -> list[Day]:
    return read_dates(column, options.date_order, options.time_zone).days


def _is_monthly_file(table: Table) -> bool:
    """That file has each CBBC once for every day. Elsewhere, rows that share an id may be trades."""
    return {"id", "trade_date", "category", "touched"} <= table.columns.keys() and "position" not in table.columns


def _of_issuer(table: Table, issuer: str) -> Table:
    _require(table, "issuer")
    cells = table.columns["issuer"].cells
    if not (matching := cells_named(issuer, cells)):
        names = [shown(cell) for cell in dict.fromkeys(cells) if cell not in NULLS]
        raise InputError("issuer", f"Set `issuer` to one of {listed(names, 30)}.")
    return table.take([row for row, cell in enumerate(cells) if cell in matching or row in table.misshapen])


def _of_day(table: Table, days: list[Day], wanted: date) -> Table:
    if wanted not in days:
        known = sorted({day for day in days if isinstance(day, date)})
        fix = f"Set `day` to one of {listed(known, 31)}." if known else "No trade date can be read."
        raise InputError("day", f"No row has the trade date {wanted}. {fix}")
    undated = [
        table.lines[row] for row, day in enumerate(days) if not isinstance(day, date) and row not in table.misshapen
    ]
    if undated:
        notice = Notice("rows_skipped", f"Left out for want of a trade date: {on_lines(undated)}.")
        table = replace(table, notices=[*table.notices, notice])
    return table.take([row for row, day in enumerate(days) if day == wanted or row in table.misshapen])


def _latest_days(table: Table, days: list[Day]) -> list[date | None]:
    """Returns, for each row, the last trade date on which its product is listed."""
    ids = table.columns["id"].cells
    dated = sorted((day, row) for row, day in enumerate(days) if isinstance(day, date) and ids[row] != "")
    latest = {ids[row]: day for day, row in dated}
    return [latest.get(name) for name in ids]


def _latest(table: Table, days: list[Day]) -> Table:
    pairs = enumerate(zip(days, _latest_days(table, days), strict=True))
    kept = [row for row, (day, latest) in pairs if not (isinstance(day, date) and latest and day < latest)]
    if column := table.columns.get("quote"):
        # The last price of a CBBC that left the list earlier was made at another spot.
        last = max((day for day in days if isinstance(day, date)), default=None)
        cells = [cell if day == last else "" for cell, day in zip(column.cells, days, strict=True)]
        table = table.with_columns(table.columns | {"quote": replace(column, cells=cells)})
    if not (skipped := len(days) - len(kept)):
        return table
    message = (
        f"The list has a row for each trade date. {skipped:,} rows gave way to a product's later row. "
        "Set `day` to read one date."
    )
    return replace(table.take(kept), notices=[*table.notices, Notice("earlier_rows_skipped", message)])


def _with_calls_to_date(table: Table, days: list[Day], options: ProductListOptions) -> Table:
    """HKEX flags a called CBBC on all its rows, those before the call too. This clears the flag on the earlier ones.

    A CBBC is called on its last trading date. Where the file lacks that, its last row stands for the call.
    """
    if not _is_monthly_file(table):
        return table
    calls: list[Day] = list(_latest_days(table, days))
    if column := table.columns.get("last_trading_day"):
        given = zip(_days(column, options), calls, strict=True)
        calls = [day if isinstance(day, date) else latest for day, latest in given]
    flags = table.columns["touched"]
    cells = [
        "N" if isinstance(day, date) and isinstance(call, date) and day < call else flag
        for flag, day, call in zip(flags.cells, days, calls, strict=True)
    ]
    return replace(table, columns=table.columns | {"touched": replace(flags, cells=cells)})
