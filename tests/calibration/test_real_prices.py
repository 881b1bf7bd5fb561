"""Real daily prices, as the `arch` and `bokeh-sampledata` packages ship them."""

import pytest

from app.schemas.calibrations import CalibrationOptions
from app.services.calibrations import calibrate
from engines.errors import InputError
from tests.support.histories import NASDAQ, SHARES, SP500, shipped


def fit(source, **options):
    return calibrate(shipped(source), CalibrationOptions(**options))


def messages(result):
    return {warning.code: warning.message for warning in result.warnings}


def test_nasdaq_gap_loss_two_percent_away():
    result = fit(NASDAQ, start="2014-01-01")
    loss = result.gap_losses[2]
    assert loss.realised == pytest.approx(0.82e-4, rel=0.01)
    assert loss.fitted == pytest.approx(0.82e-4, rel=0.35)
    assert loss.normal < loss.realised / 50
    assert result.warnings == []


def test_the_sp500_has_stale_opens():
    found = messages(fit(SP500))
    assert "small_overnight_share" in found
    start = found["stale_opens"].split("`start=")[1][:10]
    assert "stale_opens" not in messages(fit(SP500, start=start))


def test_apples_splits_are_left_out_and_its_crash_is_kept():
    found = messages(fit(SHARES, underlying="AAPL"))
    assert "2000-06-21" in found["unadjusted_split"]
    assert "2005-02-28" in found["unadjusted_split"]
    assert "2000-09-29" not in found["unadjusted_split"]
    assert "2000-09-29" in found["extreme_gap"]


def test_a_share_without_splits_draws_no_warning():
    assert fit(SHARES, underlying="GOOG").warnings == []


def test_several_shares_in_one_file_need_the_option():
    with pytest.raises(InputError, match=r"'AAPL'.*`underlying`"):
        fit(SHARES)
