"""Batches of books, and how books share the workers."""

import json

import pytest

from app.books.placement import Placement
from app.books.read.text import BookText
from app.books.shares import Shares
from tests.operations.bodies import book, refusal
from tests.support.issuer import issuer, ticked
from tests.support.server import wait_for


def solves_of(server, path, body):
    before = server.metric("cache_misses_total")
    return server.post(path, body), server.metric("cache_misses_total") - before


def test_a_batch_answers_as_single_books_do_and_a_bad_book_fails_alone(server):
    books = [{**each, "tolerance": 1e-5} for each in issuer(3, seed=1, index_rows=1500)]
    bad = [{**books[1], "model": {"type": "cev", "volatility": 0.2, "exponent": 0.5}}, 7, {**books[1], "turbos": None}]
    results = server.post("/v1/books/batch", {"books": [*bad, *books]})["results"]
    assert [result["error"]["errors"][0]["field"] for result in results[:3]] == ["model.type", "body", "turbos"]
    for request, result in zip(books, results[3:], strict=True):
        alone, solves = solves_of(server, "/v1/books", request)
        assert solves == 0 and {**alone, "elapsed_ms": 0} == {**result, "elapsed_ms": 0}


def test_a_number_that_is_not_json_fails_its_own_row(server):
    body = json.dumps(
        {"books": [book([3]), {**book([3]), "turbos": {**book([3])["turbos"], "strike": [float("nan")]}}]}
    )
    first, second = server.client.post("/v1/books/batch", content=body).json()["results"]
    assert first["state"] == ["alive"] and second["errors"][0]["field"] == "strike"


@pytest.mark.parametrize(("body", "field"), [({"books": {}}, "books"), ({"book": []}, "books"), ([], "body")])
def test_a_bad_batch_is_refused(server, body, field):
    assert refusal(server.client.post("/v1/books/batch", json=body), 422)["field"] == field
    assert server.post("/v1/books/batch", {"books": []}) == {"results": []}


def test_books_spread_over_the_workers_and_each_returns_to_its_own(victim):
    books = [{**each, "tolerance": 1e-5} for each in issuer(16, seed=2, index_rows=1500)]
    victim.post("/v1/books/batch", {"books": books})
    survivor, doomed = victim.workers()
    restarts = victim.metric("worker_restarts_total")
    doomed.kill()
    wait_for(lambda: victim.metric("worker_restarts_total") > restarts and victim.metric("workers_ready") == 2)
    tick = {"books": [ticked(each, 1) for each in reversed(books)]}
    reply, solves = solves_of(victim, "/v1/books/batch", tick)
    assert survivor.is_running() and all(result["errors"] == [] for result in reply["results"])
    assert 0 < solves < 4 * len(books) - 8


def test_a_failed_book_does_not_draw_its_rows_away_from_their_solve(victim):
    books = [{**each, "tolerance": 1e-5} for each in issuer(5, seed=3, index_rows=100)]
    victim.post("/v1/books/batch", {"books": books})
    for request in books:
        bad = {**request, "model": {"type": "cev", "volatility": request["model"]["volatility"], "exponent": 0.5}}
        assert "error" in victim.post("/v1/books/batch", {"books": [bad]})["results"][0]
        assert solves_of(victim, "/v1/books", request)[1] == 0


def test_an_idle_worker_takes_over_solves_and_never_a_tick():
    solved = [BookText(b"", b"rows %d" % book, b"", b"model %d" % book) for book in range(60)]
    remarked = [text._replace(model=b"new " + text.model) for text in solved[10:]]
    placement = Placement()
    for text in solved:
        placement.note(text, "slow")
    shares = Shares(solved[:10] + remarked, ["slow", "idle"], placement)
    slow = shares.tasks_of("slow")
    ticks, first_solves, taken_over = next(slow), next(slow), list(shares.tasks_of("idle"))
    assert ticks == list(range(10)) and list(slow) == []
    assert sorted(sum(taken_over, first_solves)) == list(range(10, 60)) and len(taken_over[-1]) == 1
