"""Tables on standard output; warnings, errors and progress on standard error."""

import argparse
import os
import re
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from app.command.conventions import flag_of
from app.errors import problem_document
from engines.errors import InputError, TurboquoteError

QUIET_SECONDS = 1.0
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".zip")

ACTION_FLAGS = {"factor": "split", "old": "futures_roll", "new": "futures_roll", "fee": "fee"}
REQUEST_FLAGS = {"to", "hedge", "moves", "ladder_step", *ACTION_FLAGS.values()}


def number(value: float | None, digits: int = 6) -> str:
    return "" if value is None else f"{value:.{digits}f}" if value == 0 or 1e-3 <= abs(value) < 1e9 else f"{value:.3e}"


def amount(value: float | None) -> str:
    """Writes a sum of money, or a number of units."""
    return "" if value is None else f"{value:,.2f}" if value == 0 or abs(value) >= 1 else f"{value:.3g}"


def print_table(rows: Iterable[Sequence[Any]], header: Sequence[str] = (), left: int = 1) -> None:
    """The first `left` columns are text. Nothing is cut or wrapped to fit a terminal."""
    lines = [[printable(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if header:
        lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def printable(cell: Any) -> str:
    """Returns text that cannot steer the terminal, from a user's cell or from a message that quotes one."""
    text = "" if cell is None else str(cell)
    return text if text.isprintable() else "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def print_json(body: bytes) -> None:
    sys.stdout.buffer.write(body + b"\n")


def write_output(body: bytes, path: str | None) -> None:
    """Writes to standard output, or replaces a file whole, so that a failure leaves the old one as it was."""
    if path is None:
        sys.stdout.buffer.write(body)
        return
    target = Path(path).resolve()
    if target.suffix.lower() in WORKBOOK_SUFFIXES or (target.exists() and not target.is_file()):
        raise InputError("--output", "The output is CSV or JSON: name a plain file, and not a workbook.")
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(body)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError("--output", f"Cannot write this file: {error.strerror}. Check the path.") from None


def in_flags(message: str, arguments: argparse.Namespace) -> str:
    """Returns a message as it is printed: an option that this command has is named by its flag."""
    return re.sub(
        r"`(\w+)(?=[`=])",
        lambda found: f"`{flag_of(found[1])}" if found[1] in vars(arguments) else found[0],
        printable(message),
    )


def warn(warnings: Iterable[dict[str, str]], arguments: argparse.Namespace) -> None:
    for warning in warnings:
        print(f"warning: {in_flags(warning['message'], arguments)}", file=sys.stderr)


def print_error(message: str, arguments: argparse.Namespace) -> None:
    print(f"error: {in_flags(message, arguments)}", file=sys.stderr)


def _flag_for(field: str, arguments: argparse.Namespace) -> str:
    """The flag that gave a request's field, or else the field."""
    parts = field.split(".")
    name = ACTION_FLAGS.get(parts[-1], field) if parts[0] == "actions" else parts[0]
    return flag_of(name) if name in REQUEST_FLAGS and getattr(arguments, name, None) is not None else field


def report_error(error: TurboquoteError, arguments: argparse.Namespace) -> None:
    if getattr(arguments, "json", False):
        print_json(problem_document(error).model_dump_json().encode())
    for fault in error.faults:
        print_error(f"{_flag_for(fault.field, arguments)}: {fault.message}", arguments)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Shows on a terminal once a run has lasted a second. Call what it yields with the share done."""
    console = Console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
    task = progress.add_task(label, total=None)
    timer = threading.Timer(QUIET_SECONDS, progress.start)
    timer.start()
    try:
        yield lambda share: progress.update(task, total=1.0, completed=share)
    finally:
        timer.cancel()
        timer.join()
        if progress.live.is_started:
            progress.stop()
