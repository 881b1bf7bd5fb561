"""From a made-up rival's quotes, rounded to ticks, the fit finds that rival's numbers or says why it cannot."""

import numpy as np
import pytest

from app.books.fit import pricing
from engines.errors import InputError
from tests.support.pricing import book, changed, codes
from tests.support.rivals import EXPIRIES, TICK, TRUTH, fit, mids, unquoted, with_quotes

BOOK = unquoted()
ROWS = np.arange(60)
IS_LONG = ROWS % 2 == 0
SPOT_AND_MARKUP = {name: TRUTH[name] for name in ("spot", "markup")}


@pytest.fixture(scope="module")
def rival():
    return mids(BOOK, TRUTH)


def scores(answer, truth):
    fitted = {name: each for name, each in answer["parameters"].items() if not each["not_identified"]}
    return {name: (each["value"] - truth.get(name, each["given"])) / each["std_error"] for name, each in fitted.items()}


def assert_recovers(answer, truth):
    assert all(abs(score) < 3 for score in scores(answer, truth).values()), answer["parameters"]


def test_every_parameter_is_recovered_and_the_hidden_rows_are_priced(rival):
    is_hidden = ROWS % 3 == 0
    answer = fit(with_quotes(BOOK, np.where(is_hidden, np.nan, rival)))
    values = {name: each["value"] for name, each in answer["parameters"].items()}
    assert scores(answer, TRUTH).keys() == TRUTH.keys() and answer["warnings"] == answer["outliers"] == []
    assert_recovers(answer, TRUTH)
    # The level of funding cannot be told from that of the yields, but the differences can.
    assert values["funding_long"] - values["funding_short"] == pytest.approx(0.02, abs=2e-4)
    assert values["dividend_yield.0"] - values["dividend_yield.1"] == pytest.approx(0.023, abs=4e-4)
    assert answer["fitted"] == pytest.approx(rival, abs=TICK / 2)
    assert [each is None for each in answer["residual"]] == is_hidden.tolist()


def test_the_standard_errors_are_as_large_as_the_errors():
    truth, generator = SPOT_AND_MARKUP | {"funding_long": 0.01}, np.random.default_rng(1)
    request = unquoted(40, expiries=EXPIRIES[:2])
    exact = mids(request, truth)
    answers = (
        fit(with_quotes(request, exact + generator.normal(0, TICK, 40)), fit=["spot", "markup", "funding"])
        for _ in range(20)
    )
    found = np.array([list(scores(answer, truth).values()) for answer in answers])
    assert found.shape == (20, 4) and 0.65 < np.sqrt(np.mean(found**2)) < 1.35


@pytest.mark.parametrize("at_least_intrinsic", [False, True])
def test_the_answer_posted_back_has_the_fitted_mids(at_least_intrinsic):
    request = changed(BOOK, turbos={"ratio": np.resize([0.001, 0.01, 0.1], 60).tolist()}, market={"fx_rate": 0.9})
    request["quoting"] = {"tick_size": 1e-6, "at_least_intrinsic": at_least_intrinsic}
    answer = fit(with_quotes(request, mids(request, TRUTH)))
    assert_recovers(answer, TRUTH)
    back = book(
        changed(request, turbos={"markup": answer["markup"]}) | {name: answer[name] for name in ("market", "model")}
    )
    # Two solves agree to the tolerance, which is 0.024 points.
    allowed = 2e-6 + 0.024 * np.array(request["turbos"]["ratio"])
    assert (np.abs(np.subtract(back["bid"], answer["fitted"])) < allowed).all()


def test_a_dated_book_takes_few_solves(rival, monkeypatch):
    rows, solved = [], pricing.solved
    monkeypatch.setattr(pricing, "solved", lambda request, part: rows.append(part.table.count) or solved(request, part))
    fit(with_quotes(BOOK, rival))
    assert sum(rows) <= 5 * len(ROWS)


def test_the_night_is_recovered_and_not_called_implied():
    truth = SPOT_AND_MARKUP | {"night": 1.6}
    answer = fit(with_quotes(BOOK, mids(BOOK, truth)), fit=["spot", "markup", "night"])
    assert_recovers(answer, truth)
    assert answer["model"]["overnight"]["volatility"] == pytest.approx(0.16, abs=0.002)
    assert codes(answer) == {"night_not_implied"}


def test_open_end_rows_are_fitted_beside_dated_ones():
    expiries = [None if row % 4 < 2 else expiry for row, expiry in enumerate(BOOK["turbos"]["expiry"])]
    request = changed(BOOK, turbos={"expiry": expiries, "financing_rate": np.where(IS_LONG, 0.05, -0.01).tolist()})
    answer = fit(with_quotes(request, mids(request, TRUTH)))
    assert_recovers(answer, TRUTH)
    assert answer["warnings"] == []


