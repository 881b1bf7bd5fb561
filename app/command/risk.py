"""`turboquote risk`."""

import argparse
import json
import time
from typing import Any

import orjson

from app.books.read.text import book_text
from app.books.risk import write_risk
from app.command.book import priced_request, report_rows
from app.command.output import print_json, print_table, progress_bar


def _amount(value: float) -> str:
    return f"{value:,.2f}" if value == 0 or abs(value) >= 1 else f"{value:.3g}"


def _print_figures(title: str, figures: dict[str, float]) -> None:
    print_table(((name.replace("_", " "), _amount(value)) for name, value in figures.items()), (title, "amount"))


def _print_report(report: dict[str, Any]) -> None:
    _print_figures("totals", report["totals"])
    print()
    ladder = (
        (each["direction"], f"{each['from']:,}", f"{each['to']:,}", f"{each['rows']:,}", _amount(each["units"]))
        for each in report["ladder"]
    )
    print_table(ladder, ("barriers", "from", "to", "rows", "units to sell"))
    print()
    gaps = (
        (
            f"{100 * each['move']:+g}%",
            _amount(each["spot"]),
            f"{each['knocked_out']:,}",
            _amount(each["gap_loss"]),
            _amount(each["profit"]),
        )
        for each in report["gaps"]
    )
    print_table(gaps, ("gap", "spot", "knocked out", "gap loss", "profit"), left=0)
    print()
    night = report["overnight"]
    _print_figures("tonight", {name if "mean" in name else f"99% {name}": value for name, value in night.items()})


def run(arguments: argparse.Namespace) -> int:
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
