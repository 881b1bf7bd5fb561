"""What users saved with release 1.0.0 still opens, and prices as it did. The files here are that release's own."""

import json
from pathlib import Path

import numpy as np
import pytest

from app.command.main import main

HERE = Path(__file__).parent
SAVED = json.loads((HERE / "requests.json").read_text())
RELEASED = json.loads((HERE / "surface.json").read_text())
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
AGREEMENT = 1e-4
"""Relative. Far above any deterministic method's error, and far below what a field that went unread would change."""


def prices_and_errors(answer):
    if "results" in answer:
        return np.transpose([prices_and_errors(quote) for quote in answer["results"]])
    return answer.get("price", answer.get("prices")), answer.get("std_error", answer.get("std_errors", 0))


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_request_prices_as_it_did(server, name):
    saved = SAVED[name]
    answer = server.post(saved["path"], saved["request"])
    schema = RELEASED["routes"][f"post {saved['path']}"]["answers"]["application/json"]["$ref"]
    assert set(RELEASED["schemas"][schema]["required"]) <= set(answer)
    prices, errors = prices_and_errors(answer)
    allowed = 4 * np.hypot(errors, saved["std_error"]) + AGREEMENT * np.abs(saved["price"])
    assert np.all(np.abs(np.subtract(prices, saved["price"])) <= allowed), (prices, saved["price"])


def test_a_saved_list_prices_under_a_saved_calibration(capsys):
    arguments = ["book", str(HERE / "products.csv"), "--model", str(HERE / "calibration.json"), "--json"]
    arguments += ["--spot", "24040", "--rate", "0.02", "--calendar", "XETR"]
    arguments += ["--valuation-time", "2026-12-18T17:15:00+01:00"]
    assert main([*arguments, "--long-financing-rate", "0.045", "--short-financing-rate", "-0.005"]) == 0
    book, then = json.loads(capsys.readouterr().out), json.loads((HERE / "product-prices.json").read_text())
    assert dict(zip(book["id"], book["price"], strict=True)) == pytest.approx(then, rel=AGREEMENT)


@pytest.mark.parametrize("media_type", ["text/csv", XLSX])
def test_a_file_is_read_under_either_released_media_type(server, media_type):
    content = (HERE / "products.csv").read_bytes()
    reply = server.client.post("/v1/books/parse", content=content, headers={"Content-Type": media_type})
    assert reply.json()["turbos"]["id"] == list(json.loads((HERE / "product-prices.json").read_text()))
