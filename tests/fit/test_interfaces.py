"""The route and the command."""

import json

import pytest

from app.command.main import main
from app.routes.book_fit import EXAMPLE
from app.schemas.book_fit import BookFit
from tests.support.pricing import changed


def test_the_route_answers_its_schema(server):
    answer = BookFit.model_validate_json(server.client.post("/v1/books/fit", json=EXAMPLE).content)
    assert answer.outliers == ["L4"] and answer.residual[3] == pytest.approx(-0.4, abs=0.01)
    assert answer.market.spot == answer.parameters["spot"].value


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (EXAMPLE | {"fit": ["volatility"]}, "fit.0"),
        (EXAMPLE | {"fit": ["night"], "model": {"type": "black_scholes", "volatility": 0.2}}, "fit"),
        (EXAMPLE | {"model": {"type": "cev", "volatility": 0.2, "exponent": 1}}, "model.type"),
        (changed(EXAMPLE, market={"spot": [24000, 100]}), "market.spot"),
        (changed(EXAMPLE, turbos={"quote": [1.0]}), "turbos.quote"),
        (changed(EXAMPLE, turbos={"strike": [-1] * 13}), "turbos.strike"),
        ({name: EXAMPLE[name] for name in ("market", "model")}, "turbos"),
    ],
)
def test_a_bad_request_is_refused_by_name(server, request_, field):
    response = server.client.post("/v1/books/fit", json=request_)
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)


def test_the_command_fits_a_product_list_and_its_output_prices_a_book(capsys, tmp_path):
    turbos, names = EXAMPLE["turbos"], ("id", "direction", "strike", "quote")
    rows = (",".join(str(cell or "") for cell in row) for row in zip(*(turbos[name] for name in names), strict=True))
    lines = [f"{','.join(names)},ratio,expiry", *(f"{row},0.01,2027-03-19" for row in rows)]
    (listed := tmp_path / "rival.csv").write_text("\n".join(lines))
    (given := tmp_path / "given.json").write_text(json.dumps(EXAMPLE))
    command = ["fit", str(listed), "--market", str(given), "--model", str(given), "--fit", "spot,markup"]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "outlier" in printed.out and "L4" in printed.err

    main([*command, "--json"])
    (saved := tmp_path / "fit.json").write_text(capsys.readouterr().out)
    assert main(["book", str(listed), "--market", str(saved), "--model", str(saved), "--json"]) == 0
    answer, prices = json.loads(saved.read_text()), json.loads(capsys.readouterr().out)["price"]
    assert [price + markup for price, markup in zip(prices, answer["markup"], strict=True)] == pytest.approx(
        answer["fitted"], abs=1e-5
    )
