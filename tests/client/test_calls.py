"""Retries, keys, progress and the asynchronous client, against a scripted server where the real one will not fail."""

import asyncio
import dataclasses
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import turboquote
from tests.support.samples import DAX_TURBO
from turboquote import _progress

BUSY = 503, {"Retry-After": "7"}, {"status": 503, "detail": "", "errors": [{"field": "request", "message": "Full."}]}
WELL = 200, {}, {"status": "ok"}
HANG_UP = None


@contextmanager
def scripted(*replies):
    """Yields the URL of a server that gives these replies in turn, and the requests that it has had."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self)
            if reply := replies[len(requests) - 1]:
                status, headers, body = reply
                self.send_response_only(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def without_pauses(client):
    """Returns the list to which the client adds each pause, in place of making it."""
    pauses = []

    async def note(seconds):
        pauses.append(seconds)

    client._exchange = dataclasses.replace(client._exchange, sleep=note)
    return pauses


def test_a_503_and_a_broken_connection_are_tried_again():
    dated = 503, {"Retry-After": "Wed, 21 Oct 2015 07:28:00 GMT"}, b"<html>"
    with scripted(BUSY, HANG_UP, dated, WELL) as (url, _), turboquote.Client(url) as client:
        pauses = without_pauses(client)
        assert client.health().status == "ok" and pauses == [7, 0, 0]


def test_the_tries_are_bounded():
    with scripted(BUSY, BUSY, BUSY) as (url, requests), turboquote.Client(url, retries=2) as client:
        without_pauses(client)
        with pytest.raises(turboquote.UnavailableError, match="request: Full"):
            client.health()
    assert len(requests) == 3


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        ((404, {}, b"<html>"), turboquote.RefusedError),
        ((502, {}, b"<html>"), turboquote.UnavailableError),
        ((200, {}, b"<html>"), turboquote.UnavailableError),
    ],
)
def test_another_servers_page_says_to_check_the_url(reply, error):
    with scripted(reply) as (url, _), pytest.raises(error, match="Check the URL"):
        turboquote.Client(url).health()


def test_the_url_and_the_key_come_from_the_environment(monkeypatch):
    with scripted(WELL, (403, {}, b"")) as (url, requests):
        monkeypatch.setenv("TURBOQUOTE_URL", f"{url}/pricing/")
        monkeypatch.setenv("TURBOQUOTE_CLIENT_KEY", "secret")
        (client := turboquote.Client()).health()
        with pytest.raises(turboquote.Error), client.stream():
            pass
    sent = [(each.path, each.headers["X-API-Key"]) for each in requests]
    assert sent == [("/pricing/healthz", "secret"), ("/pricing/v1/stream", "secret")]
    assert repr(client) == f"Client('{url}/pricing')"


def test_a_service_that_has_stopped_or_a_bad_url_says_what_to_do():
    with scripted() as (url, _):
        pass
    with pytest.raises(turboquote.UnavailableError, match="turboquote serve"):
        turboquote.Client(url).health()
    with pytest.raises(turboquote.UnavailableError, match="cannot be reached"), turboquote.Client(url).stream():
        pass
    with pytest.raises(turboquote.RefusedError, match=r"url: .*http://"):
        turboquote.Client("localhost:8000")


def test_a_batch_shows_its_progress_and_keeps_its_order(server, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "EVERY_SECONDS", 0.001)
    requests = [DAX_TURBO | {"id": number} for number in range(40)]
    frame = turboquote.Client(server.url, progress=True).quote_batch(requests).to_pandas()
    assert frame["id"].tolist() == list(range(40)) and frame["details.gap_premium"].gt(0).all()
    assert capsys.readouterr().err.split("\r")[-1].startswith("/v1/quotes/batch: 40 of 40, ")


def test_the_asynchronous_client_answers_as_the_blocking_one_does_inside_a_running_loop(server, desk):
    async def prices():
        async with turboquote.AsyncClient(server.url) as client:
            quotes = await asyncio.gather(*(client.quote(**DAX_TURBO, id=number) for number in range(3)))
            with pytest.raises(turboquote.RefusedError, match="greeks"):
                await client.quote(**DAX_TURBO, greeks=["speed"])
        return [(quote.id, quote.price) for quote in quotes], desk.quote(**DAX_TURBO).price

    quotes, price = asyncio.run(prices())
    assert quotes == [(number, price) for number in range(3)]
