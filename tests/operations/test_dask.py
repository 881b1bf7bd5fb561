"""A real scheduler and two worker processes, all on loopback. The tests run in order, and each leaves less of it."""

import asyncio
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client

from app.schemas.base import parse
from app.schemas.quotes import QuoteRequest
from app.workers.cluster import APP, ClusterPool, release_digest, run_remote_task
from engines.errors import InputError
from tests.operations.bodies import NIGHTS, QUOTE, SMALL, answer, book, digits, refusal, simulation
from tests.support.server import (
    COMMAND,
    PATIENCE_SECONDS,
    ROOT,
    Server,
    environment,
    free_port,
    listening_hosts,
    wait_for,
)

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
WORKER = ("--nthreads", "1", "--no-nanny", "--preload", "app.workers.cluster")
# The service gives up on a slow cluster, which on a busy machine would be this one.
PATIENT_COMMAND = [
    *COMMAND[:-1],
    "from app.workers import cluster; assert cluster.CHUNK_PATIENCE_SECONDS and cluster.CALL_PATIENCE_SECONDS; "
    f"cluster.CHUNK_PATIENCE_SECONDS = cluster.CALL_PATIENCE_SECONDS = {PATIENCE_SECONDS}; {COMMAND[-1]}",
]
MANY_CHUNKS = simulation(paths=300_000)


