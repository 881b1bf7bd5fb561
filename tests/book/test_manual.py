"""The request in the manual's page on books gives the answer that the page shows."""

import json
import re
from pathlib import Path

import pytest

from tests.support.pricing import book


def test_the_manuals_book_has_the_manuals_answer():
    page = (Path(__file__).parents[2] / "docs" / "books.md").read_text()
    request, shown = map(json.loads, re.findall(r"```(?:json|text)\n(.*?)```", page, re.DOTALL)[:2])
    reply = book(request)
    for name, column in shown.items():
        assert reply[name] == (pytest.approx(column, abs=1e-4) if name in request["fields"] else column)
