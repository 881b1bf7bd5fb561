"""What users saved with earlier releases still opens, and prices as it did.

The files here are the first release's own, and those in `3f3dd01/` are the second's.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from app.command.main import main

HERE = Path(__file__).parent
SAVED = json.loads((HERE / "requests.json").read_text())
RELEASED = json.loads((HERE / "surface.json").read_text())
SECOND = HERE / "3f3dd01"
SECOND_PRICES = json.loads((SECOND / "file-prices.json").read_text())
MONDAY = {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-21T17:15:00+01:00"}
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


def test_a_rolled_list_prices_under_a_saved_forecast(capsys):
    flags = [part for name, value in MONDAY.items() for part in (f"--{name.replace('_', '-')}", str(value))]
    assert main(["book", str(SECOND / "rolled.csv"), "--model", str(SECOND / "forecast.json"), "--json", *flags]) == 0
    book = json.loads(capsys.readouterr().out)
    assert dict(zip(book["id"], book["price"], strict=True)) == pytest.approx(SECOND_PRICES["rolled"], rel=AGREEMENT)


def test_a_rolled_list_is_read_whole_from_either_format(server):
    turbos = json.loads((SECOND / "rolled.json").read_text())["turbos"]
    read = server.client.post("/v1/books/parse", content=(SECOND / "rolled.csv").read_bytes()).json()
    assert (read["errors"], read["turbos"]) == ([], turbos)
    model = json.loads((SECOND / "forecast.json").read_text())["model"]
    book = server.post("/v1/books", {"market": MONDAY, "model": model, "turbos": turbos})
    assert book["price"] == pytest.approx(list(SECOND_PRICES["rolled"].values()), rel=AGREEMENT)


@pytest.mark.parametrize("model", ["heston", "local_volatility"])
def test_a_saved_fit_to_options_prices_as_it_did(server, model):
    fit = json.loads((SECOND / f"implied-{model}.json").read_text())
    put = {"type": "vanilla", "payoff": "put", "strike": 23500, "expiry": 0.1}
    quote = server.post("/v1/quotes", {"contract": put, "market": fit["market"], "model": fit["model"]})
    assert quote["price"] == pytest.approx(SECOND_PRICES[model], rel=AGREEMENT)
