"""`turboquote risk`."""

import argparse
import json
import time
from typing import Any

import orjson

from app.books.read.text import book_text
from app.books.risk import write_risk
from app.command import issuer_risk
from app.command.book import priced_request, report_rows
from app.command.output import amount, print_json, print_table, progress_bar
from engines.errors import InputError


def _print_figures(title: str, figures: dict[str, float]) -> None:
    print_table(((name.replace("_", " "), amount(value)) for name, value in figures.items()), (title, "amount"))


def _print_report(report: dict[str, Any]) -> None:
    _print_figures("totals", report["totals"])
    print()
    ladder = (
        (each["direction"], f"{each['from']:,}", f"{each['to']:,}", f"{each['rows']:,}", amount(each["units"]))
        for each in report["ladder"]
    )
    print_table(ladder, ("barriers", "from", "to", "rows", "units to sell"))
    print()
    gaps = (
        (
            f"{100 * each['move']:+g}%",
            amount(each["spot"]),
            f"{each['knocked_out']:,}",
            amount(each["gap_loss"]),
            amount(each["profit"]),
        )
        for each in report["gaps"]
    )
    print_table(gaps, ("gap", "spot", "knocked out", "gap loss", "profit"), left=0)
    print()
    night, tail = report["overnight"], ("value_at_risk", "expected_shortfall")
    _print_figures("tonight", {f"99% {name}" if name in tail else name: value for name, value in night.items()})


def run(arguments: argparse.Namespace) -> int:
    if arguments.markets:
        return issuer_risk.run(arguments)
    for flag, value in (("--nights", arguments.nights), ("--confidence", arguments.confidence)):
        if value is not None:
            raise InputError(flag, "This is for the past nights of a markets table: add --markets FILE.")
    started = time.monotonic()
    request, unread = priced_request(arguments)
    request |= {
        name: value for name in ("hedge", "moves", "ladder_step") if (value := getattr(arguments, name)) is not None
    }
    with progress_bar("pricing"):
        report = orjson.loads(write_risk(book_text(json.dumps(request).encode()), started).body)
    if unread:
        message = "The figures leave out the rows of the list that could not be read."
        report["warnings"].insert(0, {"code": "rows_left_out", "message": message})
    if arguments.json:
        print_json(orjson.dumps(report | {"unread_rows": unread} if unread else report))
    else:
        _print_report(report)
    ids = request["turbos"].get("id")
    return report_rows(report, ids if isinstance(ids, list) else None, unread, arguments)
