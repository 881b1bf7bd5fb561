"""Each limit refuses at its default, and follows its setting."""

import json

import pytest

from app.settings import Limits
from tests.operations.bodies import CONTRACT, MARKET, NIGHTS, PLAIN, QUOTE, book, refusal, simulation
from tests.support.server import Server

DEFAULTS = {name: field.default for name, field in Limits.model_fields.items()}
LOW = {
    "max_body_bytes": 30_000,
    "max_quote_bytes": 10_000,
    "max_file_bytes": 20_000,
    "max_nesting": 6,
    "max_paths": 5_000,
    "max_steps": 40,
    "max_assets": 2,
    "max_fixings": 10,
    "max_jump_intensity": 5,
    "max_expiry_years": 2,
    "max_grid_nodes": 16,
    "max_rows": 3,
    "max_batch_quotes": 3,
    "max_profile_points": 4,
    "max_work": 100_000,
}
FEW = {"name": "naive", "paths": 100, "steps": 1}


def quote(method=FEW, model=PLAIN, **terms):
    return {**QUOTE, "contract": {**CONTRACT, **terms}, "model": model, "method": method}


def basket(assets):
    return {
        "contract": {"type": "multi_asset", "payoff": "cash", "expiry": 1, "barriers": [{"asset": 0, "lower": 70}]},
        "market": {**MARKET, "spot": [100] * assets},
        "model": {"type": "correlated_black_scholes", "volatilities": [0.2] * assets, "correlation": 0},
        "method": FEW,
    }


def with_jumps(intensity):
    return quote(model={**PLAIN, "jumps": {"type": "merton", "intensity": intensity, "mean": 0, "std": 0.01}})


def rows(count):
    return {**book([]), "turbos": {"direction": "long", "strike": [98] * count, "expiry": 0.1, "touched": True}}


SIZED = {
    "max_paths": ("/v1/quotes", "method.paths", lambda size: quote({**FEW, "paths": size})),
    "max_steps": ("/v1/quotes", "method.steps", lambda size: quote({**FEW, "steps": size})),
    "max_assets": ("/v1/quotes", "market.spot", basket),
    "max_fixings": (
        "/v1/quotes",
        "contract.monitoring.count",
        lambda size: quote(monitoring={"type": "discrete", "count": size}),
    ),
    "max_jump_intensity": ("/v1/quotes", "model.jumps.intensity", with_jumps),
    "max_expiry_years": ("/v1/quotes", "contract.expiry", lambda size: quote(expiry=size)),
    "max_rows": ("/v1/books", "turbos", rows),
    "max_batch_quotes": ("/v1/quotes/batch", "quotes", lambda size: {"quotes": [QUOTE] * size}),
    "max_profile_points": ("/v1/profiles", "spots", lambda size: {**QUOTE, "spots": [100] * size}),
}
BYTES = {
    "/v1/quotes": "max_quote_bytes",
    "/v1/profiles": "max_quote_bytes",
    "/v1/books": "max_body_bytes",
    "/v1/quotes/batch": "max_body_bytes",
    "/v1/books/parse": "max_file_bytes",
    "/v1/calibrations": "max_file_bytes",
    "/v1/calibrations/implied": "max_file_bytes",
    "/v1/forecasts": "max_file_bytes",
}


@pytest.fixture(scope="module")
def strict():
    """That it gets ready at all shows that low limits do not refuse the workers' own warm-up."""
    with Server(workers=1, **LOW) as running:
        yield running


def refused_unworked(server, path, body):
    paths = server.metric("paths_total")
    error = refusal(server.client.post(path, json=body), 422)
    assert server.metric("paths_total") == paths
    return error


def test_no_limit_goes_untested():
    assert set(LOW) == set(DEFAULTS) - {"cache_bytes"}


@pytest.mark.parametrize("name", SIZED)
def test_a_size_passes_at_its_limit_and_is_refused_just_beyond(server, strict, name):
    path, field, body_of = SIZED[name]
    strict.post(path, body_of(LOW[name]))
    server.post(path, body_of(LOW[name] + 1))
    for each, most in ((strict, LOW[name]), (server, int(DEFAULTS[name]))):
        error = refused_unworked(each, path, body_of(most + 1))
        assert error["field"] == field
        assert str(most) in error["message"].replace(",", "")


@pytest.mark.parametrize(("path", "name"), BYTES.items())
def test_a_declared_size_is_refused_before_the_body_is_sent(server, strict, path, name):
    for each, most in ((strict, LOW[name]), (server, DEFAULTS[name])):
        with each.begin(path, b"", {"Content-Length": str(most + 1)}) as call:
            error = refusal(call.reply(), 413)
        assert error["field"] == "body"
        assert f"{most:,}" in error["message"] and f"TURBOQUOTE_{name.upper()}" in error["message"]


def test_a_chunked_body_is_counted_as_it_comes(strict):
    body = json.dumps(QUOTE).encode().ljust(LOW["max_quote_bytes"])
    assert strict.client.post("/v1/quotes", content=iter([body[:50], body[50:]])).status_code == 200
    reply = strict.client.post("/v1/quotes", content=iter([body, b" "]))
    assert reply.request.headers["transfer-encoding"] == "chunked"
    assert refusal(reply, 413)["field"] == "body"


@pytest.mark.parametrize("path", ["/v1/quotes", "/v1/quotes/batch", "/v1/books", "/v1/profiles"])
def test_nesting(server, strict, path):
    for each, most in ((strict, LOW["max_nesting"]), (server, DEFAULTS["max_nesting"])):
        at, beyond = (
            refusal(each.client.post(path, content=b'{"id":' * depth + b"1" + b"}" * depth), 422)
            for depth in (most, most + 1)
        )
        assert at["field"] != "body"
        assert beyond["field"] == "body" and f"at most {most} deep" in beyond["message"]


def test_grid_size(server, strict):
    body = quote({"name": "grid"}, NIGHTS, expiry={"nights": 5})
    assert server.post("/v1/quotes", body)["price"] > 0
    error = refused_unworked(strict, "/v1/quotes", body)
    assert error["field"] == "method.tolerance" and f"{LOW['max_grid_nodes']} nodes" in error["message"]


def test_rows_in_a_file(server, strict):
    header, row = b"direction,strike,ratio,expiry\n", b"long,98,0.01,2027-01-15\n"
    most = LOW["max_rows"]
    assert strict.client.post("/v1/books/parse", content=header + row * most).status_code == 200
    assert server.client.post("/v1/books/parse", content=header + row * (most + 1)).status_code == 200
    assert refusal(strict.client.post("/v1/books/parse", content=header + row * (most + 1)), 413)["field"] == "body"


@pytest.mark.parametrize(
    ("path", "field", "body"),
    [
        ("/v1/quotes", "method.paths", simulation(paths=4_000)),
        ("/v1/quotes", "method.paths", simulation(paths=2_000) | {"greeks": ["delta"]}),
        ("/v1/quotes/batch", "quotes", {"quotes": [simulation(paths=2_000)] * 2}),
        ("/v1/profiles", "spots", simulation(paths=2_000) | {"spots": [100, 101]}),
        ("/v1/books", "turbos", book([15])),
    ],
)
def test_total_work(server, strict, path, field, body):
    strict.post("/v1/quotes", simulation(paths=2_000))
    server.post(path, body)
    assert refused_unworked(strict, path, body)["field"] == field


def test_total_work_by_default(server):
    assert refused_unworked(server, "/v1/quotes", simulation(paths=10**9, steps=1000))["field"] == "method.paths"
