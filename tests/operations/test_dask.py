"""A real scheduler and two worker processes, all on loopback. The tests run in order, and each leaves less of it."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client

from tests.operations.bodies import MEDIUM, NIGHTS, QUOTE, SMALL, answer, digits, refusal, simulation
from tests.support.server import ROOT, Server, environment, free_port, listening_hosts, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
WORKER = ("--nthreads", "1", "--no-nanny", "--preload", "app.workers.cluster")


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


def tasks_run(address):
    """By each worker's own count."""
    with Client(address, set_as_default=False, timeout=60) as client:
        return sorted(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("dask"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(directory, "scheduler", "--port", str(port)))
        server = stack.enter_context(Server(workers=1, waits=False, dask_scheduler=address, deadline_seconds=300))
        wait_for(lambda: server.status("/healthz") and server.metric("workers_ready"), seconds=240)
        unready = server.client.get("/readyz")
        workers = [stack.enter_context(dask(directory, "worker", address, *WORKER)) for _ in range(2)]
        wait_for(lambda: cluster_workers(server) == 2, seconds=240, pause=0.1)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers, server=server, unready=unready)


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
    counts = tasks_run(cluster.address)
    assert min(counts) > 0 and sum(counts) >= cluster.server.metric("cluster_chunks_total") > 10

    aimed = simulation(target_std_error=0.003)
    assert digits(cluster.server.post("/v1/quotes", aimed)) == digits(server.post("/v1/quotes", aimed))
    assert cluster.server.metric("cluster_failures_total") == 0


def test_a_worker_killed_in_mid_run_changes_no_digit(cluster, undisturbed):
    server = cluster.server
    (local,) = server.workers()
    # With the only local worker stopped, no chunk can run anywhere but on the cluster.
    with server.simulating(MEDIUM) as call:
        local.suspend()
        try:
            cluster.workers[0].kill()
            assert not call.is_answered()
            assert digits(answer(call)) == undisturbed
        finally:
            local.resume()
    assert server.metric("cluster_failures_total") == server.metric("worker_restarts_total") == 0
    wait_for(lambda: cluster_workers(server) == 1)


def test_with_the_scheduler_killed_simulations_finish_locally(cluster, undisturbed):
    server = cluster.server
    with server.simulating(MEDIUM) as call:
        cluster.scheduler.kill()
        assert digits(answer(call)) == undisturbed
    wait_for(lambda: cluster_workers(server) == 0)
    assert server.post("/v1/quotes", SMALL)["price"] > 0 and server.post("/v1/quotes", QUOTE)["price"] > 0
    assert any("Dask" in record["message"] for record in server.records())
