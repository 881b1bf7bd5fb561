"""The quote, batch and profile routes, over HTTP."""

import json

import pytest

from tests.support.pricing import changed, codes, price
from tests.support.samples import DAX_TURBO, DOWN_AND_OUT, HESTON, INDEX_TURBO, MERTON, TWO_ASSETS

FIXINGS = changed(DOWN_AND_OUT, contract={"monitoring": {"type": "discrete", "count": 50}})


@pytest.mark.parametrize(
    ("request_", "method"),
    [
        (DAX_TURBO, {"name": "min_end", "target_std_error": 0.0002}),
        (DAX_TURBO, {"name": "brownian_bridge", "time_budget_ms": 60, "antithetic": True}),
        (DAX_TURBO, {}),
        (FIXINGS, {"name": "naive", "sampler": "sobol", "target_std_error": 0.003}),
        (FIXINGS, {"name": "barrier_shift"}),
        (FIXINGS, {"name": "closed_form"}),
        ({**changed(DOWN_AND_OUT, contract={"strike": 160}), "model": HESTON}, {"paths": 10_001}),
        (TWO_ASSETS, {"paths": 1e4}),
    ],
)
def test_posting_the_method_back_gives_the_same_digits(server, request_, method):
    first = server.post("/v1/quotes", {**request_, "method": method, "greeks": ["delta"], "id": "a"})
    assert not {"target_std_error", "time_budget_ms"} & first["method"].keys()
    again = server.post("/v1/quotes", {**request_, "method": first["method"], "greeks": ["delta"], "id": "a"})
    assert {**again, "elapsed_ms": 0} == {**first, "elapsed_ms": 0}


def test_a_budget_that_runs_out_says_so(server):
    reply = server.post("/v1/quotes", {**FIXINGS, "method": {"name": "naive", "paths": 10**9, "time_budget_ms": 30}})
    assert codes(reply) == {"time_budget_exhausted"} and 0 < reply["paths"] < 10**9


def test_only_live_paths_draw(server):
    reply = server.post("/v1/quotes", {**FIXINGS, "method": {"name": "naive", "seed": 1}})
    survivals = [
        price(
            changed(
                FIXINGS,
                contract={
                    "payoff": "cash",
                    "strike": None,
                    "expiry": 0.004 * count,
                    "monitoring": {"type": "discrete", "count": count},
                },
                market={"rate": 0, "dividend_yield": -0.1},
            )
        )
        for count in range(1, 50)
    ]
    assert reply["random_variables"] == round(reply["random_variables_per_path"] * 100_000)
    assert reply["random_variables_per_path"] == pytest.approx(1 + sum(survivals), abs=4 * 25 / 100_000**0.5)


