"""The layer `tick`: what is left of the running leg, against closed forms and differences."""

import math

import pytest
from scipy.integrate import quad

from app.translate.problems import allowance
from engines.book.reuse.store import SolveStore, Variant
from engines.book.tick.integrator import DELTA, GAMMA, KNOCK_PROBABILITY, PRICE, Integrator
from tests.support.book_engine import DAY_STD, NIGHT_STD, NORMAL, groups_at, plain_book, put, touch_probability


def ticks_of(request):
    """A function from a spot to the values of the request's one row."""
    groups, moment = groups_at(request)
    runs = SolveStore(1, None, allowance()).runs(Variant("base", groups, None), moment)
    integrator = Integrator(list(runs.values()), 1, is_gapless=False)
    return lambda spot: integrator.values(moment._replace(spot=spot)).numbers[:, 0]


@pytest.mark.parametrize("left", [1.0, 1e-4])
def test_on_its_last_day_a_turbo_is_worth_its_intrinsic_value_and_its_minimum_payout_if_touched(left):
    std = DAY_STD * math.sqrt(left)
    values = ticks_of(plain_book(nights=0, session_left=left, minimum_payout=0.5))(spot := 99 * math.exp(std))
    assert values[KNOCK_PROBABILITY] == pytest.approx(touch_probability(std, std), abs=1e-9)
    assert values[PRICE] == pytest.approx(spot - 99 + 0.5 * touch_probability(std, std), abs=1e-8)


@pytest.mark.parametrize("left", [0.5, 1e-3])
def test_the_rest_of_the_session_averages_the_nights_put_over_the_paths_that_survive(left):
    start, std = math.log(99.1 / 99), DAY_STD * math.sqrt(left)

    def integrand(end):
        density = NORMAL.pdf((end - start) / std + std / 2) / std * (1 - math.exp(-2 * start * end / std**2))
        return density * put(99 * math.exp(end), 99, NIGHT_STD)

    truth = 0.1 + quad(integrand, 0.0, start + 9 * std, epsabs=1e-11)[0]
    assert ticks_of(plain_book(nights=1, session_left=left))(99.1)[PRICE] == pytest.approx(truth, abs=1e-6)


def test_delta_and_gamma_are_the_slopes_of_the_price():
    at, step = ticks_of(plain_book(nights=3, session_left=0.2)), 1e-3
    down, middle, up = (at(99.3 + shift) for shift in (-step, 0.0, step))
    assert middle[DELTA] == pytest.approx((up - down)[PRICE] / (2 * step), abs=1e-5)
    assert middle[GAMMA] == pytest.approx((up - down)[DELTA] / (2 * step), abs=1e-4)
