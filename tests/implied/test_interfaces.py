"""The route and the command."""

import json

import pytest

from app.command.main import main
from tests.support.chains import CLOSE, EXAMPLE, fit_of
from tests.support.histories import PRICES

PATH, CHAIN = "/v1/calibrations/implied", EXAMPLE.read_bytes()
FLAGS = ["--rate", "0.02", "--valuation-time", CLOSE]
TURBO = {"type": "turbo", "direction": "long", "strike": 23800, "ratio": 0.01, "expiry": "2026-12-23"}


def test_the_route_takes_a_timestamp_whose_plus_is_not_escaped(server):
    answer = server.client.post(f"{PATH}?model=heston&rate=0.02&valuation_time={CLOSE}", content=CHAIN).json()
    assert answer["market"]["valuation_time"] == CLOSE
    assert len(answer["fitted"]) == len(CHAIN.splitlines()) - 1
    assert [(each["line"], each["reason"]) for each in answer["left_out"]] == [(15, "one_sided"), (17, "outlier")]


def test_a_form_carries_a_forecast_and_the_answer_prices_a_turbos_gaps(server):
    forecast = server.client.post("/v1/forecasts?kind=index", content=PRICES.read_bytes())
    fields = {"overnight": forecast.text, "calendar": "XETR", "valuation_time": CLOSE, "rate": "0.02"}
    answer = server.client.post(PATH, files={"file": ("options.csv", CHAIN)}, data=fields).json()
    assert answer["model"]["overnight"] == forecast.json()["model"]["overnight"]
    quote = server.post("/v1/quotes", {"contract": TURBO, "market": answer["market"], "model": answer["model"]})
    assert quote["price"] > 0.01 * (24040 - 23800)


@pytest.mark.parametrize(("query", "field"), [("model=sabr", "model"), ("rate=2", "rate"), ("spot=0", "spot")])
def test_a_bad_option_is_refused_by_name(server, query, field):
    response = server.client.post(f"{PATH}?{query}", content=CHAIN)
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)


@pytest.mark.parametrize("body", [b"", b"PK\x03\x04 cut short"])
def test_a_bad_file_gets_the_answer_of_a_calibration(server, body):
    ours, theirs = (server.client.post(path, content=body) for path in (PATH, "/v1/calibrations"))
    assert ours.status_code == 422 and ours.json()["errors"] == theirs.json()["errors"]


def test_the_command_prints_the_model_and_the_rows_left_out(capsys):
    answer = fit_of(CHAIN, rate=0.02, valuation_time=CLOSE)
    assert main(["calibrate-implied", str(EXAMPLE), *FLAGS]) == 0
    printed = capsys.readouterr().out
    assert f"{answer['model']['correlation']:.5f}" in printed and answer["left_out"][1]["message"] in printed
    assert main(["calibrate-implied", str(EXAMPLE), *FLAGS, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == answer


def test_the_command_names_the_missing_flag(capsys):
    assert main(["calibrate-implied", str(EXAMPLE)]) == 2
    assert "--valuation-time" in capsys.readouterr().err