@pytest.mark.parametrize(
    ("request_", "field", "words"),
    [
        (changed(DOWN_AND_OUT, market={"spot": float("nan")}), "market.spot", "finite"),
        (changed(DOWN_AND_OUT, market={"rate": float("inf")}), "market.rate", "finite"),
        (changed(DOWN_AND_OUT, market={"rate": 3}), "market.rate", "0.25"),
        (changed(DOWN_AND_OUT, market={"spot": "100"}), "market.spot", "number"),
        (changed(DOWN_AND_OUT, market={"spto": 1}), "market.spto", "`spot`"),
        (
            changed(DOWN_AND_OUT, market={"rate": [{"until": 1, "value": 0}, {"until": 0.5, "value": 0}]}),
            "market.rate.1.until",
            "order",
        ),
        (changed(DOWN_AND_OUT, contract={"type": "asian"}), "contract.type", "turbo"),
        (changed(DOWN_AND_OUT, contract={"strike": None}), "contract.strike", "add"),
        (changed(DOWN_AND_OUT, contract={"expiry": {"nights": -1}}), "contract.expiry.nights", "0"),
        (changed(DOWN_AND_OUT, contract={"upper": {"level": 101, "growth": -1}}), "contract.lower", "below"),
        (changed(DOWN_AND_OUT, contract={"parisian": {"fixings": 2}}), "contract.parisian", "window"),
        (changed(DOWN_AND_OUT, method={"name": "grid", "paths": 10}), "method.paths", "`naive`"),
        (
            changed(DOWN_AND_OUT, method={"name": "naive", "paths": 10, "target_std_error": 1}),
            "method.paths",
            "not both",
        ),
        (changed(DOWN_AND_OUT, method={"name": "naive", "paths": 1e300}), "method.paths", "at most"),
        (changed(DOWN_AND_OUT, method={"name": "naive", "target_std_error": 1e-9}), "method.target_std_error", "Raise"),
        ({**DOWN_AND_OUT, "model": HESTON, "method": {"control": "vanilla"}}, "method.control", "loan_parity"),
        ({**DOWN_AND_OUT, "greeks": ["charm"]}, "greeks.0", "delta"),
        (changed(INDEX_TURBO, contract={"expiry": 0.5}), "contract.expiry", "nights"),
        (changed(DAX_TURBO, contract={"expiry": "15.01.2027"}), "contract.expiry", "2027-01-15"),
        (changed(DAX_TURBO, market={"valuation_time": "2026-12-18T17:15:00"}), "market.valuation_time", "zone"),
        (changed(DAX_TURBO, market={"session_left": 0.5}), "market.session_left", "remove"),
        (changed(TWO_ASSETS, model={"volatilities": [0.2]}), "model.volatilities", "length"),
        (changed(TWO_ASSETS, model={"correlation": [[1, 0.5], [0.4, 1]]}), "model.correlation", "symmetric"),
        (changed(TWO_ASSETS, contract={"barriers": [{"asset": 2, "lower": 1}]}), "contract.barriers.0.asset", "0 to 1"),
        ({**DOWN_AND_OUT, "model": {"volatility": 0.2}}, "model.type", "'heston'"),
        (changed(DOWN_AND_OUT, contract={"monitoring": {"count": 5}}), "contract.monitoring.type", "'discrete'"),
        ([], "body", "object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_field_and_the_fix(server, request_, field, words):
    response = server.client.post("/v1/quotes", content=json.dumps(request_))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    (error,) = response.json()["errors"]
    assert error["field"] == field and words in error["message"]


@pytest.mark.parametrize(
    "body", [b"", b"{", b"\xff\xfe{}", b'{"id": "\\ud800"}', b"[" * 5000, b'{"market": "\xff", "turbos": 1}']
)
@pytest.mark.parametrize("path", ["/v1/quotes", "/v1/quotes/batch", "/v1/profiles", "/v1/books"])
def test_what_is_not_json_gets_a_problem_document(server, path, body):
    response = server.client.post(path, content=body)
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, "body")


def test_unknown_routes_and_verbs_get_problem_documents(server):
    assert [server.client.get(path).json()["status"] for path in ("/v1/nothing", "/v1/quotes")] == [404, 405]


def test_a_batch_keeps_its_order_and_the_digits_of_single_quotes(server):
    simulated = {**DAX_TURBO, "method": {"name": "min_end", "seed": 1, "paths": 20_000}}
    quotes = [{**changed(DOWN_AND_OUT, market={"spot": 96 + index}), "id": index} for index in range(40)] + [
        7,
        simulated,
    ]
    results = server.post("/v1/quotes/batch", {"quotes": quotes})["results"]
    assert [each["id"] for each in results[:40]] == list(range(40))
    assert results[40]["error"]["status"] == 422
    assert results[41]["price"] == server.post("/v1/quotes", simulated)["price"]


@pytest.mark.parametrize("method", [{}, {"name": "min_end", "seed": 1, "paths": 5000}])
def test_a_profile_matches_single_quotes(server, method):
    spots, times = [23900, 24001, 24100, 30000], ["2026-12-18T09:00:00+01:00", "2026-12-18T21:00:00+01:00"]
    profile = server.post("/v1/profiles", {**DAX_TURBO, "method": method, "spots": spots, "valuation_times": times})
    for row, time in enumerate(times):
        for column, spot in enumerate(spots):
            single = server.post(
                "/v1/quotes", {**changed(DAX_TURBO, market={"spot": spot, "valuation_time": time}), "method": method}
            )
            assert profile["prices"][row][column] == pytest.approx(single["price"], abs=2e-6)
            assert profile["std_errors"][row][column] == single["std_error"]
            assert profile["random_variables_per_path"][row][column] == single["random_variables_per_path"]
            assert profile["intrinsic_values"][row][column] == pytest.approx(max(spot - 24000, 0) / 100)
            assert profile["continuous_prices"][row][column] == pytest.approx(
                single["details"].get("continuous_price", 0)
            )


def test_a_knock_ins_continuous_price_carries_on_through_the_barrier(server):
    request = changed(DOWN_AND_OUT, contract={"knock": "in"}, model={"jumps": MERTON})
    ((hit, alive),) = server.post("/v1/profiles", {**request, "spots": [94.9999, 95.0001]})["continuous_prices"]
    assert hit == pytest.approx(alive, abs=1e-3)
