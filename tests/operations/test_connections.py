"""Limits on headers, idle time, the pace of an upload and the number of connections."""

import resource
import select
import sys
import time
from contextlib import ExitStack, suppress

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect as open_websocket

from tests.operations.bodies import QUOTE, refusal
from tests.operations.sockets import BODY, connect, head, quote, reply_on, rest_of
from tests.support.server import PATIENCE_SECONDS, Server, wait_for

KEY, CONNECTIONS, IDLE_SECONDS = "made-up-key", 20, 2
WITH_AN_ECHO = """
import sys
from fastapi import WebSocket
from app.command.main import main
from app.routes.methods import router

@router.websocket("/v1/echo")
async def echo(websocket: WebSocket):
    await websocket.accept()
    async for text in websocket.iter_text():
        await websocket.send_text(text)

sys.exit(main())
"""


@pytest.fixture(scope="module")
def impatient():
    """Nothing here prices, so nothing waits for the worker."""
    limits = {"header_seconds": 1, "idle_seconds": IDLE_SECONDS, "max_header_bytes": 2000}
    command = [sys.executable, "-c", WITH_AN_ECHO]
    with Server(workers=1, command=command, waits=False, api_keys=KEY, **limits) as running:
        wait_for(lambda: running.status("/healthz") == 200)
        yield running


def is_readable(connection):
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(0))


def drip(connection, text):
    """Sends a little now and then, until the server has something to say."""
    with suppress(ConnectionError):
        wait_for(lambda: is_readable(connection) or connection.sendall(text), pause=0.1)


@pytest.mark.parametrize(
    "sent",
    [
        head("Cookie: " + "a" * 70_000, start="GET /healthz"),
        head(start="GET /healthz?" + "a" * 70_000),
        head(*["A: b"] * 300, start="GET /healthz"),
        b"GET /healthz HTTP/1.1\r\nCookie: " + b"a" * 3_000_000,
        head("Transfer-Encoding: chunked") + b"0\r\nTrailer: " + b"a" * 70_000,
    ],
    ids=["one header", "the URL", "many headers", "a header with no end", "a trailer"],
)
def test_large_headers_are_refused(server, sent):
    with connect(server) as connection:
        if sent.startswith(b"POST"):
            # What shares a read with the end of the head is not counted, so the trailer comes by itself.
            connection.sendall(sent[:100])
            assert server.status("/healthz") == 200
            sent = sent[100:]
        connection.sendall(sent)
        assert "TURBOQUOTE_MAX_HEADER_BYTES" in refusal(reply_on(connection), 431)["message"]


def test_the_limit_on_headers_is_for_each_request_and_follows_its_setting(server, impatient):
    cookie = {"Cookie": "a" * 60_000}
    assert [server.client.post("/v1/quotes", json=QUOTE, headers=cookie).status_code for _ in range(3)] == [200] * 3
    with connect(impatient, head("Cookie: " + "a" * 2000, start="GET /healthz")) as connection:
        refusal(reply_on(connection), 431)


@pytest.mark.parametrize(
    "sent",
    [
        b"hello\r\n\r\n",
        head(start="CONNECT localhost:80"),
        head("Content-Length: 1", "Transfer-Encoding: chunked"),
        head("Transfer-Encoding: chunked") + b"not a size\r\n",
    ],
)
def test_what_is_not_http_gets_a_problem_document(server, sent):
    with connect(server, sent) as connection:
        refusal(reply_on(connection), 400)
        assert rest_of(connection) == b""


def test_pipelined_requests_are_answered_up_to_a_bound(server):
    with connect(server, head(start="GET /healthz") * 500) as connection:
        assert 100 < rest_of(connection).count(b"HTTP/1.1 200") < 500


def test_a_head_must_come_in_time_even_if_it_keeps_coming(impatient):
    with connect(impatient, b"GET /hea") as stalled, connect(impatient, b"GET / HTTP/1.1\r\nA: ") as dripping:
        drip(dripping, b"a")
        for connection in (stalled, dripping):
            assert "within 1 s" in refusal(reply_on(connection), 408)["message"]


