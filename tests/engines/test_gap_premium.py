"""`continuous_price` keeps dividends on their dates, and shows no premium where there is no gap."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from app.schemas.quotes import QuoteRequest
from app.translate.problems import problem_of
from engines.problem.gapless import GaplessOpenEnds, gapless_timeline
from engines.problem.returns import leg_variances
from engines.problem.timeline import build_timeline
from tests.support.pricing import changed, price, profile, quote
from tests.support.samples import DOWN_AND_OUT, HESTON, MERTON, NIGHT_JUMP

SMOOTH = {"type": "black_scholes", "volatility": 0.28}
TURBO = {
    "contract": {"type": "turbo", "direction": "long", "strike": 96, "expiry": "2027-01-15"},
    "market": {
        "spot": 100,
        "rate": 0.02,
        "calendar": "XETR",
        "valuation_time": "2026-12-15T17:00:00+01:00",
        "dividends": [{"at": "2026-12-18", "amount": 3}],
    },
    "model": {**SMOOTH, "overnight": {"volatility": 0.16}},
}
OPEN_END = changed(
    TURBO,
    contract={"strike": 70, "expiry": None, "financing_rate": 0.055, "horizon": {"nights": 5}},
    market={"dividends": []},
)


def problem(request):
    parsed = QuoteRequest.model_validate(request)
    return problem_of(parsed.contract, parsed.market, parsed.model)[0]


def steps(first, then):
    return [{"until": "2026-12-22", "value": first}, {"until": "2027-06-18", "value": then}]


@pytest.mark.parametrize(
    "request_",
    [
        {**TURBO, "model": SMOOTH},
        changed({**TURBO, "model": SMOOTH}, market={"dividends": [], "rate": steps(0.3, 0)}),
        changed(TURBO, model={"volatility": steps(0.05, 0.6), "overnight": {"volatility": 0}}),
        changed({**OPEN_END, "model": SMOOTH}, contract={"strike": 99, "minimum_payout": 0.5}),
        changed(DOWN_AND_OUT, market={"dividends": [{"at": 0.01, "fraction": 0.04}]}, contract={"knock": "in"}),
        {**DOWN_AND_OUT, "model": HESTON, "method": {"paths": 2000, "steps": 4, "seed": 1}},
    ],
)
def test_a_model_with_no_gaps_has_no_gap_premium(request_):
    assert quote(request_)["details"]["gap_premium"] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"model": {"volatility": steps(0.05, 0.6)}},
        {"market": {"rate": steps(0.3, 0)}},
        {"market": {"dividend_yield": steps(0, 0.3)}},
        {"market": {"discount_rate": steps(0.9, 0)}},
    ],
)
@pytest.mark.parametrize(
    "contract", [{"financing_rate": 0.04}, {"type": "barrier", "payoff": "call", "lower": 96, "direction": None}]
)
def test_curves_are_no_gaps(change, contract):
    """A jump that never matters makes the price its own continuous price, but by the other route."""
    jumps = {"type": "merton", "intensity": 1e-9, "mean": 0, "std": 0.01}
    request = changed(changed({**TURBO, "model": {**SMOOTH, "jumps": jumps}}, market={"dividends": []}), **change)
    request["contract"] = {name: term for name, term in (TURBO["contract"] | contract).items() if term is not None}
    assert quote(request)["details"]["gap_premium"] == pytest.approx(0, abs=3e-6)


def test_an_events_variance_stays_on_its_day():
    """The same variances in a market that never closes, whose years are the trading days' calendar days."""
    market = {"dividends": [], "rate": 0.3, "valuation_time": "2026-12-16T09:00:00+01:00"}
    night, day = {"volatility": 0.16, "events": [{"at": "2026-12-22", "move": 0.1}]}, 0.28**2 + 0.16**2
    request = changed(TURBO, contract={"expiry": "2026-12-23"}, market=market, model={"overnight": night})
    stretches = [(1, day), (4, 2 * day), (1, day + 252 * 0.1**2), (1, day + 0.28**2)]
    ends = np.cumsum([days for days, _ in stretches]) / 365
    curve = [
        {"until": end, "value": math.sqrt(variance / 252 * 365 / days)}
        for end, (days, variance) in zip(ends.tolist(), stretches, strict=True)
    ]
    smooth = {"contract": {**request["contract"], "expiry": 7 / 365}, "market": {"spot": 100, "rate": 0.3}}
    expected = price({**smooth, "model": {**SMOOTH, "volatility": curve}})
    assert quote(request)["details"]["continuous_price"] == pytest.approx(expected, abs=3e-6)


