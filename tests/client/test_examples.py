"""The worked examples and the manual's code run on the made-up issuer, and their results stand a second check."""

import importlib
import re
import sys

import pandas as pd
import pytest

from tests.support.server import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::turboquote.ServiceWarning")


@pytest.fixture
def example(monkeypatch, tmp_path):
    """Imports an example as its own command would, and afterwards checks that it drew its picture."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", ["example.py", str(picture := tmp_path / "picture.png")])
    yield importlib.import_module
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_new_strike_at_its_break_even_spread_is_worth_its_intrinsic_value(desk, example):
    script = example("new_strikes")
    table = script.main(desk)
    listed = script.index_turbos(desk)
    assert all((listed["barrier"] - level).abs().min() >= script.STEP / 2 - 10 for level in table.index)
    shorts = table[table["direction"] == "short"]
    assert len(shorts) > 1 and shorts["hit_before_listing"].is_monotonic_decreasing

    model, (level, row) = desk.forecast(script.daily_bars(), kind="index").model, next(shorts.iterrows())
    contract = {"type": "turbo", "direction": "short", "strike": level, "expiry": script.HELD_UNTIL}
    free, paid = (
        desk.quote(contract | {"financing_rate": script.RATE - spread}, market=script.MARKET, model=model)
        for spread in (0, row["spread_with_no_buffer"])
    )
    assert abs(paid.price - paid.details.intrinsic_value) < 0.01 * (free.price - free.details.intrinsic_value)


def test_the_parts_of_the_days_profit_sum_to_the_ledger(desk, example):
    script = example("profit_explained")
    parts, ledger = script.main(desk)
    certificates = script.index_turbos(desk)["position"].abs().sum()
    assert len(parts) == 5 and (parts.abs() > 100).all() and (ledger != 0).all()
    assert parts.sum() == pytest.approx(ledger.sum(), abs=script.TOLERANCE * script.CLOSE * 0.01 * certificates)


def test_the_replay_pays_the_gap_losses_that_the_service_reports_for_those_opens(desk, example, monkeypatch):
    script = example("replay")
    bars = script.daily_bars()
    gaps = (bars["open"] / bars["close"].shift() - 1).iloc[-250:]
    monkeypatch.setattr(script, "daily_bars", lambda: bars[: gaps.idxmin()])
    listed = script.index_turbos(desk)
    scale = bars["close"][gaps.idxmin()] / bars["close"].iloc[-1]
    monkeypatch.setattr(script, "index_turbos", lambda _: listed.assign(**(listed[script.LEVELS] * scale)))
    monkeypatch.setattr(script, "HOLDING_NIGHTS", 2)
    nights = script.main(desk, nights=3)
    assert nights["gap_loss"].max() > 0 and (nights[["financing", "expected_gap_loss"]] > 0).all(axis=None)
    pd.testing.assert_series_equal(nights["gap_loss"], nights["reported_gap_loss"], atol=10, check_names=False)


def test_the_picture_of_the_methods_shows_the_gap_premium_and_the_biased_methods(desk, example):
    values, errors = example("methods").main(desk, paths=(1000,), seeds=1)
    beside_the_barrier = values[values["09:00"] > 0].iloc[0]
    assert beside_the_barrier["17:30"] > 10 * beside_the_barrier["09:00"]
    error = errors["error"].droplevel(1)
    assert len(error) == 8 and error["brownian_bridge"] < error[["naive", "probabilistic"]].min() / 10


@pytest.mark.parametrize("page", ["README.md", "client/README.md", "docs/python.md"])
def test_the_manuals_python_runs(server, monkeypatch, tmp_path, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TURBOQUOTE_URL", server.url)
    # Starting a service of its own would only repeat a slow test.
    monkeypatch.setattr("turboquote.local", lambda: sys.modules["turboquote"].Client())
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S):
        exec(compile(block, page, "exec"), names)
    assert names == {} or names["desk"].health().status == "ok"
