"""Fairness, the bound on the queue, and the deadline."""

from contextlib import ExitStack

import pytest

from tests.operations.bodies import (
    ENDLESS,
    ENDLESS_BOOK,
    ENDLESS_TARGET,
    ENDLESS_WORK,
    MEDIUM,
    QUOTE,
    SMALL,
    answer,
    book,
    digits,
    refusal,
    simulation,
)
from tests.support.server import Server, wait_for
from tests.support.shared_servers import PLACES

LONG_REQUESTS = {
    "paths": ("/v1/quotes", ENDLESS),
    "paths of one step": ("/v1/quotes", simulation(paths=2_000_000_000, steps=1)),
    "target": ("/v1/quotes", ENDLESS_TARGET),
    "budget": ("/v1/quotes", simulation(time_budget_ms=200_000)),
    "batch of small ones": ("/v1/quotes/batch", {"quotes": [simulation(paths=1_000_000)] * 10}),
    "profile": ("/v1/profiles", {**simulation(paths=1_000_000), "spots": list(range(90, 290))}),
}


@pytest.fixture(scope="module")
def hurried():
    with Server(workers=1, deadline_seconds=2) as running:
        yield running


def once_begun(hurried, path, body, has_begun=lambda answer: True):
    """On a busy machine the deadline may pass before the first chunk, which rightly gets a 503. Then ask again."""

    def attempt():
        reply = hurried.client.post(path, json=body)
        assert reply.status_code in (200, 503), reply.text
        return reply.status_code == 200 and has_begun(reply.json()) and reply.json()

    return wait_for(attempt)


def test_one_worker_gives_the_digits_of_two(narrow, server, undisturbed):
    assert digits(narrow.post("/v1/quotes", MEDIUM)) == undisturbed
    aimed = simulation(target_std_error=0.002) | {"greeks": ["delta"]}
    assert digits(narrow.post("/v1/quotes", aimed)) == digits(server.post("/v1/quotes", aimed))


def test_quotes_and_ticks_pass_a_hundred_million_paths(narrow):
    first = narrow.post("/v1/books", book([5, 20]))
    with narrow.simulating(ENDLESS) as call:
        assert narrow.post("/v1/quotes", QUOTE)["method"]["name"] == "closed_form"
        assert narrow.post("/v1/quotes", SMALL)["paths"] == SMALL["method"]["paths"]
        assert narrow.post("/v1/books", book([5, 20], spot=101))["price"][0] > first["price"][0]
        paths = narrow.metric("paths_total")
        wait_for(lambda: narrow.metric("paths_total") > paths)
        assert not call.is_answered()


@pytest.mark.parametrize("kind", ["book", "batch", "profile", "basket"])
def test_ticks_pass_other_long_work_on_the_only_worker(narrow, kind):
    (worker,) = narrow.workers()
    before = worker.cpu_times().user
    with narrow.begin(*ENDLESS_WORK[kind]) as call:
        wait_for(lambda: worker.cpu_times().user > before + 0.2 or call.is_answered())
        prices = [narrow.post("/v1/books", book([5], spot))["price"][0] for spot in range(100, 110)]
        assert prices == sorted(prices) and not call.is_answered()
    # Had each tick waited for a whole task, the worker would have spent ten seconds or more.
    assert worker.cpu_times().user < before + 5


def test_a_full_queue_is_refused_while_the_worker_is_still_busy(narrow):
    (worker,) = narrow.workers()
    # Once this is answered, the worker has finished whatever an earlier test left it.
    narrow.post("/v1/quotes", QUOTE)
    with ExitStack() as stack:
        worker.suspend()
        try:
            calls = [stack.enter_context(narrow.begin("/v1/quotes", QUOTE)) for _ in range(PLACES)]
            wait_for(lambda: narrow.metric("queue_depth") == PLACES - 1)
            assert narrow.metric("requests_in_progress") == PLACES
            assert "queue is full" in refusal(narrow.client.post("/v1/quotes", json=QUOTE), 503)["message"]
            assert narrow.status("/healthz") == 200
        finally:
            worker.resume()
        assert len({answer(call)["price"] for call in calls}) == 1
    assert narrow.post("/v1/quotes", QUOTE)["price"] > 0


