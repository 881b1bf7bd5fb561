"""`turboquote quote`."""

import argparse
import asyncio
import sys
from collections.abc import Callable
from typing import Any

import orjson

from app.command.conventions import SOME_ROWS_FAILED
from app.command.inputs import as_utf8, read_file
from app.command.output import number, print_json, print_table, printable, progress_bar, warn
from app.logs import configure_logs
from app.schemas.json_text import read_json
from app.services.batches import batch
from app.services.job import Job
from app.services.quotes import quote
from app.settings import Settings
from app.workers.on_demand import OnDemandPool


async def _price(body: bytes, is_batch: bool, on_progress: Callable[[float], None]) -> bytes:
    pool = OnDemandPool(Settings().workers)
    try:
        return await (batch if is_batch else quote)(Job(pool, on_progress=on_progress), body)
    finally:
        await pool.close()


def _with_error(greek: Any) -> str:
    if isinstance(greek, list):
        return ", ".join(map(_with_error, greek))
    return number(greek["value"]) + (f" +/- {number(greek['std_error'])}" if greek["std_error"] else "")


def _print_quote(reply: dict[str, Any]) -> None:
    rows = [("id", reply["id"])] if reply["id"] is not None else []
    rows += [("price", number(reply["price"])), ("standard error", number(reply["std_error"]))]
    if reply["paths"]:
        rows += [
            ("95% interval", " to ".join(map(number, reply["confidence_interval"]))),
            ("paths", f"{reply['paths']:,}"),
            ("random variables", f"{reply['random_variables']:,} ({reply['random_variables_per_path']:.1f} a path)"),
            ("seed", reply["method"]["seed"]),
        ]
    if reply["numerical_error"] is not None:
        rows.append(("numerical error", number(reply["numerical_error"])))
    rows += [("method", reply["method"]["name"]), ("bias", reply["bias"]), ("state", reply["state"])]
    rows += [(name.replace("_", " "), _with_error(greek)) for name, greek in reply["greeks"].items()]
    for name, value in reply["details"].items():
        rows.append((name.replace("_", " "), value if isinstance(value, str) else number(value)))
    print_table(rows, left=2)


def run(arguments: argparse.Namespace) -> int:
    configure_logs("warning")
    body = as_utf8(read_file(arguments.file))
    is_batch = isinstance(document := read_json(body), dict) and "quotes" in document
    with progress_bar("pricing") as on_progress:
        written = asyncio.run(_price(body, is_batch, on_progress))
    replies = orjson.loads(written)["results"] if is_batch else [orjson.loads(written)]
    if arguments.json:
        print_json(written)
    for index, reply in enumerate(replies):
        if "error" in reply:
            print(f"error: quote {index}: {printable(reply['error']['detail'])}", file=sys.stderr)
        elif not arguments.json:
            print(end="\n" if index else "")
            _print_quote(reply)
            warn(reply["warnings"], arguments)
    return SOME_ROWS_FAILED if any("error" in reply for reply in replies) else 0
