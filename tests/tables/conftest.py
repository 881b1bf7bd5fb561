from pathlib import Path

import pytest

from app.schemas.product_lists import ProductListOptions
from app.services.product_lists import parse_product_list
from app.settings import limits
from tests.tables.workbooks import as_xlsx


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
    return lambda **sheets: as_xlsx(sheets)


@pytest.fixture
def set_limit(monkeypatch):
    def set_(name, value):
        monkeypatch.setenv(f"TURBOQUOTE_{name.upper()}", str(value))
        limits.cache_clear()

    yield set_
    limits.cache_clear()
