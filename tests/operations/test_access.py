"""API keys."""

import pytest

from tests.operations.bodies import QUOTE, refusal
from tests.support.server import Server, wait_for

KEYS = ("first-made-up-key", "second-made-up-key")


@pytest.fixture(scope="module")
def locked():
    with Server(workers=1, api_keys=" , ".join(KEYS), log_level="debug", max_queue=1) as running:
        yield running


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
    paths = locked.client.get("/openapi.json").json()["paths"]
    statuses = {path: locked.client.request(verb, path).status_code for path in paths for verb in paths[path]}
    assert {path for path, status in statuses.items() if status != 401} == {"/healthz", "/readyz"}
    assert [locked.status(path) for path in ("/", "/docs", "/healthz", "/readyz")] == [200] * 4


@pytest.mark.parametrize(("path", "status"), [("/v1/quotes", 401), ("/elsewhere", 404)])
def test_a_request_with_no_key_holds_no_place_in_the_queue(locked, path, status):
    with locked.begin(path, b"{", {"Content-Length": "100"}) as call:
        refusal(call.reply(), status)
        assert locked.client.post("/v1/quotes", json=QUOTE, headers={"X-API-Key": KEYS[0]}).status_code == 200


def test_keys_stay_out_of_logs_and_metrics(locked):
    key = {"X-API-Key": KEYS[0], "Authorization": f"Bearer {KEYS[1]}"}
    locked.client.post("/v1/quotes", json=QUOTE, headers=key)
    locked.client.get(f"/v1/methods?key={KEYS[0]}")
    locked.client.get(f"/{KEYS[0]}")
    metrics = locked.client.get("/metrics", headers=key | {"X-Request-ID": "last"}).text
    wait_for(lambda: any(record["request_id"] == "last" for record in locked.records("request")))
    assert "made-up-key" not in locked.logs() + metrics
