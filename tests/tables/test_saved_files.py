"""What users saved with release 1.0.0 still opens, whole. That release wrote every JSON file here."""

import json
from pathlib import Path

import pytest

from app.command.main import main
from app.schemas.base import validate
from app.schemas.calibrations import Calibration, CalibrationOptions
from app.schemas.models import BlackScholesModel
from app.services.calibrations import calibration_json
from app.tables.products.write import turbos_csv

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "files" / "release-1.0.0"
LISTS = [
    *(SAVED / name for name in ("example.csv", "every-column.csv", "formatted.xlsx")),
    *(SAVED.parent / name for name in ("book-german.csv", "book-hongkong.csv")),
]
RATES = {"long_financing_rate": 0.045, "short_financing_rate": -0.005}


def saved(name):
    return json.loads((SAVED / name).read_text())


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.name)
def test_a_product_list_reads_as_it_did(parse, path):
    answer = saved(f"{path.stem}.parsed.json")
    assert parse(path.read_bytes(), **RATES) == answer
    assert parse(turbos_csv(answer["turbos"])) == answer


def test_a_calibration_keeps_every_field_and_value():
    then = saved("calibration.json")
    assert Calibration.model_validate_json(json.dumps(then)).model_dump(mode="json") == then
    now = json.loads(calibration_json((ROOT / "examples" / "history.csv").read_bytes(), CalibrationOptions()))
    for name in ("observations", "start", "end", "day_volatility", "overnight_volatility"):
        assert now[name] == pytest.approx(then[name])
    model = validate(BlackScholesModel, then["model"])
    assert model.model_dump(exclude_unset=True) == then["model"]


def test_a_saved_calibration_prices_a_saved_list_as_it_did(capsys):
    market = ["--spot=24040", "--rate=0.02", "--calendar=XETR", "--valuation-time=2026-12-18T17:15:00+01:00"]
    code = main(["book", str(SAVED / "every-column.csv"), f"--model={SAVED / 'calibration.json'}", *market, "--json"])
    now, then = json.loads(capsys.readouterr().out), saved("every-column.priced.json")
    assert (code, now["id"], now["state"]) == (0, then["id"], then["state"])
    assert now["price"] == pytest.approx(then["price"], abs=1e-5)