@contextmanager
def dask(directory, *arguments):
    variables = environment() | {"DASK_TEMPORARY_DIRECTORY": str(directory)}
    with (directory / "log").open("a") as log:
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = psutil.Popen(command, cwd=ROOT, env=variables, stdout=log, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()


def cluster_workers(server):
    return server.client.get("/readyz").json().get("cluster_workers")


def tasks_by_worker(cluster):
    """How many each holds now, by the scheduler's count."""
    with Client(cluster.address, set_as_default=False, timeout=PATIENCE_SECONDS) as client:
        return [len(tasks) for tasks in client.processing().values()]


@contextmanager
def stopped(*processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            if process.poll() is None:
                process.resume()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("dask"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(directory, "scheduler", "--port", str(port)))
        server = stack.enter_context(Server(workers=1, command=PATIENT_COMMAND, waits=False, dask_scheduler=address))
        wait_for(lambda: server.status("/healthz") and server.metric("workers_ready"), pause=0.1)
        unready = server.client.get("/readyz")
        workers = [stack.enter_context(dask(directory, "worker", address, *WORKER)) for _ in range(2)]
        wait_for(lambda: cluster_workers(server) == 2, pause=0.1)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers, server=server, unready=unready)


@pytest.fixture(scope="module")
def local_digits(server):
    return digits(server.post("/v1/quotes", MANY_CHUNKS))


def test_it_is_not_ready_until_the_cluster_has_a_worker(cluster):
    assert "Dask" in refusal(cluster.unready, 503)["message"]


def test_the_cluster_listens_on_loopback_alone(cluster):
    assert [listening_hosts(process) for process in (cluster.scheduler, *cluster.workers)] == [{"127.0.0.1"}] * 3


def test_chunks_run_on_the_cluster_and_give_the_local_digits(cluster, server):
    jumps = {"type": "merton", "intensity": 20, "mean": 0, "std": 0.02}
    turbo = {"type": "turbo", "direction": "long", "strike": 98, "expiry": {"nights": 5}}
    bodies = [
        simulation(paths=150_000, sampler="sobol") | {"greeks": ["delta"]},
        {**simulation(name="min_end", steps=1, paths=50_000), "contract": turbo, "model": {**NIGHTS, "jumps": jumps}},
    ]
    for body in bodies:
        assert digits(cluster.server.post("/v1/quotes", body)) == digits(server.post("/v1/quotes", body))
    with Client(cluster.address, set_as_default=False, timeout=PATIENCE_SECONDS) as client:
        by_their_own_count = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert by_their_own_count >= cluster.server.metric("cluster_chunks_total") > 10

    aimed = simulation(target_std_error=0.003)
    assert digits(cluster.server.post("/v1/quotes", aimed)) == digits(server.post("/v1/quotes", aimed))
    assert cluster.server.metric("cluster_failures_total") == 0


def test_a_batch_of_books_spreads_over_the_cluster_and_finds_its_solves_there(cluster, server):
    books = [book([nights]) for nights in range(2, 8)]
    names = ("cluster_chunks_total", "cache_misses_total", "cluster_failures_total")
    before = [cluster.server.metric(name) for name in names]
    for batch in ({"books": [*books, {}]}, {"books": books[::-1]}):
        ours, local = (each.post("/v1/books/batch", batch)["results"] for each in (cluster.server, server))
        assert [each.get("error") or each["price"] for each in ours] == [
            each.get("error") or pytest.approx(each["price"], abs=1e-6) for each in local
        ]
    # A task for each book that is to be solved, and then one for each worker.
    assert [cluster.server.metric(name) - old for name, old in zip(names, before, strict=True)] == [7 + 2, 6, 0]


def test_a_risk_batch_spreads_over_the_cluster_too(cluster, server):
    books = {str(nights): book([nights]) for nights in (8, 9)}
    for each in books.values():
        each["turbos"]["position"] = -100
    request = {"books": books, "scenarios": {"id": [1, 2], "gaps": dict.fromkeys(books, (-4, 1))}}
    before = cluster.server.metric("cluster_chunks_total")
    ours, local = (each.post("/v1/books/risk/batch", request) for each in (cluster.server, server))
    assert ours["profit"] == pytest.approx(local["profit"]) and len(ours["rows"]) == 2
    assert cluster.server.metric("cluster_chunks_total") == before + 2


def test_a_request_that_the_cluster_refuses_does_not_rest_it(cluster):
    async def refused():
        pool = ClusterPool(cluster.address, 1)
        pool._client, pool.cluster_workers = await Client(cluster.address, asynchronous=True, set_as_default=False), 2
        try:
            with pytest.raises(InputError, match="body"):
                await pool.run_at("any worker", parse, QuoteRequest, b"{")
            return await pool.run_at("any worker", divmod, 7, 2)
        finally:
            await pool.close()

    # The pool has no local worker, so a task that fell back on one would never end.
    assert asyncio.run(asyncio.wait_for(refused(), PATIENCE_SECONDS)) == ("any worker", (3, 1))


def test_a_worker_whose_app_alone_differs_is_another_release(tmp_path, monkeypatch):
    ours = release_digest()
    copy = shutil.copytree(APP, tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__", "static"))
    monkeypatch.setattr("app.workers.cluster.APP", copy)
    monkeypatch.setattr("app.workers.cluster.release_digest", release_digest.__wrapped__)
    assert release_digest.__wrapped__() == ours
    (copy / "books" / "another.py").write_text("ROUNDING = 2\n")
    with pytest.raises(RuntimeError, match="another release"):
        run_remote_task(ours, divmod, 7, 2)


def test_a_worker_killed_with_chunks_in_hand_changes_no_digit(cluster, local_digits):
    server, (doomed, _) = cluster.server, cluster.workers
    wait_for(lambda: tasks_by_worker(cluster) == [0, 0], pause=0.1)
    chunks = server.metric("cluster_chunks_total")
    # Stopped workers finish nothing, so the kill comes in mid-run at any speed.
    with ExitStack() as stack:
        with stopped(*cluster.workers):
            call = stack.enter_context(server.begin("/v1/quotes", MANY_CHUNKS))
            wait_for(lambda: all(tasks_by_worker(cluster)), pause=0.1)
            doomed.kill()
            doomed.wait()
            assert not call.is_answered()
        assert digits(answer(call)) == local_digits
    assert server.metric("cluster_chunks_total") > chunks
    assert server.metric("cluster_failures_total") == server.metric("worker_restarts_total") == 0
    wait_for(lambda: cluster_workers(server) == 1)


def test_with_the_scheduler_killed_simulations_finish_locally(cluster, local_digits):
    """This server has the usual patience: running out of it early leads to the same end."""
    with Server(workers=1, dask_scheduler=cluster.address) as server:
        with stopped(cluster.workers[1]), server.begin("/v1/quotes", MANY_CHUNKS) as call:
            wait_for(lambda: any(tasks_by_worker(cluster)) or call.is_answered(), pause=0.1)
            cluster.scheduler.kill()
            assert digits(answer(call)) == local_digits
        wait_for(lambda: cluster_workers(server) == 0, pause=0.1)
        assert server.post("/v1/quotes", SMALL)["price"] > 0 and server.post("/v1/quotes", QUOTE)["price"] > 0
        wait_for(lambda: any("Dask" in record["message"] for record in server.records()))
