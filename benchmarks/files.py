"""Reading a large product list, beside the least that any reader of its format has to do."""

import csv
import io
import random
import time
from collections.abc import Callable
from functools import partial

import openpyxl

from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from benchmarks.measure import print_table

ROWS = 50_000
ROUNDS = 3


def _rows() -> list[list[str | float]]:
    draw = random.Random(1)
    rows: list[list[str | float]] = [["id", "direction", "strike", "barrier", "ratio", "expiry"]]
    for row in range(ROWS):
        strike = round(draw.uniform(15_000, 24_000), 2)
        rows.append([f"XX{row:010}", "long", strike, round(1.02 * strike, -1), 0.01, f"2027-{row % 12 + 1:02}-15"])
    return rows


def _as_xlsx(rows: list[list[str | float]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(output := io.BytesIO())
    return output.getvalue()


def _split(data: bytes) -> int:
    return len(list(csv.reader(io.StringIO(data.decode())))) - 1


def _load(data: bytes) -> int:
    return len(list(openpyxl.load_workbook(io.BytesIO(data), read_only=True).worksheets[0].values)) - 1


def _read(data: bytes) -> int:
    return len(parse_product_list(data, ProductListOptions()).turbos.strike)


def _cpu_seconds(count_rows: Callable[[], int]) -> float:
    times = []
    for _ in range(ROUNDS):
        started = time.process_time()
        if count_rows() != ROWS:
            raise AssertionError("Rows were lost.")
        times.append(time.process_time() - started)
    return min(times)


def run() -> None:
    rows = _rows()
    text = "\n".join(",".join(map(str, row)) for row in rows).encode()
    results = []
    for name, data, peer_name, peer in (
        ("CSV", text, "`csv.reader`", _split),
        ("xlsx", _as_xlsx(rows), "openpyxl", _load),
    ):
        ours, theirs = _cpu_seconds(partial(_read, data)), _cpu_seconds(partial(peer, data))
        results.append((name, f"{ours:.2f}", peer_name, f"{theirs:.2f}", f"{ours / theirs:.2f}x"))
    print_table((f"{ROWS:,} rows", "Read and checked, CPU s", "Peer", "Cells alone, CPU s", "Ratio"), results)
