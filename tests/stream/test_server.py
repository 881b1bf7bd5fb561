"""Keys, origins, limits, dead workers and a stop, on a server of its own. The last test stops it."""

import base64
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK, InvalidStatus

from tests.stream.samples import at, book, ladder
from tests.support.server import PATIENCE_SECONDS, Server, wait_for
from tests.support.stream import desk_at

KEY, FRIEND, STREAMS, BYTES = "made up/key?>", "https://desk.example.com", 3, 50_000
WITH_KEY = {"additional_headers": {"X-API-Key": KEY}}


def as_subprotocols(key):
    return ["turboquote", "turboquote.key." + base64.urlsafe_b64encode(key.encode()).decode().rstrip("=")]


@pytest.fixture(scope="module")
def running():
    settings = {"max_streams": STREAMS, "max_message_bytes": BYTES, "log_level": "debug"}
    with Server(workers=1, api_keys=KEY, cors_origins=FRIEND, root_path="/pricing", **settings) as server:
        server.client.headers["X-API-Key"] = KEY
        yield server


@pytest.fixture
def locked(running):
    wait_for(lambda: running.metric("streams") == 0)
    return running


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"path": "/v1/stream?key=" + as_subprotocols(KEY)[1]},
        {"subprotocols": as_subprotocols("wrong")},
        {"subprotocols": ["turboquote", "turboquote.key.a"]},
        {"origin": "https://other.example.com", **WITH_KEY},
        {"origin": FRIEND + ".example.org", **WITH_KEY},
        {"origin": "http://127.0.0.1:1", **WITH_KEY},
        {"origin": "null", **WITH_KEY},
    ],
)
def test_a_wrong_key_or_origin_is_refused(locked, options):
    with pytest.raises(InvalidStatus, match="403"), desk_at(locked, **options):
        pass


def test_another_site_is_refused_where_there_are_no_keys(server):
    with pytest.raises(InvalidStatus, match="403"), desk_at(server, origin=FRIEND):
        pass


def test_a_page_gives_its_key_as_a_subprotocol(locked):
    for path, origin in (("/v1/stream", locked.url), ("/pricing/v1/stream/", FRIEND)):
        with desk_at(locked, path, origin=origin, subprotocols=as_subprotocols(KEY)) as desk:
            assert (desk.socket.subprotocol, desk.socket.protocol.extensions) == ("turboquote", [])
            assert desk.open(book())["id"] == ["near", "far"]
    assert KEY not in locked.logs() and as_subprotocols(KEY)[1] not in locked.logs()


def test_one_stream_too_many_is_told_why(locked):
    with ExitStack() as stack:
        *_, last = (stack.enter_context(desk_at(locked, **WITH_KEY)) for _ in range(STREAMS + 1))
        assert "TURBOQUOTE_MAX_STREAMS" in last.error()["detail"]
        with pytest.raises(ConnectionClosed, match="1013"):
            last.receive()


def test_a_large_message_is_refused_and_a_huge_one_ends_the_stream(locked):
    with desk_at(locked, **WITH_KEY) as desk:
        desk.socket.send(" " * (BYTES + 1))
        assert desk.error()["status"] == 413
        desk.open(book())
        desk.socket.send(" " * (2 * BYTES + 1))
        with pytest.raises(ConnectionClosed, match="1009"):
            desk.receive()


def test_metrics_count_streams_and_ticks(locked):
    names = "ticks_total", "skipped_ticks_total", "tick_to_quote_seconds_count", "knock_outs_total"
    before = [locked.metric(name) for name in names]
    with desk_at(locked, **WITH_KEY) as desk:
        desk.open(book())
        for tick in range(200):
            desk.tick(100 + tick / 100, at("10:01"))
        priced = desk.quotes(ticks=200)["sequence"] - 1
        desk.step(96, at("10:02"))
        assert [locked.metric(name) for name in ("streams", "stream_books", "stream_rows")] == [1, 1, 2]
    assert [locked.metric(name) - old for name, old in zip(names, before, strict=True)] == [
        201,
        200 - priced,
        priced + 1,
        1,
    ]


def test_a_killed_worker_loses_no_hit_and_repeats_none(locked):
    with desk_at(locked, **WITH_KEY) as desk:
        desk.open(ladder(5))
        desk.step(99, at("10:01"))
        # Large rows go to a worker only if it asks for them, which its replacement must.
        locked.post("/v1/books", large := ladder(5000, ratio=0.01))
        for worker in locked.workers():
            worker.kill()
        for spot, time in ((98.99, at("10:02")), (90, at("12:30")), (98.98, at("09:30", 18)), (100, at("09:31", 18))):
            desk.tick(spot, time)
        desk.quotes(ticks=5)
    assert locked.post("/v1/books", large)["errors"] == []
    assert [ids for ids, *_ in desk.knock_outs()] == [[0], [1], [2]]
    assert [row["state"] for row in desk.rows["A"].values()] == ["knocked_out"] * 3 + ["alive"] * 2


def test_sigterm_closes_streams_cleanly(locked):
    with desk_at(locked, **WITH_KEY) as desk:
        desk.open(book())
        locked.process.terminate()
        with pytest.raises(ConnectionClosedOK, match="1001"):
            desk.receive()
    assert locked.process.wait(PATIENCE_SECONDS) == 0
    assert [record for record in locked.records() if record["level"] == "error"] == []
