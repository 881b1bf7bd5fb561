"""The constants are fitted to made-up markets whose truth is known, and a forecast takes them."""

import json
import math
from importlib.resources import files

import numpy as np
import pytest

from app.command.main import main
from engines.errors import InputError
from tests.support.histories import as_csv, forecast_of, simulated

NIGHT, WEEKEND, SESSION = 0.005, 1.8, 0.01


def market(count, seed):
    """Normal nights of one size, with weekends far larger than an index's."""
    is_monday = np.array([bar.date.weekday() == 0 for bar in simulated(count)])
    return simulated(count, seed, night=NIGHT * np.where(is_monday, WEEKEND, 1), day=SESSION)


def test_the_command_finds_the_markets_constants_and_a_forecast_takes_them(capsys, tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for seed in range(2):
        (folder / f"{seed}.csv").write_bytes(as_csv(market(800, seed)))
    (folder / "notes.txt").write_text("not prices")
    assert main(["fit-constants", str(folder), "--kind", "index", "--json"]) == 1
    printed = capsys.readouterr()
    assert "notes.txt" in printed.err and "Add series" in printed.err
    saved = json.loads(printed.out)
    pool = saved["pools"]["index"]
    assert saved["version"] == 1 and pool["fitted_to"]["series"] == ["0.csv", "1.csv"]
    assert pool["ranges"]["night"]["weekend"] == pytest.approx(WEEKEND, rel=0.1)
    assert pool["ranges"]["session"]["scale"] == pytest.approx(math.sqrt(math.pi / 2), rel=0.05)

    unseen = as_csv(market(1500, seed=9))
    gaps = forecast_of(unseen, constants=printed.out, past_nights=True).past_nights
    is_monday = np.array([day.weekday() == 0 for day in gaps.day])
    assert [np.std(np.array(gaps.gap)[flags]) for flags in (is_monday, ~is_monday)] == pytest.approx([1, 1], abs=0.12)

    (constants := tmp_path / "constants.json").write_text(printed.out)
    (history := tmp_path / "unseen.csv").write_bytes(unseen)
    assert main(["forecast", str(history), "--kind", "index", "--constants", str(constants), "--json"]) == 0
    night = json.loads(capsys.readouterr().out)["model"]["overnight"]
    factor = night["weekend_volatility"][0]["value"] / night["volatility"][0]["value"]
    assert factor == pytest.approx(pool["ranges"]["night"]["weekend"], rel=1e-4)


def test_a_markets_table_gives_each_history_its_kind_and_reports(capsys, tmp_path):
    bars = simulated(400, extra=dict.fromkeys(range(30, 400, 60), 0.05))
    (tmp_path / "alpha.csv").write_bytes(as_csv(bars, ("date", "open", "close")))
    reports = " ".join(str(bars[row].date) for row in range(30, 400, 60))
    (table := tmp_path / "markets.csv").write_text(
        f"underlying,prices,kind,earnings\nALPHA,alpha.csv,share,{reports}\n"
    )
    assert main(["fit-constants", str(table)]) == 0
    printed = capsys.readouterr()
    assert [line.split()[0] for line in printed.out.splitlines()[2:4]] == ["share_with_earnings", "share"]
    assert "highs and lows" in printed.err


@pytest.mark.parametrize(("rows", "flags", "named"), [(100, ["--kind", "index"], "250 nights"), (100, [], "--kind")])
def test_a_folder_that_cannot_be_fitted_is_refused(capsys, tmp_path, rows, flags, named):
    (tmp_path / "short.csv").write_bytes(as_csv(simulated(rows)))
    assert main(["fit-constants", str(tmp_path), *flags]) == 2
    assert named in capsys.readouterr().err


def shipped_document():
    return json.loads(files("engines.forecast").joinpath("constants.json").read_bytes())


@pytest.mark.parametrize("kind", ["index", "currency"])
def test_the_shipped_file_is_in_the_format_that_a_forecast_takes(kind):
    bars = simulated(100)
    assert forecast_of(bars, kind, constants=json.dumps(shipped_document())) == forecast_of(bars, kind)


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (lambda saved: saved.update(version=2), "version 1"),
        (lambda saved: saved["pools"].pop("index"), "needs index"),
        (lambda saved: saved["pools"]["index"]["ranges"]["night"].update(scales=[1.0]), "night.scales"),
        (lambda saved: saved.clear(), "fit-constants"),
    ],
)
def test_constants_that_do_not_serve_are_refused(spoil, advice):
    spoil(saved := shipped_document())
    with pytest.raises(InputError) as refusal:
        forecast_of(simulated(20), constants=json.dumps(saved))
    assert refusal.value.faults[0].field == "constants" and advice in refusal.value.faults[0].message
