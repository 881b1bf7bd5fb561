"""The route and the command."""

import json

import pytest

from app.command.main import main
from tests.support.histories import PRICES, forecast_of
from tests.support.pricing import price

HISTORY = PRICES.read_bytes()
MARKET = {"spot": 24040, "rate": 0.02, "calendar": "XETR", "valuation_time": "2026-12-21T17:15:00+01:00"}
TURBO = {"direction": "long", "strike": 24000, "ratio": 0.01, "expiry": "2027-03-19"}


def post(server, query, body=HISTORY, path="forecasts"):
    return server.client.post(f"/v1/{path}?{query}", content=body)


def test_the_route_answers_a_model_that_is_ready_to_post(server):
    answer = post(server, "kind=share&earnings=2026-10-28,2027-01-28&earnings=2027-03-04").json()
    assert answer["as_of"] == "2026-12-18" and "backtest" not in answer
    assert [event["at"] for event in answer["model"]["overnight"]["events"]] == ["2027-01-28", "2027-03-04"]
    request = {"market": MARKET, "model": answer["model"]}
    quote = server.post("/v1/quotes", request | {"contract": {"type": "turbo", **TURBO}})
    assert quote["details"]["gap_premium"] > 0 and quote["warnings"] == []
    assert server.post("/v1/books", request | {"turbos": TURBO})["price"] == pytest.approx([quote["price"]], abs=1e-5)


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ("", "kind"),
        ("kind=stock", "kind"),
        ("kind=share&earnings=2027-01-28,28.04.2027", "earnings"),
        ("kind=index&earnings=2027-01-28", "earnings"),
        ("kind=index&backtest=perhaps", "backtest"),
        ("kind=index&horizon=5", "horizon"),
    ],
)
def test_a_bad_option_is_refused_by_name(server, query, field):
    response = post(server, query)
    assert response.status_code == 422
    assert response.json()["errors"][0]["field"] == field


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"date,close\n2026-12-17,100\n2026-12-18,101\n",
        b"date,open,close\n2026-12-17,100,101\n2026-12-18,101,102\n",
        b"date,open,close\n01/02/2026,100,101\n02/02/2026,101,102\n",
        b"%PDF-1.7\x00\x01",
    ],
)
def test_a_bad_file_gets_the_answer_of_a_calibration(server, body):
    ours, theirs = post(server, "kind=index", body), post(server, "", body, "calibrations")
    assert ours.status_code == theirs.status_code == 422
    assert ours.json()["errors"] == theirs.json()["errors"]


def test_the_command_prints_the_steps_the_reports_and_the_backtest(capsys):
    reports = ["2026-10-28", "2027-01-28"]
    flags = ["--kind", "share", "--earnings", reports[0], "--earnings", reports[1], "--backtest"]
    assert main(["forecast", str(PRICES), *flags]) == 0
    printed, answer = capsys.readouterr().out, forecast_of(HISTORY, "share", earnings=reports, backtest=True)
    assert f"{answer.model.overnight.volatility[0].value:.2%}" in printed
    assert f"2027-01-28  {answer.model.overnight.events[0].move:.2%}" in printed
    assert f"{answer.backtest.log_density_gain:+.3f}" in printed


def test_the_command_names_the_missing_flag(capsys):
    assert main(["forecast", str(PRICES)]) == 2
    assert "--kind" in capsys.readouterr().err


def test_a_book_takes_the_commands_output_as_its_model(capsys, tmp_path):
    main(["forecast", str(PRICES), "--kind", "index", "--json"])
    (saved := tmp_path / "model.json").write_text(capsys.readouterr().out)
    (book := tmp_path / "book.json").write_text(json.dumps({"market": MARKET, "turbos": TURBO}))
    assert main(["book", str(book), "--model", str(saved), "--json"]) == 0
    request = {
        "contract": {"type": "turbo", **TURBO},
        "market": MARKET,
        "model": json.loads(saved.read_text())["model"],
    }
    assert json.loads(capsys.readouterr().out)["price"] == pytest.approx([price(request)], abs=1e-5)
