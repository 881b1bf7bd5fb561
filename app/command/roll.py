"""`turboquote roll`."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

from app.books.roll import roll_book
from app.command import issuer_roll
from app.command.book_file import BookFile, read_book_file, report_unread, roll_choices, roll_market
from app.command.conventions import SOME_ROWS_FAILED
from app.command.output import print_error, warn, write_output
from app.schemas.books import BookRequest
from app.schemas.roll import RolledBook, RollRequest
from app.tables.products.write import turbos_csv
from engines.errors import InputError


def _request(arguments: argparse.Namespace) -> BookFile:
    request, unread = read_book_file(arguments, ("calendar", "valuation_time"))
    # What only pricing reads, so that a saved request for /v1/books rolls as it is.
    for name in BookRequest.model_fields.keys() - RollRequest.model_fields.keys():
        request.pop(name, None)
    if isinstance(market := request["market"], dict):
        request["market"] = roll_market(market)
    return BookFile(request | roll_choices(arguments), unread)


def _rolled_rows(book: RolledBook) -> dict[str, list[Any]]:
    failed = {error.row for error in book.errors}
    return {name: [cell for row, cell in enumerate(cells) if row not in failed] for name, cells in book.turbos.items()}


def _check_output(arguments: argparse.Namespace) -> None:
    """Refuses an `--output` that would replace one of the inputs by less than it held."""

    def replaces(path: str | None) -> bool:
        return bool(arguments.output and path and Path(arguments.output).resolve() == Path(path).resolve())

    if replaces(arguments.file) and (arguments.json or not arguments.markets):
        message = "Only a roll with --markets, and with no --json, keeps all of your file. Name another file."
        raise InputError("--output", message)
    if replaces(arguments.markets) or replaces(arguments.market):
        raise InputError("--output", "The rolled list would replace your markets. Name another file.")


def run(arguments: argparse.Namespace) -> int:
    _check_output(arguments)
    if arguments.markets:
        return issuer_roll.run(arguments)
    started = time.monotonic()
    request, unread = _request(arguments)
    book = roll_book(json.dumps(request).encode(), started)
    if arguments.json:
        reply = book.model_dump(mode="json") | ({"unread_rows": unread} if unread else {})
        write_output(json.dumps(reply).encode() + b"\n", arguments.output)
    else:
        write_output(turbos_csv(_rolled_rows(book)), arguments.output)
    warn(map(dict, book.warnings), arguments)
    report_unread(unread, arguments)
    for error in book.errors:
        name = book.turbos["id"][error.row] if "id" in book.turbos else None
        row = f"row {error.row}" if name is None else f"row {error.row} ({name!r})"
        print_error(f"{row}: {error.field}: {error.message}", arguments)
    if (unread or book.errors) and not arguments.json:
        print_error("the rows above are not in the CSV: mend them, and roll the same file again.", arguments)
    return SOME_ROWS_FAILED if unread or book.errors else 0
