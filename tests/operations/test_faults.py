"""Workers that die or hang, and clients that leave."""

import time

import psutil
import pytest

from tests.operations.bodies import ENDLESS_WORK, MEDIUM, QUOTE, answer, digits, refusal
from tests.support.server import is_gone, wait_for


def wait_until_whole(server):
    wait_for(lambda: server.metric("workers_ready") == 2)


def cpu_seconds(workers):
    return sum(sum(worker.cpu_times()[:2]) for worker in workers)


def are_idle(workers):
    before = cpu_seconds(workers)
    time.sleep(0.2)
    return cpu_seconds(workers) == before and all(worker.status() == psutil.STATUS_SLEEPING for worker in workers)


@pytest.mark.parametrize(("harm", "reason"), [(psutil.Process.kill, "killed"), (psutil.Process.suspend, "stalled")])
def test_a_lost_worker_is_replaced_and_no_digit_changes(victim, undisturbed, harm, reason):
    restarts, worker = victim.metric("worker_restarts_total"), victim.workers()[0]
    with victim.simulating(MEDIUM) as call:
        harm(worker)
        assert not call.is_answered()
        assert victim.post("/v1/quotes", QUOTE)["price"] > 0
        assert digits(answer(call)) == undisturbed
    wait_for(lambda: is_gone(worker))
    wait_until_whole(victim)
    assert victim.metric("worker_restarts_total") == restarts + 1
    (record,) = (each for each in victim.records("worker lost") if each["pid"] == worker.pid)
    assert record["reason"] == reason and record["task"] in ("run_chunk", "begin_json", None)


def test_with_every_worker_killed_it_is_unready_and_then_finishes(victim, undisturbed):
    with victim.simulating(MEDIUM) as call:
        for worker in victim.workers():
            worker.kill()
        wait_for(lambda: victim.status("/readyz") == 503)
        assert victim.status("/healthz") == 200
        assert digits(answer(call)) == undisturbed
    assert victim.status("/readyz") == 200


def test_a_worker_that_hangs_while_warming_up_is_replaced(victim):
    old = victim.workers()
    old[0].kill()
    (new,) = wait_for(lambda: [worker for worker in victim.workers() if worker not in old])
    # Stopped before it has become a program of its own, a child would hold up its parent.
    wait_for(lambda: "app.workers.process" in new.cmdline())
    new.suspend()
    assert victim.client.get("/readyz").json()["workers"] == 1
    wait_for(lambda: is_gone(new))
    wait_until_whole(victim)


@pytest.mark.parametrize("kind", ENDLESS_WORK)
def test_a_client_that_hangs_up_frees_its_cores(server, kind):
    workers, (path, body) = server.workers(), ENDLESS_WORK[kind]
    before = cpu_seconds(workers)
    with server.begin(path, body, {"X-Request-ID": f"leaves-{kind}"}) as call:
        wait_for(lambda: cpu_seconds(workers) > before + (1.5 if kind == "book" else 0.4) or call.is_answered())
        assert not call.is_answered(), call.reply().text
    wait_for(lambda: are_idle(workers))
    assert server.workers() == workers
    assert server.metric("requests_in_progress") == server.metric("queue_depth") == 0
    logged = wait_for(lambda: [each for each in server.records("request") if each["request_id"] == f"leaves-{kind}"])
    assert [each["status"] for each in logged] == [499]


def test_a_wrong_request_costs_no_worker(server):
    workers = server.workers()
    assert refusal(server.client.post("/v1/quotes", content=b"\xff\x00{"), 422)["field"] == "body"
    assert server.workers() == workers