def test_a_flood_is_refused_to_the_last_request_and_so_is_an_upload_that_it_overtook(narrow):
    (worker,) = narrow.workers()
    with ExitStack() as stack:
        overtaken = stack.enter_context(narrow.begin("/v1/quotes", b"{", {"Content-Length": "2"}))
        worker.suspend()
        stack.callback(worker.resume)
        for _ in range(PLACES):
            stack.enter_context(narrow.begin("/v1/quotes", QUOTE))
        wait_for(lambda: narrow.metric("requests_in_progress") == PLACES)
        overtaken.connection.send(b"}")
        flood = [stack.enter_context(narrow.begin("/v1/quotes", QUOTE)) for _ in range(100)]
        for call in (overtaken, *flood):
            assert "queue is full" in refusal(call.reply(), 503)["message"]


@pytest.mark.parametrize("kind", LONG_REQUESTS)
def test_long_simulations_of_any_kind_leave_half_the_queue(narrow, kind):
    with ExitStack() as stack:
        holders = [stack.enter_context(narrow.begin("/v1/quotes", ENDLESS)) for _ in range(PLACES // 2)]
        # Each keeps two chunks in flight, and the worker holds one of them all.
        wait_for(lambda: narrow.metric("queue_depth") >= PLACES - 1)
        path, body = LONG_REQUESTS[kind]
        reply = narrow.client.post(path, json=body)
        error = reply.json()["results"][-1]["error"]["errors"][0] if "batch" in kind else refusal(reply, 503)
        assert "Too many long simulations" in error["message"]

        for small in (QUOTE, SMALL, simulation(target_std_error=0.05), simulation(time_budget_ms=20)):
            assert narrow.post("/v1/quotes", small)["price"] > 0
        assert narrow.post("/v1/books", book([5]))["errors"] == []
        assert not any(call.is_answered() for call in holders)


def test_a_long_target_holds_a_place_and_gives_it_back(narrow):
    long = simulation(paths=3_000_000)
    with narrow.begin("/v1/quotes", ENDLESS_TARGET), narrow.begin("/v1/quotes", ENDLESS_TARGET):
        wait_for(lambda: narrow.metric("queue_depth") >= PLACES - 1)
        assert "long simulations" in refusal(narrow.client.post("/v1/quotes", json=long), 503)["message"]
    wait_for(lambda: narrow.metric("requests_in_progress") == 0)
    assert narrow.post("/v1/quotes", long)["paths"] == long["method"]["paths"]


def test_the_deadline_returns_what_a_simulation_has(hurried, server):
    partial = once_begun(hurried, "/v1/quotes", ENDLESS)
    assert [warning["code"] for warning in partial["warnings"]] == ["deadline_reached"]
    assert 0 < partial["paths"] < ENDLESS["method"]["paths"]
    again = server.post("/v1/quotes", {**QUOTE, "method": partial["method"]})
    assert (again["price"], again["std_error"]) == (partial["price"], partial["std_error"])


def test_the_deadline_keeps_the_quotes_that_a_batch_has(hurried):
    batch = {"quotes": [QUOTE, *[simulation(paths=500_000_000)] * 4]}
    results = once_begun(hurried, "/v1/quotes/batch", batch, lambda answer: "price" in answer["results"][1])["results"]
    assert results[0]["price"] > 0
    assert results[1]["warnings"][0]["code"] == "deadline_reached"
    assert results[-1]["error"]["status"] == 503


def test_the_deadline_ends_a_book_and_a_body_that_never_comes(hurried):
    with (
        hurried.begin("/v1/books", ENDLESS_BOOK) as long_book,
        hurried.begin("/v1/quotes", b"{", {"Content-Length": "100"}) as unfinished,
    ):
        for call in (long_book, unfinished):
            assert "deadline of 2 s" in refusal(call.reply(), 503)["message"]
    wait_for(lambda: hurried.client.post("/v1/quotes", json=QUOTE).status_code == 200)
