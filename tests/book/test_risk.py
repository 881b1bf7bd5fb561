"""The layer `risk`: the law of the next open, the rows that it knocks out, and tails, against integrals."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from engines.book.risk.knock_outs import OpeningRows
from engines.book.risk.night import Night, tail_of
from engines.book.risk.scenarios import HeldRows, worst_scenarios
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_STRIKE
from engines.problem.jumps import Normal

NIGHT = Night((Normal(0.9, math.log(101), 0.01), Normal(0.1, math.log(100), 0.03)), cash=1.0, start=101.0)


def mean_of(function, kinks):
    def integrand(spot):
        density = sum(weight * norm.pdf(math.log(spot + 1), mean, std) for weight, mean, std in NIGHT.components)
        return function(spot) * density / (spot + 1)

    return quad(integrand, 70, 140, points=[100, *kinks], epsabs=1e-12)[0]


def opening(side, strike, barrier, floor, check=AT_BARRIER):
    rows = Rows(*(np.array([value], dtype=float) for value in (side, strike, barrier, floor, 0, 0)))
    return OpeningRows(side, np.arange(1), rows, check, None)


def test_the_nights_standard_deviation_is_that_of_the_log_move():
    mean = mean_of(lambda spot: math.log(spot + 1), [])
    assert NIGHT.std**2 == pytest.approx(mean_of(lambda spot: (math.log(spot + 1) - mean) ** 2, []), rel=1e-8)


@pytest.mark.parametrize(
    ("side", "strike", "barrier", "floor", "check"),
    [
        (1, 98, 99, 0, AT_BARRIER),
        (1, 99, 99, 0.3, AT_BARRIER),
        (-1, 103, 101, 0.5, AT_BARRIER),
        (-1, 102, 101, 0, AT_STRIKE),
    ],
)
def test_a_rows_gap_loss_is_what_it_pays_beyond_its_intrinsic_value(side, strike, barrier, floor, check):
    rows, level = opening(side, strike, barrier, floor, check), barrier if check == AT_BARRIER else strike

    def is_hit(spot):
        return side * (spot - level) <= 0

    def loss(spot):
        return is_hit(spot) * max(floor - side * (spot - strike), 0)

    kinks, spots = [level, strike + side * floor], np.arange(95, 106, 0.5)
    assert rows.knock_probabilities(NIGHT) == pytest.approx([mean_of(is_hit, kinks)], abs=1e-10)
    assert rows.mean_gap_losses(NIGHT) == pytest.approx([mean_of(loss, kinks)], abs=1e-10)
    assert rows.outcomes(np.ones(1), spots).paid_beyond == pytest.approx([loss(spot) for spot in spots])
    held = HeldRows(rows, np.arange(1), np.array([-3.0]))
    assert held.gap_losses_over(spots[::-1]) == pytest.approx([3 * np.mean([loss(spot) for spot in spots])])
    assert [len(held.hit_by(np.array([level + side * step])).places) for step in (0, 1e-9)] == [1, 0]


def test_the_tail_of_a_loss_that_rises_on_both_sides_takes_half_from_each():
    night = Night((Normal(1.0, 0.0, 0.01),), cash=0.0, start=1.0)
    tail, score = tail_of(night, lambda spots: np.abs(np.log(spots)), np.ones(1)), norm.ppf(0.995)
    assert tail == pytest.approx((0.01 * score, 0.01 * norm.pdf(score) / 0.005), rel=1e-5)


@pytest.mark.parametrize(
    ("count", "confidence", "size"), [(1000, 0.99, 10), (1001, 0.99, 11), (20, 0.95, 1), (3, 0.99, 1)]
)
def test_the_tail_holds_the_scenarios_that_lose_most(count, confidence, size):
    profits = np.random.default_rng(1).permutation(count)
    assert profits[worst_scenarios(profits, confidence)].tolist() == [*range(size)]
