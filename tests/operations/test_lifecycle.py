"""Starting and stopping."""

import sys

import psutil
import pytest

from app.command.main import main
from app.settings import Limits
from app.workers import control_groups, cores
from tests.operations.bodies import ENDLESS_BOOK, MEDIUM, answer, digits, refusal
from tests.support.server import (
    COMMAND,
    PATIENCE_SECONDS,
    Server,
    environment,
    is_gone,
    listening_hosts,
    wait_for,
)


def test_it_listens_on_loopback_alone_by_default(server):
    assert listening_hosts(psutil.Process(server.process.pid)) == {"127.0.0.1"}
    assert not any(map(listening_hosts, server.workers()))


def test_it_is_ready_only_once_every_worker_is_warm_and_drains_on_sigterm(undisturbed):
    with Server(waits=False) as server:
        wait_for(lambda: server.status("/healthz") == 200)
        workers = server.workers()
        workers[0].suspend()
        wait_for(lambda: server.metric("workers_ready") == 1)
        assert refusal(server.client.get("/readyz"), 503)["field"] == "workers"
        workers[0].resume()
        wait_for(lambda: server.status("/readyz") == 200)
        assert server.client.get("/readyz").json() == {"status": "ready", "workers": 2}

        with server.simulating(MEDIUM) as call:
            server.process.terminate()
            assert not call.is_answered()
            assert digits(answer(call)) == undisturbed
        assert server.process.wait(PATIENCE_SECONDS) == 0
        assert all(map(is_gone, workers))
        assert {record["level"] for record in server.records()} == {"info"}


def test_no_worker_outlives_a_killed_server():
    with Server(workers=2) as server, server.begin("/v1/books", ENDLESS_BOOK):
        busy, stopped = server.workers()
        before = busy.cpu_times().user
        wait_for(lambda: busy.cpu_times().user > before + 0.2)
        # Neither of them is reading its socket, so neither can see it close.
        stopped.suspend()
        server.process.kill()
        wait_for(lambda: is_gone(busy) and is_gone(stopped))


def test_the_cpu_quota_sets_the_number_of_workers(tmp_path):
    (tmp_path / "cpu.max").write_text("100000 100000\n")
    patch = f"import pathlib, app.workers.control_groups as groups; groups.ROOT = pathlib.Path({str(tmp_path)!r}); "
    with Server(workers=None, command=[sys.executable, "-c", patch + COMMAND[-1]], waits=False) as server:
        wait_for(lambda: server.status("/healthz") == 200)
        assert len(server.workers()) == 1


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "6400000 100000"}, 16),
        ({"slice/cpu.max": "400000 100000", "slice/unit/cpu.max": "max 100000"}, 4),
        ({"slice/cpu.max": "400000 100000", "slice/unit/cpu.max": "200000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "50000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({"cpu/slice/unit/cpu.cfs_quota_us": "300000", "cpu/slice/unit/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/other/cpu.cfs_quota_us": "300000", "cpu/other/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_quota_files_of_both_versions_are_read(tmp_path, monkeypatch, files, expected):
    for name, text in {**files, "membership": "4:cpu,cpuacct:/slice/unit\n3:cpuset:/other\n0::/slice/unit"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(16), raising=False)
    assert cores.available_cores() == expected


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("port", "tcp://127.0.0.1:8000", "enableServiceLinks"),
        ("api_keys", " , ", "give one"),
        ("max_expiry_years", "inf", "finite"),
        ("api_key", "made-up-key", "rename it TURBOQUOTE_API_KEYS"),
    ],
)
def test_a_wrong_setting_stops_the_start_and_is_named(monkeypatch, capsys, name, value, fix):
    monkeypatch.setattr("os.environ", environment(**{name: value}))
    monkeypatch.setattr("app.command.serve.limits", Limits)
    monkeypatch.setattr("app.command.serve.configure_logs", lambda level: pytest.fail("The start went on."))
    assert main(["serve"]) == 2
    complaint = capsys.readouterr().err
    assert f"TURBOQUOTE_{name.upper()}" in complaint and fix in complaint
