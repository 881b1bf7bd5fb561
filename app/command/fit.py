"""`turboquote fit` marks a product list to its quotes, as `POST /v1/books/fit` does."""

import argparse
import json
import time
from typing import Any

import orjson

from app.books.fit.answer import fit_json
from app.command.book import priced_request, report_rows
from app.command.output import number, print_json, print_table, progress_bar
from engines.errors import InputError


def run(arguments: argparse.Namespace) -> int:
    """Fit the file's book to its quotes, and print the parameters and every row's fitted price."""
    started = time.monotonic()
    try:
        request, unread = priced_request(arguments)
    except InputError as error:
        if error.faults[0].field != "--markets":
            raise
        raise InputError("--underlying", "This list has several underlyings, and a fit takes one: name it.") from None
    if arguments.fit is not None:
        request["fit"] = arguments.fit.replace(",", " ").split()
    with progress_bar("fitting"):
        reply = orjson.loads(fit_json(json.dumps(request).encode(), started))
    if arguments.json:
        print_json(orjson.dumps(reply | {"unread_rows": unread} if unread else reply))
    else:
        _print_fit(reply)
    return report_rows(reply, reply["id"], unread, arguments)


def _print_fit(reply: dict[str, Any]) -> None:
    parameters = (
        (name, number(each["given"]), number(each["value"]), number(each["std_error"]) or "not identified")
        for name, each in reply["parameters"].items()
    )
    print_table(parameters, ("parameter", "given", "fitted", "std error"))
    print()
    names = [row if name is None else name for row, name in enumerate(reply["id"])]
    outliers = set(reply["outliers"])
    states = (state or "error" for state in reply["state"])
    notes = ("outlier" if name in outliers else "" for name in names)
    columns = (map(number, reply[name]) for name in ("fitted", "residual", "markup"))
    rows = zip(names, states, *columns, notes, strict=True)
    print_table(rows, ("id", "state", "fitted", "residual", "markup", ""), left=2)
