"""`turboquote roll`."""

import argparse
import json
import sys
import time
from datetime import datetime
from typing import Any

from app.command.book import _json_file
from app.command.inputs import as_utf8, options_from, read_file
from app.command.main import SOME_ROWS_FAILED, flag_of
from app.command.output import in_flags, print_json, warn
from app.schemas.json_text import read_json
from app.schemas.product_lists import ProductListOptions
from app.schemas.roll import RolledBook
from app.services.product_lists import parse_product_list
from app.services.roll import roll_book
from app.tables.product_csv import turbos_csv
from engines.errors import InputError


def _actions(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    actions: list[dict[str, Any]] = [] if arguments.split is None else [{"type": "split", "factor": arguments.split}]
    if arguments.futures_roll:
        old, new = arguments.futures_roll
        actions.append({"type": "futures_roll", "old": old, "new": new, "fee": arguments.fee or 0.0})
    elif arguments.fee is not None:
        raise InputError("--fee", "This is the fee of a futures roll: add --futures-roll OLD NEW.")
    return actions


def _request(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The request for /v1/books/roll, and the rows of a product list that could not be read."""
    data, options = read_file(arguments.file), options_from(arguments, ProductListOptions)
    if not as_utf8(data).lstrip().startswith(b"{"):
        listed = parse_product_list(data, options).model_dump(mode="json")
        warn(listed["warnings"], arguments)
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        request, unread, defaults = {"turbos": listed["turbos"]}, listed["errors"], {"valuation_time": now}
    elif options.model_fields_set:
        raise InputError(flag_of(min(options.model_fields_set)), "This flag is for a CSV or xlsx list: remove it.")
    else:
        request, unread, defaults = read_json(as_utf8(data)), [], {}
        # What only pricing reads, so that a saved request for /v1/books rolls as it is.
        for name in ("model", "fields", "tolerance", "quoting"):
            request.pop(name, None)
    if arguments.market:
        document = _json_file(arguments.market)
        request["market"] = document.get("market", document)
    if isinstance(market := request.get("market", {}), dict):
        flags = {name: value for name in ("calendar", "valuation_time") if (value := getattr(arguments, name))}
        # A market must have a spot, and a roll never reads it.
        request["market"] = {"spot": 1.0, **defaults, **market, **flags}
        if "calendar" not in request["market"]:
            raise InputError("--calendar", "A roll counts trading days: give --calendar, or --market FILE.")
    if arguments.to:
        request["to"] = arguments.to
    if actions := _actions(arguments):
        request["actions"] = actions
    return request, unread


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
    for unread_row in unread:
        print(f"error: not read: {in_flags(unread_row['message'], arguments)}", file=sys.stderr)
    for error in book.errors:
        name = book.turbos["id"][error.row] if "id" in book.turbos else None
        row = f"row {error.row}" if name is None else f"row {error.row} ({name!r})"
        print(f"error: {row}: {error.field}: {in_flags(error.message, arguments)}", file=sys.stderr)
    if (unread or book.errors) and not arguments.json:
        print("error: the rows above are not in the CSV: mend them, and roll the same file again.", file=sys.stderr)
    return SOME_ROWS_FAILED if unread or book.errors else 0
