"""The file that `book`, `risk` and `roll` take: a product list, or a saved request, and what flags add to it."""

import argparse
from datetime import datetime
from typing import Any, NamedTuple

from app.command.conventions import flag_of
from app.command.inputs import as_utf8, options_from, read_file
from app.command.output import print_error, warn
from app.schemas.json_text import read_json
from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from engines.errors import InputError

MARKET_FLAGS = ("spot", "rate", "dividend_yield", "calendar", "valuation_time")


class BookFile(NamedTuple):
    request: dict[str, Any]
    unread: list[dict[str, Any]]
    """The rows of a product list that could not be read."""


def read_book_file(arguments: argparse.Namespace, market_flags: tuple[str, ...]) -> BookFile:
    """Reads one underlying's file, and applies `--market` and these flags. By default a list is valued now."""
    data, options = read_file(arguments.file), options_from(arguments, ProductListOptions)
    request: dict[str, Any]
    unread = []
    is_list = not as_utf8(data).lstrip().startswith(b"{")
    if is_list:
        listed = parse_product_list(data, options).model_dump(mode="json")
        _refuse_several_underlyings(listed["warnings"])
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
            market.setdefault("valuation_time", time_now())
    return BookFile(request, unread)


def _refuse_several_underlyings(warnings: list[dict[str, str]]) -> None:
    """One market for all of them would price a share at an index's spot, or roll it by another's dividend."""
    for warning in warnings:
        if warning["code"] == "several_underlyings":
            found = warning["message"].removesuffix(" Set `underlying` to one.")
            fix = "Give --markets FILE, a table with a row for each underlying, or pick one with --underlying NAME."
            raise InputError("--markets", f"{found} {fix}")


def time_now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def output_choices(arguments: argparse.Namespace) -> dict[str, Any]:
    """Gives the `fields` and the `quoting` of a book's request, as far as the flags set them."""
    choices: dict[str, Any] = {}
    if arguments.fields:
        choices["fields"] = [name.strip() for name in arguments.fields.split(",")]
    if arguments.quoting:
        choices["quoting"] = part_of_file(arguments.quoting, "quoting")
    return choices


def roll_choices(arguments: argparse.Namespace) -> dict[str, Any]:
    """Gives the `to` and the `actions` of a roll's request, as far as the flags set them."""
    actions: list[dict[str, Any]] = [] if arguments.split is None else [{"type": "split", "factor": arguments.split}]
    if arguments.futures_roll:
        old, new = arguments.futures_roll
        actions.append({"type": "futures_roll", "old": old, "new": new, "fee": arguments.fee or 0.0})
    elif arguments.fee is not None:
        raise InputError("--fee", "This is the fee of a futures roll: add --futures-roll OLD NEW.")
    return {name: value for name, value in (("to", arguments.to), ("actions", actions)) if value}


def roll_market(market: dict[str, Any]) -> dict[str, Any]:
    """Completes a market for a roll. A market must have a spot, which a roll never reads."""
    if "calendar" not in market:
        raise InputError("--calendar", "A roll counts trading days: give --calendar, or a market with one.")
    return {"spot": 1.0} | market


def part_of_file(name: str, part: str) -> Any:
    """Reads a part of a request, such as its `model`, from a JSON file that holds that part or is it."""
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
        print_error(f"not read: {error['message']}", arguments)
