"""`turboquote book --markets`: prices every underlying of a master file."""

import argparse
import csv
import io
import json
import sys
import time
from typing import Any

import orjson

from app.books.answer import read_and_price
from app.books.read.text import book_text
from app.books.write.output import FORMULA_INSIDE, OTHER_DELIMITERS, as_json, as_text
from app.command.book_file import MARKET_FLAGS, output_choices
from app.command.master_file import MasterFile, Underlying
from app.command.output import number, print_json, print_table
from engines.book.measures import MEASURES


def run(arguments: argparse.Namespace) -> int:
    """Prices each underlying under its own market and model, prints the rows, and gives the exit code."""
    master, choices = MasterFile(arguments, MARKET_FLAGS), output_choices(arguments)

    def priced(underlying: Underlying) -> Any:
        started = time.monotonic()
        request, forecast = master.request_of(underlying)
        reply = orjson.loads(as_json(read_and_price(book_text(json.dumps(request | choices).encode()))[0], started))
        reply["warnings"] += map(dict, forecast.warnings if forecast else ())
        return reply

    replies = master.each(priced, "pricing")
    if arguments.json:
        unread = {"unread_rows": master.unread} if master.unread else {}
        print_json(orjson.dumps({"books": master.with_failures(replies), **unread}))
    else:
        fields = [name for name in next(iter(replies.values()), ()) if name in MEASURES]
        (_print_csv if arguments.csv else _print_table)(_rows(master, replies, fields), fields)
    return master.report(replies)


def _rows(master: MasterFile, replies: dict[str, Any], fields: list[str]) -> list[list[Any]]:
    """Gives each row's id, underlying, fields, state and error, in the file's order."""
    rows = {}
    for underlying in master.underlyings:
        count, reply = len(underlying.products.rows), replies.get(underlying.name, {})
        errors = [str(underlying.error or "")] * count
        for error in reply.get("errors", ()):
            errors[error["row"]] = f"{errors[error['row']]} {error['field']}: {error['message']}".lstrip()
        ids = underlying.products.turbos.get("id", [None] * count)
        columns = (reply.get(name, [None] * count) for name in (*fields, "state"))
        for place, (identifier, *cells) in enumerate(zip(ids, *columns, errors, strict=True)):
            rows[underlying.line_of(place)] = [identifier, underlying.name, *cells]
    return [rows[line] for line in sorted(rows)]


def _print_table(rows: list[list[Any]], fields: list[str]) -> None:
    lines = ([name, underlying, state or "error", *map(number, cells)] for name, underlying, *cells, state, _ in rows)
    print_table(lines, ("id", "underlying", "state", *(name.replace("_", " ") for name in fields)), left=3)


def _print_csv(rows: list[list[Any]], fields: list[str]) -> None:
    """Prints the rows as CSV. As in a single book's, no text in it can be run as a spreadsheet's formula."""
    text = io.StringIO()
    plain, quoting = csv.writer(text), csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(["id", "underlying", *fields, "state", "error"])
    for identifier, *cells in rows:
        safe = (as_text(FORMULA_INSIDE.sub("'", cell)) if isinstance(cell, str) else cell for cell in cells)
        (quoting if OTHER_DELIMITERS.search(str(identifier)) else plain).writerow([as_text(identifier), *safe])
    sys.stdout.buffer.write(text.getvalue().encode())