def test_against_quadrature_with_one_dividend():
    """With no interest, a Turbo whose barrier is its strike is worth its intrinsic value after the dividend."""
    request = changed(TURBO, market={"rate": 0}, model={"jumps": MERTON})
    variance = ((3 - 8 / 8.5) * (0.28**2 + 3 * (0.05**2 + 0.1**2)) + 3 * 0.16**2) / 252
    std, barrier = math.sqrt(variance), math.log(0.96)

    def paid(move):
        survival = -math.expm1(2 * barrier * (move - barrier) / variance)
        return (100 * math.exp(move) - 99) * survival * norm.pdf(move, -variance / 2, std)

    expected = quad(paid, math.log(0.99), 1, points=[0, 0.1])[0]
    assert quote(request)["details"]["continuous_price"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "contract",
    [
        {"type": "barrier", "payoff": "call", "strike": 98, "lower": {"level": 92, "growth": 0.2}, "rebate": 1},
        {"type": "barrier", "payoff": "put", "strike": 104, "lower": 90, "upper": 108, "knock": "in", "rebate": 1},
        {"type": "turbo", "direction": "short", "strike": 108, "barrier": 105, "dividend_adjustment": 0.8},
    ],
)
def test_jumps_count_as_diffusion_of_their_variance(contract):
    market = {"spot": 100, "rate": 0.05, "dividends": [{"at": 0.02, "amount": 3}, {"at": 0.1, "fraction": 0.02}]}
    request = {"contract": {**contract, "expiry": 0.2}, "market": market, "model": {**SMOOTH, "jumps": MERTON}}
    smooth = {**SMOOTH, "volatility": math.sqrt(0.28**2 + 3 * (0.05**2 + 0.1**2))}
    expected = price({**request, "model": smooth})
    assert quote(request)["details"]["continuous_price"] == pytest.approx(expected, abs=2e-6)


def test_a_smart_turbos_base_is_the_ordinary_turbo_with_its_nightly_financing():
    plain = changed({**TURBO, "model": SMOOTH}, contract={"barrier": 98, "financing_rate": 0.3}, market={"rate": 0})
    smart = changed(plain, contract={"monitoring": {"type": "close"}})
    assert quote(smart)["details"]["continuous_price"] == pytest.approx(price(plain), abs=2e-6)


@pytest.mark.parametrize(("financing_rate", "legs"), [(None, 3), (0.05, 2 * 19 + 1)])
def test_the_timeline_merges_legs_and_keeps_their_totals(financing_rate, legs):
    night = {"volatility": 0.16, "jump": NIGHT_JUMP}
    gappy = problem(changed(TURBO, contract={"financing_rate": financing_rate}, model={"overnight": night}))
    whole, merged = build_timeline(gappy), gapless_timeline(gappy)
    assert len(merged) == legs
    assert [leg.is_watched for leg in merged.legs] == [not leg.is_gap for leg in merged.legs]
    assert not merged["variance"][merged["is_gap"] > 0].any()
    assert merged["variance"].sum() == pytest.approx(leg_variances(gappy.model, whole).sum())
    for field in ("interest", "carry", "dividend_amount"):
        assert merged[field].sum() == pytest.approx(whole[field].sum())
    assert merged["strike"][-1] == whole["strike"][-1]


@pytest.mark.parametrize("time", ["2026-12-15T12:00", "2026-12-15T17:30", "2026-12-17T20:00", "2026-12-25T12:00"])
@pytest.mark.parametrize("spot_reflects", [[], ["dividend"]])
@pytest.mark.parametrize("terms", [{}, {"direction": "short", "strike": 140, "financing_rate": -0.03}])
def test_far_from_its_barrier_an_open_end_turbo_has_no_gap_premium(time, spot_reflects, terms):
    market = {"valuation_time": f"{time}:00+01:00", "spot_reflects": spot_reflects}
    market["dividends"] = [{"at": "2026-12-18", "amount": 3}]
    request = changed(OPEN_END, contract={**terms, "dividend_adjustment": 0.85 if not terms else 1}, market=market)
    assert quote(request)["details"]["gap_premium"] == pytest.approx(0, abs=1e-5)


def test_open_end_rows_each_pay_their_own_financing():
    closed = problem(changed(OPEN_END, market={"valuation_time": "2026-12-18T20:00:00+01:00", "rate": 0}))
    strikes, barriers = np.array([80, 90, 99.99, 101]), np.array([80, 92, 99.99, 101])
    rates = np.array([0.036, 0.072, 0.036, 0])
    values = GaplessOpenEnds(closed, np.ones(4), strikes, barriers, np.full(4, 0.1), rates).values(closed.now, 100.0)
    assert values == pytest.approx([20 - 80 * 0.0003, 10 - 90 * 0.0006, 0.1, 0.1])


def test_a_spot_that_shows_the_dividend_is_held_against_the_adjusted_barrier():
    request = changed(TURBO, contract={"strike": 98, "financing_rate": 0.05}, market={"spot": 97})
    before, after = (
        quote(changed(request, contract=contract, market=market))["details"]["continuous_price"]
        for contract, market in (
            ({}, {"valuation_time": "2026-12-18T08:59:59+01:00", "spot_reflects": ["dividend"]}),
            (
                {"strike": 98 * (1 + 0.05 / 360) - 3},
                {"valuation_time": "2026-12-18T09:00:00+01:00", "dividends": [{"at": "2026-12-21", "amount": 1e-9}]},
            ),
        )
    )
    assert before == pytest.approx(after, abs=1e-5)


def test_a_profile_agrees_with_quotes_on_both_sides_of_the_barrier():
    request = changed(TURBO, contract={"barrier": 98}, market={"valuation_time": "2026-12-15T20:00:00+01:00"})
    spots = [95, 97, 98.5, 110]
    expected = [quote(changed(request, market={"spot": spot}))["details"]["continuous_price"] for spot in spots]
    assert expected[:2] == [0, 1]
    assert profile({**request, "spots": spots})["continuous_prices"][0] == pytest.approx(expected, abs=2e-6)
