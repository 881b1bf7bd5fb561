"""Each row's share of the night's risk, against the risk report. A reference case has the fields in closed form."""

import numpy as np
import pytest

from engines.errors import InputError
from tests.service.test_risk import DATED, OPEN_END, TODAY, at, random_request, request_of
from tests.stream import samples
from tests.support.pricing import book, changed, risk
from tests.support.stream import desk_at

FIELDS = ["night_gap_loss", "night_knock_probability", "break_even_spread"]
HOURS = {"open": "08:00", "close": "22:00"}


def tonight(request):
    reply = book(request | {"fields": FIELDS})
    assert reply["errors"] == []
    return np.array([reply[name] for name in FIELDS])


@pytest.mark.parametrize("seed", range(10))
def test_the_rows_gap_losses_sum_to_the_reports_mean(seed):
    request = random_request(seed)
    if seed >= 8:
        moment = at("08:30", "2027-01-29") if seed == 9 else at("19:00")
        request = changed(request, market={"trading_hours": HOURS, "valuation_time": moment})
    mean = -np.dot(request["turbos"]["position"], tonight(request)[0])
    assert mean == pytest.approx(risk(request)["overnight"]["mean_gap_loss"], rel=1e-9, abs=1e-12)


def test_a_weekends_three_days_of_income_pay_for_its_loss():
    row = {"direction": "long", "strike": 99, "ratio": 0.1, "fx_rate": 2, **OPEN_END}
    request = request_of([row], valuation_time=at("17:00", "2027-01-29"), fx_rate=0.8)
    (loss,), _, (spread,) = tonight(request)
    assert spread * 3 / 360 * 99 * 0.1 * 2 * 0.8 == pytest.approx(loss) and loss > 0


def test_only_rows_that_the_open_can_knock_out_have_a_night():
    long = {"direction": "long", "strike": 99.2}
    rows = [
        long | DATED | {"touched": True},
        long | DATED | {"barrier": 100.5},
        long | DATED | {"barrier": 100.5, "unwind": {"minutes": 600}},
        long | DATED | {"barrier": 99.7},
        long | {"expiry": TODAY},
        long | {"expiry": "2027-01-04"},
        long | DATED,
        long | DATED | {"barrier": 99.4, "monitoring": {"type": "close"}},
    ]
    *dead, plain, smart = tonight(request_of(rows, low=99.6)).T
    assert not np.any(dead) and plain.all()
    # At the open a Smart Turbo is knocked out by its strike alone.
    assert smart == pytest.approx(plain)


def test_the_fields_need_a_night():
    request = request_of(
        [{"direction": "long", "strike": 99, **DATED}], model={"type": "black_scholes", "volatility": 0.2}
    )
    with pytest.raises(InputError) as caught:
        tonight(request)
    assert [fault.field for fault in caught.value.faults] == ["model.overnight"]


def test_a_stream_gives_the_fields_that_a_book_gives(server):
    request = samples.book(strike=[95, 95], barrier=[97, 96]) | {"quoting": None, "fields": FIELDS}
    with desk_at(server) as desk:
        desk.open(request)
        quotes = desk.step(96.5, samples.at("15:55"))
    truth = tonight(changed(request, market={"spot": 96.5, "valuation_time": samples.at("15:55")}))
    assert np.array([quotes[name] for name in FIELDS]) == pytest.approx(truth, rel=1e-9, abs=0)
    assert quotes["state"] == ["knocked_out", "alive"] and truth[:, 1].all()
