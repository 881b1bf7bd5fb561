"""Metrics and logs."""

import json
import logging
from datetime import datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.logs import log
from tests.operations.bodies import QUOTE, SMALL, book
from tests.support.server import wait_for


def sample(server, name, **labels):
    families = text_string_to_metric_families(server.client.get("/metrics").text)
    samples = (each for family in families for each in family.samples)
    return sum(each.value for each in samples if (each.name, each.labels) == (f"turboquote_{name}", labels))


def record_of(server, reply):
    request_id = reply.headers["x-request-id"]
    (record,) = wait_for(lambda: [each for each in server.records("request") if each["request_id"] == request_id])
    return record


def test_latency_is_counted_by_route_method_and_status(server):
    for path, body, route, method, status in [
        ("/v1/quotes", QUOTE, "/v1/quotes", "closed_form", "200"),
        ("/v1/quotes", SMALL, "/v1/quotes", "brownian_bridge", "200"),
        ("/v1/quotes", {}, "/v1/quotes", "none", "422"),
        ("/v1/books", book([3]), "/v1/books", "grid", "200"),
        ("/v1/anything", {}, "other", "none", "404"),
    ]:
        labels = {"route": route, "method": method, "status": status}
        before = sample(server, "request_duration_seconds_count", **labels)
        server.client.post(path, json=body)
        assert sample(server, "request_duration_seconds_count", **labels) == before + 1


def test_paths_and_cache_hits_are_counted(server):
    names = ("paths_total", "cache_misses_total", "cache_hits_total")
    before = [sample(server, name) for name in names]
    server.post("/v1/quotes", SMALL)
    for spot in (100, 100.1, 100.2):
        server.post("/v1/books", book([137], spot))
    assert [sample(server, name) - old for name, old in zip(names, before, strict=True)] == [20_000, 1, 2]
    assert sample(server, "workers_ready") == 2


def test_a_request_is_one_json_line_under_the_id_of_its_reply(server):
    record = record_of(server, server.client.post("/v1/quotes", json=QUOTE))
    expected = {"level": "info", "verb": "POST", "route": "/v1/quotes", "method": "closed_form", "status": 200}
    assert record.items() >= expected.items()
    assert record["elapsed_ms"] > 0 and datetime.fromisoformat(record["time"]).tzinfo
    assert all({"time", "level", "message"} <= set(each) for each in server.records())


def test_a_clients_id_is_kept_if_it_is_plain(server):
    kept, replaced = (
        server.client.post("/v1/quotes", json={}, headers={"X-Request-ID": given}) for given in ("desk:17", 'a "b"')
    )
    assert record_of(server, kept).items() >= {"request_id": "desk:17", "status": 422}.items()
    assert record_of(server, replaced)["request_id"].isalnum()


@pytest.mark.parametrize(
    ("accept", "media_type"),
    [
        ("*/*", "text/plain; version=0.0.4"),
        ("application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5", "application/openmetrics-text"),
        ("application/openmetrics-text;version=next", "text/plain"),
    ],
)
def test_metrics_come_in_the_format_that_is_asked_for(server, accept, media_type):
    reply = server.client.get("/metrics", headers={"Accept": accept})
    assert reply.headers["content-type"].startswith(media_type) and "turboquote_workers_ready" in reply.text
    assert reply.text.endswith("# EOF\n") == ("openmetrics" in media_type)


@pytest.mark.parametrize(
    "value", ['a\n{"level":"error"}', "\x1b[2J\x9b2J\x7f", "a\u2028b\u202e\U000e0001", "\ud800 Zürich", 10**30, "恒指"]
)
def test_a_users_text_stays_one_printable_value_in_the_log(capsys, value):
    log(logging.ERROR, "book opened", book=value, message="not this", level="nor this")
    line = capsys.readouterr().err.removesuffix("\n")
    assert line.isprintable()
    assert json.loads(line).items() >= {"book": value, "message": "book opened", "level": "error"}.items()