def test_stale_and_absurd_quotes_are_named_and_do_not_move_the_fit(rival):
    quotes = np.where(ROWS < 6, mids(BOOK, TRUTH | {"spot": 23950.0}), rival)
    quotes[[10, 11]] = 0, 1e6
    answer = fit(with_quotes(BOOK, quotes))
    assert answer["outliers"] == [f"T{row}" for row in (*range(6), 10, 11)]
    assert codes(answer) == {"outlying_quotes"} and answer["parameters"]["spot"]["std_error"] < 1
    assert_recovers(answer, TRUTH)


@pytest.mark.parametrize(("is_stale", "code"), [(ROWS < 28, "poor_fit"), (IS_LONG, "negative_markup")])
def test_quotes_of_two_moments_draw_a_warning(rival, is_stale, code):
    assert code in codes(fit(with_quotes(BOOK, np.where(is_stale, mids(BOOK, TRUTH | {"spot": 23950.0}), rival))))


def test_a_third_of_the_quotes_stale_alike_do_not_pass_for_noise(rival):
    answer = fit(with_quotes(BOOK, np.where(ROWS < 19, mids(BOOK, TRUTH | {"spot": 24005.0}), rival)))
    assert answer["outliers"] == [f"T{row}" for row in range(19)] and "many_outliers" in codes(answer)
    assert answer["fitted"] == pytest.approx(rival, abs=TICK)


def test_quotes_that_are_missed_by_many_ticks_draw_a_warning(rival):
    scattered = rival + np.random.default_rng(1).normal(0, 10 * TICK, ROWS.size)
    assert "loose_fit" in codes(fit(with_quotes(BOOK, scattered)))


def test_one_side_cannot_tell_the_markup(rival):
    answer = fit(with_quotes(BOOK, np.where(IS_LONG, rival, np.nan)))
    assert codes(answer) == {"one_sided_quotes", "not_identified"}
    for name in ("markup", "funding_short"):
        assert answer["parameters"][name] == {"value": 0, "std_error": None, "given": 0, "not_identified": True}
    assert_recovers(answer, TRUTH)


def test_a_step_beyond_every_expiry_stays_as_given():
    request = unquoted(expiries=EXPIRIES[:1]) | {"tolerance": 1e-4}
    answer = fit(with_quotes(request, mids(request, TRUTH)), fit=["spot", "markup", "dividend_yield"])
    near, far = answer["market"]["dividend_yield"]
    assert far == request["market"]["dividend_yield"][1] and near["value"] != 0.02
    assert answer["parameters"]["dividend_yield.1"]["not_identified"] and "not_identified" in codes(answer)


def test_few_quotes_draw_a_warning(rival):
    assert "few_quotes" in codes(fit(with_quotes(BOOK, np.where(ROWS < 8, rival, np.nan))))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda quotes: np.where(ROWS < 3, quotes, np.nan),
        lambda quotes: 100 * quotes,
        np.flip,
        lambda quotes: quotes * np.nan,
    ],
    ids=["three quotes", "in cents", "in another order", "none"],
)
def test_hopeless_quotes_are_refused(rival, spoil):
    with pytest.raises(InputError) as refusal:
        fit(with_quotes(BOOK, spoil(rival)))
    assert refusal.value.faults[0].field == "turbos.quote"


def test_given_markups_stay_unless_the_markup_is_fitted():
    request = with_quotes(changed(BOOK, turbos={"markup": 0.12}), mids(BOOK, SPOT_AND_MARKUP))
    kept, replaced = fit(request, fit=["spot"]), fit(request, fit=["spot", "markup"])
    assert kept["markup"] == pytest.approx([0.12] * 60) and kept["warnings"] == []
    assert codes(replaced) == {"markups_replaced"}
    for answer in kept, replaced:
        assert_recovers(answer, SPOT_AND_MARKUP)


def test_dead_and_faulty_rows_play_no_part(rival):
    quotes = with_quotes(BOOK, rival)["turbos"]["quote"]
    request = changed(BOOK, turbos={"quote": ["dear", *quotes[1:]], "touched": (ROWS == 1).tolist()})
    answer = fit(request)
    assert [(error["row"], error["field"]) for error in answer["errors"]] == [(0, "quote")]
    assert (answer["state"][:2], answer["fitted"][:2], answer["markup"][1]) == ([None, "knocked_out"], [None, 0], 0)
    assert codes(answer) == {"quotes_left_out"}
    assert_recovers(answer, TRUTH)


def test_a_quoted_row_that_the_fitted_spot_knocks_out_is_named(rival):
    request = with_quotes(changed(BOOK, turbos={"strike": [*BOOK["turbos"]["strike"][:-1], 24030]}), [*rival[:-1], 0.1])
    answer = fit(request)
    assert answer["state"][-1] == "knocked_out" and "knocked_by_fit" in codes(answer)
