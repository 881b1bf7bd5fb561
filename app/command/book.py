"""`turboquote book`."""

import argparse
import json
import sys
import time
from datetime import datetime
from typing import Any

import orjson

from app.command.inputs import as_utf8, options_from, read_file
from app.command.main import SOME_ROWS_FAILED
from app.command.output import in_flags, number, print_json, print_table, progress_bar, warn
from app.schemas.json_text import read_json
from app.schemas.product_lists import ProductListOptions
from app.services.book_output import as_csv, as_json
from app.services.book_text import book_text
from app.services.books import read_and_price
from app.services.product_lists import parse_product_list
from engines.errors import InputError

MARKET_FLAGS = ("spot", "rate", "dividend_yield", "calendar", "valuation_time")


def _json_file(name: str) -> dict[str, Any]:
    try:
        document = read_json(as_utf8(read_file(name)))
    except InputError as error:
        raise InputError(name, error.faults[0].message) from None
    if not isinstance(document, dict):
        raise InputError(name, "Must hold a JSON object.")
    return document


def _request(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The request for /v1/books, and the rows of a product list that could not be read."""
    data, options = read_file(arguments.file), options_from(arguments, ProductListOptions)
    request: dict[str, Any]
    unread = []
    is_list = not as_utf8(data).lstrip().startswith(b"{")
    if is_list:
        listed = parse_product_list(data, options).model_dump(mode="json")
        warn(listed["warnings"], arguments)
        request, unread = {"turbos": listed["turbos"]}, listed["errors"]
    elif options.model_fields_set:
        raise InputError(
            f"--{min(options.model_fields_set).replace('_', '-')}", "This flag is for a CSV or xlsx list: remove it."
        )
    else:
        request = read_json(as_utf8(data))
    for part in ("market", "model"):
        if name := getattr(arguments, part):
            document = _json_file(name)
            request[part] = document.get(part, document)
    market = request.setdefault("market", {})
    if isinstance(market, dict):
        market |= {name: value for name in MARKET_FLAGS if (value := getattr(arguments, name)) is not None}
        if is_list:
            market.setdefault("valuation_time", datetime.now().astimezone().isoformat(timespec="seconds"))
        if "spot" not in market:
            raise InputError("--spot", "Give the market: --spot, --rate and --calendar, or --market FILE.")
    if arguments.fields:
        request["fields"] = [name.strip() for name in arguments.fields.split(",")]
    if arguments.tolerance is not None:
        request["tolerance"] = arguments.tolerance
    if "model" not in request:
        raise InputError("--model", "Give a model file; `turboquote calibrate HISTORY --json` writes one.")
    return request, unread


def run(arguments: argparse.Namespace) -> int:
    if arguments.json and arguments.csv:
        raise InputError("--csv", "Give --json or --csv, not both.")
    started = time.monotonic()
    request, unread = _request(arguments)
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
    warn(reply["warnings"], arguments)
    for error in unread:
        print(f"error: not read: {in_flags(error['message'], arguments)}", file=sys.stderr)
    for error in reply["errors"]:
        name = reply["id"][error["row"]]
        print(
            f"error: row {error['row']}{'' if name is None else f' ({name!r})'}: {error['field']}: {error['message']}",
            file=sys.stderr,
        )
    return SOME_ROWS_FAILED if unread or reply["errors"] else 0
