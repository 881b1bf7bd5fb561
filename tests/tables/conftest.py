import io
from pathlib import Path

import openpyxl
import pytest

from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from app.settings import limits


@pytest.fixture
def sample():
    return lambda name: (Path(__file__).parents[1] / "files" / f"book-{name}.csv").read_bytes()


@pytest.fixture
def parse():
    """Text or bytes, and options, to the response as a client sees it."""

    def run(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return parse_product_list(data, ProductListOptions(**options)).model_dump(mode="json")

    return run


@pytest.fixture
def xlsx():
    """Sheets of rows to a workbook's bytes. A cell given as a pair is a value and its number format."""

    def build(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for line, row in enumerate(rows, start=1):
                for column, value in enumerate(row, start=1):
                    cell = sheet.cell(line, column, value[0] if isinstance(value, tuple) else value)
                    if isinstance(value, tuple):
                        cell.number_format = value[1]
        book.save(output := io.BytesIO())
        return output.getvalue()

    return build


@pytest.fixture
def set_limit(monkeypatch):
    def set_(name, value):
        monkeypatch.setenv(f"TURBOQUOTE_{name.upper()}", str(value))
        limits.cache_clear()

    yield set_
    limits.cache_clear()
