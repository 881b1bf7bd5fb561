"""API keys."""

from contextlib import ExitStack
from itertools import product

import pytest

from app.main import ROUTERS
from app.settings import Settings
from tests.operations.bodies import QUOTE, refusal
from tests.support.server import wait_for
from tests.support.shared_servers import KEYS


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("header", "prefix"), [("Authorization", "Bearer "), ("Authorization", "bearer "), ("X-API-Key", "")]
)
def test_any_key_opens_in_either_header(locked, key, header, prefix):
    assert locked.client.post("/v1/quotes", json=QUOTE, headers={header: prefix + key}).status_code == 200
    assert locked.client.get("/metrics", headers={header: prefix + key}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"X-API-Key": ""},
        {"X-API-Key": KEYS[0][:-1]},
        {"X-API-Key": ",".join(KEYS)},
        {"X-API-Key": b"\xff\xfe"},
        {"Authorization": "Bearer"},
        {"Authorization": KEYS[0]},
        {"Authorization": f"Basic {KEYS[0]}"},
    ],
)
def test_anything_else_is_refused(locked, headers):
    reply = locked.client.post("/v1/quotes", json=QUOTE, headers=headers)
    assert refusal(reply, 401)["field"] == "Authorization"
    assert reply.headers["www-authenticate"] == "Bearer"


def test_every_route_but_the_probes_and_pages_needs_a_key(locked):
    routes = [route for router in ROUTERS for route in router.routes if hasattr(route, "methods")]
    assert {route.path for route in routes} > set(locked.client.get("/openapi.json").json()["paths"])
    for route in routes:
        verbs = route.methods | {"HEAD"} if "GET" in route.methods else route.methods
        for verb, ending in product(verbs, ("", "/")):
            status = locked.client.request(verb, route.path.rstrip("/") + ending).status_code
            assert status == (200 if route.path in ("/", "/docs", "/healthz", "/readyz") else 401), (verb, route.path)
    assert locked.status("/docs") == 200


@pytest.mark.parametrize("path", ["//metrics", "/metrics%0A", "/%6detrics", "/static/%2e%2e/metrics", "/healthz/x"])
def test_no_other_spelling_of_a_path_opens_it(locked, path):
    assert locked.status(locked.url + path) in (401, 404)


@pytest.mark.parametrize(("path", "status"), [("/v1/quotes", 401), ("/elsewhere", 404)])
def test_a_request_with_no_key_holds_no_place_in_the_queue(locked, path, status):
    with ExitStack() as stack:
        for _ in range(Settings.model_fields["max_queue"].default):
            refusal(stack.enter_context(locked.begin(path, b"{", {"Content-Length": "100"})).reply(), status)
        assert locked.client.post("/v1/quotes", json=QUOTE, headers={"X-API-Key": KEYS[0]}).status_code == 200


def test_an_unknown_setting_is_logged(locked):
    (record,) = locked.records("unknown setting ignored")
    assert (record["variable"], record["did_you_mean"]) == ("TURBOQUOTE_MAX_QEUE", "TURBOQUOTE_MAX_QUEUE")


def test_keys_stay_out_of_logs_and_metrics(locked):
    key = {"X-API-Key": KEYS[0], "Authorization": f"Bearer {KEYS[1]}"}
    locked.client.post("/v1/quotes", json=QUOTE, headers=key)
    locked.client.get(f"/v1/methods?key={KEYS[0]}")
    locked.client.get(f"/{KEYS[0]}")
    metrics = locked.client.get("/metrics", headers=key | {"X-Request-ID": "last"}).text
    wait_for(lambda: any(record["request_id"] == "last" for record in locked.records("request")))
    assert "made-up-key" not in locked.logs() + metrics
