"""`turboquote roll`."""

import argparse
import json
import sys
import time
from typing import Any

from app.books.roll import roll_book
from app.command.book_file import BookFile, read_book_file, report_unread
from app.command.conventions import SOME_ROWS_FAILED
from app.command.output import in_flags, print_json, warn
from app.schemas.books import BookRequest
from app.schemas.roll import RolledBook, RollRequest
from app.tables.products.write import turbos_csv
from engines.errors import InputError


def _actions(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    actions: list[dict[str, Any]] = [] if arguments.split is None else [{"type": "split", "factor": arguments.split}]
    if arguments.futures_roll:
        old, new = arguments.futures_roll
        actions.append({"type": "futures_roll", "old": old, "new": new, "fee": arguments.fee or 0.0})
    elif arguments.fee is not None:
        raise InputError("--fee", "This is the fee of a futures roll: add --futures-roll OLD NEW.")
    return actions


def _request(arguments: argparse.Namespace) -> BookFile:
    request, unread = read_book_file(arguments, ("calendar", "valuation_time"))
    # What only pricing reads, so that a saved request for /v1/books rolls as it is.
    for name in BookRequest.model_fields.keys() - RollRequest.model_fields.keys():
        request.pop(name, None)
    if isinstance(market := request["market"], dict):
        # A market must have a spot, and a roll never reads it.
        market.setdefault("spot", 1.0)
        if "calendar" not in market:
            raise InputError("--calendar", "A roll counts trading days: give --calendar, or --market FILE.")
    if arguments.to:
        request["to"] = arguments.to
    if actions := _actions(arguments):
        request["actions"] = actions
    return BookFile(request, unread)


def _rolled_rows(book: RolledBook) -> dict[str, list[Any]]:
    failed = {error.row for error in book.errors}
    return {name: [cell for row, cell in enumerate(cells) if row not in failed] for name, cells in book.turbos.items()}


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    request, unread = _request(arguments)
    book = roll_book(json.dumps(request).encode(), started)
    if arguments.json:
        print_json(json.dumps(book.model_dump(mode="json") | ({"unread_rows": unread} if unread else {})).encode())
    else:
        sys.stdout.buffer.write(turbos_csv(_rolled_rows(book)))
    warn(map(dict, book.warnings), arguments)
    report_unread(unread, arguments)
    for error in book.errors:
        name = book.turbos["id"][error.row] if "id" in book.turbos else None
        row = f"row {error.row}" if name is None else f"row {error.row} ({name!r})"
        print(f"error: {row}: {error.field}: {in_flags(error.message, arguments)}", file=sys.stderr)
    if (unread or book.errors) and not arguments.json:
        print("error: the rows above are not in the CSV: mend them, and roll the same file again.", file=sys.stderr)
    return SOME_ROWS_FAILED if unread or book.errors else 0
