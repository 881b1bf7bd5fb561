"""`turboquote roll --markets`: writes a master file back with each underlying's next levels."""

import argparse
import json
import time
from typing import Any

import orjson

from app.books.roll import roll_book
from app.command.book_file import roll_choices, roll_market
from app.command.master_file import MasterFile, Underlying
from app.command.output import print_error, warn, write_output
from app.dates.turbo_days import date_of, exchange_days
from app.tables.cells import NULLS, listed, shown
from app.tables.products.rewrite import REWRITTEN, UNKNOWN_DAY, rewritten_list
from engines.errors import InputError


def run(arguments: argparse.Namespace) -> int:
    """Rolls each underlying under its own market, writes the list, and gives the exit code."""
    master, choices = MasterFile(arguments, ("calendar", "valuation_time")), roll_choices(arguments)
    if "actions" in choices and len(master.underlyings) > 1:
        names = listed([shown(each.name) for each in master.underlyings])
        raise InputError("--underlying", f"A split or a futures roll is one underlying's. Name one of {names}.")
    is_sheet = master.products.table.format.sheet is not None
    if is_sheet and not arguments.json:
        warn([{"message": "The sheet is written as CSV, with its values and none of its formulas."}], arguments)

    def rolled(underlying: Underlying) -> Any:
        request = {"turbos": underlying.turbos, "market": roll_market(underlying.market), **choices}
        return roll_book(json.dumps(request).encode(), time.monotonic()).model_dump(mode="json")

    books = master.each(rolled, "rolling")
    if arguments.json:
        unread = {"unread_rows": master.unread} if master.unread else {}
        write_output(orjson.dumps({"books": master.with_failures(books), **unread}) + b"\n", arguments.output)
    else:
        changes = _left_behind(master) | _rolled_rows(master, books)
        write_output(rewritten_list(master.data, master.products, master.options, changes), arguments.output)
    if (code := master.report(books)) and not arguments.json:
        print_error("the rows above keep their old levels and their old day: mend them, and roll again.", arguments)
    return code


def _rolled_rows(master: MasterFile, books: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """Gives the new fields of each row of the table. A row that the roll refused gets only its old day."""
    changes = {}
    for underlying in master.sound:
        turbos, failed = books[underlying.name]["turbos"], {error["row"] for error in books[underlying.name]["errors"]}
        for place, row in enumerate(underlying.products.rows):
            names = ("terms_as_of",) if place in failed else REWRITTEN
            changes[row] = {name: turbos[name][place] for name in names if name in turbos}
    return changes


def _left_behind(master: MasterFile) -> dict[int, dict[str, Any]]:
    """Gives a day to each row that has none, so that a row that is not rolled cannot pass for current tomorrow."""
    table, given = master.products.table, master.options.terms_as_of
    days = {each.name: given.isoformat() if given else _day_of(each) for each in master.underlyings}
    column, unknown = table.columns.get("terms_as_of"), given.isoformat() if given else UNKNOWN_DAY
    return {
        row: {"terms_as_of": days.get(name or "", unknown)}
        for row, name in enumerate(master.split.names)
        if row not in table.misshapen and (column is None or column.cells[row] in NULLS)
    }


def _day_of(underlying: Underlying) -> str:
    """Gives the trading day that levels with no `terms_as_of` are for."""
    try:
        schedule = underlying.schedule()
        return date_of(exchange_days(schedule, "terms_as_of"), schedule.default_terms_day).isoformat()
    except InputError:
        return UNKNOWN_DAY
