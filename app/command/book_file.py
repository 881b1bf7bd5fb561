"""The file that `book`, `risk` and `roll` take: a product list, or a saved request."""

import argparse
import sys
from datetime import datetime
from typing import Any, NamedTuple

from app.command.conventions import flag_of
from app.command.inputs import as_utf8, options_from, read_file
from app.command.output import in_flags, warn
from app.schemas.json_text import read_json
from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from engines.errors import InputError


class BookFile(NamedTuple):
    request: dict[str, Any]
    unread: list[dict[str, Any]]
    """The rows of a product list that could not be read."""


def read_book_file(arguments: argparse.Namespace, market_flags: tuple[str, ...]) -> BookFile:
    """With `--market` and these flags applied. A list is valued now, unless they say otherwise."""
    data, options = read_file(arguments.file), options_from(arguments, ProductListOptions)
    request: dict[str, Any]
    unread = []
    is_list = not as_utf8(data).lstrip().startswith(b"{")
    if is_list:
        listed = parse_product_list(data, options).model_dump(mode="json")
        warn(listed["warnings"], arguments)
        request, unread = {"turbos": listed["turbos"]}, listed["errors"]
    elif options.model_fields_set:
        raise InputError(flag_of(min(options.model_fields_set)), "This flag is for a product list: remove it.")
    else:
        request = read_json(as_utf8(data))
    if arguments.market:
        request["market"] = part_of_file(arguments.market, "market")
    if isinstance(market := request.setdefault("market", {}), dict):
        market |= {name: value for name in market_flags if (value := getattr(arguments, name)) is not None}
        if is_list:
            market.setdefault("valuation_time", datetime.now().astimezone().isoformat(timespec="seconds"))
    return BookFile(request, unread)


def part_of_file(name: str, part: str) -> Any:
    """From a JSON file that holds that part of a request, or is it."""
    try:
        text = as_utf8(read_file(name))
        if part == "model" and not text.lstrip().startswith(b"{"):
            raise InputError(name, "Must hold a JSON object. Write it with `--json`, if a command made it.")
        document = read_json(text)
    except InputError as error:
        raise InputError(name, error.faults[0].message) from None
    if not isinstance(document, dict):
        raise InputError(name, "Must hold a JSON object.")
    return document.get(part, document)


def report_unread(unread: list[dict[str, Any]], arguments: argparse.Namespace) -> None:
    for error in unread:
        print(f"error: not read: {in_flags(error['message'], arguments)}", file=sys.stderr)
