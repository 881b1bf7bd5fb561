"""Constants that `turboquote fit-constants` saved in each version of its format still give the same forecast.

Both they and the forecast are of the made-up prices in `examples/`.
"""

import json
from pathlib import Path

import pytest

from app.schemas.forecast_constants import CONSTANTS_VERSION
from tests.support.server import ROOT

SAVED = Path(__file__).with_name("constants")


def numbers(model):
    night = model["overnight"]
    steps = (*model["volatility"], *night["volatility"], *night["weekend_volatility"])
    return [step["value"] for step in steps] + [value for normal in night["shape"] for value in normal.values()]


@pytest.mark.parametrize("version", range(1, CONSTANTS_VERSION + 1))
def test_saved_constants_forecast_as_they_did(server, version):
    options = {"kind": "share", "constants": (SAVED / f"version-{version}.json").read_text()}
    reply = server.client.post("/v1/forecasts", params=options, content=(ROOT / "examples/prices.csv").read_bytes())
    then = json.loads((SAVED / f"version-{version}-model.json").read_text())
    assert numbers(reply.json()["model"]) == pytest.approx(numbers(then), abs=2e-6)
