"""`turboquote book`."""

import argparse
import json
import sys
import time
from typing import Any

import orjson

from app.books.answer import read_and_price
from app.books.read.text import book_text
from app.books.write.output import as_csv, as_json
from app.command import issuer_book
from app.command.book_file import MARKET_FLAGS, BookFile, output_choices, part_of_file, read_book_file, report_unread
from app.command.conventions import SOME_ROWS_FAILED
from app.command.output import number, print_json, print_table, progress_bar, warn
from engines.errors import InputError


def priced_request(arguments: argparse.Namespace) -> BookFile:
    """Reads the file, with the market, the model and the tolerance that the flags give."""
    request, unread = read_book_file(arguments, MARKET_FLAGS)
    if arguments.model:
        request["model"] = part_of_file(arguments.model, "model")
    if isinstance(request["market"], dict) and "spot" not in request["market"]:
        raise InputError("--spot", "Give the market: --spot, --rate and --calendar, or --market FILE.")
    if arguments.tolerance is not None:
        request["tolerance"] = arguments.tolerance
    if "model" not in request:
        raise InputError("--model", "Give a model file; `turboquote forecast HISTORY --kind index --json` writes one.")
    return BookFile(request, unread)


def run(arguments: argparse.Namespace) -> int:
    if arguments.json and arguments.csv:
        raise InputError("--csv", "Give --json or --csv, not both.")
    if arguments.markets:
        return issuer_book.run(arguments)
    started = time.monotonic()
    request, unread = priced_request(arguments)
    request |= output_choices(arguments)
    with progress_bar("pricing"):
        book = read_and_price(book_text(json.dumps(request).encode()))[0]
    reply = orjson.loads(written := as_json(book, started))
    if arguments.json:
        print_json(orjson.dumps(reply | {"unread_rows": unread}) if unread else written)
    elif arguments.csv:
        sys.stdout.buffer.write(as_csv(book))
    else:
        names = (row if name is None else name for row, name in enumerate(reply["id"]))
        columns = (map(number, reply[name]) for name in book.columns)
        header = ("id", "state", *(name.replace("_", " ") for name in book.columns))
        print_table(zip(names, (state or "error" for state in reply["state"]), *columns, strict=True), header, left=2)
    return report_rows(reply, reply["id"], unread, arguments)


def report_rows(
    reply: dict[str, Any], ids: list[Any] | None, unread: list[dict[str, Any]], arguments: argparse.Namespace
) -> int:
    """Prints the warnings and the rows that failed, and gives the exit code."""
    warn(reply["warnings"], arguments)
    report_unread(unread, arguments)
    for error in reply["errors"]:
        name = ids[error["row"]] if ids else None
        print(
            f"error: row {error['row']}{'' if name is None else f' ({name!r})'}: {error['field']}: {error['message']}",
            file=sys.stderr,
        )
    return SOME_ROWS_FAILED if unread or reply["errors"] else 0