def test_a_connection_that_asks_for_nothing_is_closed(impatient):
    with connect(impatient) as silent, connect(impatient, head("Content-Length: 100000")) as refused:
        refusal(reply_on(refused), 401)
        drip(refused, b" ")
        assert rest_of(silent) == b""


def test_a_websocket_needs_a_key_and_outlives_the_limits_of_http(impatient):
    url = f"ws://127.0.0.1:{impatient.port}"
    for path in ("/v1/echo", "/v1/echo/", "/healthz", "/static/icon.svg"):
        with pytest.raises(InvalidStatus, match="403"), open_websocket(url + path, proxy=None):
            pass
    with open_websocket(f"{url}/v1/echo", additional_headers={"X-API-Key": KEY}, proxy=None) as websocket:
        time.sleep(2 * IDLE_SECONDS)
        websocket.send("a" * 100_000)
        assert websocket.recv(PATIENCE_SECONDS) == "a" * 100_000


def test_slow_uploads_hold_no_place_in_the_queue_and_are_ended(server):
    with ExitStack() as stack:
        begun = head("Content-Length: 1000000")
        stalled = [stack.enter_context(connect(server, begun + b"{")) for _ in range(130)]
        quick_start = stack.enter_context(connect(server, begun + b" " * 900_000))
        assert server.post("/v1/quotes", QUOTE)["price"] > 0
        drip(quick_start, b" ")
        for connection in (*stalled, quick_start):
            assert "TURBOQUOTE_MIN_UPLOAD_RATE" in refusal(reply_on(connection), 408)["message"]


def test_an_upload_that_keeps_up_may_take_its_time(server):
    pieces = [b" " * 50_000] * 30 + [BODY]
    with connect(server, head(f"Content-Length: {sum(map(len, pieces))}")) as connection:
        for piece in pieces:
            time.sleep(0.2)
            connection.sendall(piece)
        assert reply_on(connection).status_code == 200


def test_at_the_limit_an_idle_connection_gives_way_and_a_busy_one_does_not():
    with Server(workers=1, waits=False, max_connections=CONNECTIONS) as full, ExitStack() as stack:
        wait_for(lambda: full.status("/healthz") == 200)
        # With no worker, a quote keeps its connection busy.
        (worker,) = full.workers()
        worker.suspend()
        # Stopped this early, it has not yet tied its life to the server's.
        stack.callback(worker.resume)
        idle = [stack.enter_context(connect(full)) for _ in range(CONNECTIONS)]
        for _ in range(CONNECTIONS):
            busy = stack.enter_context(connect(full, head(f"Content-Length: {len(BODY)}", "Expect: 100-continue")))
            assert busy.recv(100).startswith(b"HTTP/1.1 100")
            busy.sendall(BODY)
        assert all(map(is_readable, idle))
        assert "too many connections" in refusal(reply_on(stack.enter_context(connect(full))), 503)["message"]


def test_a_worker_is_replaced_with_more_connections_open_than_select_can_watch():
    allowed, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < ceiling < 2048:
        pytest.skip("the limit on open files is too low")
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (allowed, ceiling))
        # The server starts with the usual soft limit, and must raise its own.
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, ceiling))
        crowded = stack.enter_context(Server(workers=1, waits=False, idle_seconds=600))
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, ceiling))
        wait_for(lambda: crowded.status("/healthz") == 200)
        connections = [stack.enter_context(connect(crowded)) for _ in range(1100)]
        connections[-1].sendall(head(start="GET /healthz"))
        assert reply_on(connections[-1]).status_code == 200
        crowded.workers()[0].kill()
        wait_for(lambda: crowded.records("worker ready") and crowded.status("/readyz") == 200)
        for connection in (connections[0], connections[-1]):
            connection.sendall(quote())
            assert reply_on(connection).status_code == 200
        assert crowded.metric("worker_restarts_total") == 1
