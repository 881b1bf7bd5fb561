"""A real server process on a free loopback port."""

import contextlib
import http.client
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-c", "import sys; from app.command.main import main; sys.exit(main())"]
PATIENCE_SECONDS = 600
"""Bounds a wait that would otherwise hang. Only a failing test spends it, however busy the machine."""
INHERITED = ("TURBOQUOTE_CACHE_DIR", "TURBOQUOTE_CHECK_KERNELS")
PATIENT = {"deadline_seconds": PATIENCE_SECONDS, "stall_seconds": PATIENCE_SECONDS}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=PATIENCE_SECONDS, pause=0.02):
    """The condition's first true value; fails if there is none in time."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, f"still false after {seconds} s: {condition}"
        time.sleep(pause)
    return value


def environment(**settings):
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith("TURBOQUOTE_") or name in INHERITED
    }
    return kept | {f"TURBOQUOTE_{name.upper()}": str(value) for name, value in settings.items()}


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening_hosts(process):
    return {each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN}


class Call:
    """A request that has been sent, and whose answer can wait. Leaving its `with` block hangs up."""

    def __init__(self, port, path, body, headers=None):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
        self.connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body), headers or {})

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.connection.close()

    def is_answered(self):
        return bool(select.select([self.connection.sock], [], [], 0)[0])

    def reply(self):
        reply = self.connection.getresponse()
        return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())


class Server:
    """Keyword arguments are settings: `Server(max_queue=4)` sets TURBOQUOTE_MAX_QUEUE."""

    def __init__(self, workers=2, command=COMMAND, directory=ROOT, waits=True, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = tempfile.NamedTemporaryFile()  # noqa: SIM115 - closed on exit
        self.process = subprocess.Popen(
            [*command, "serve", "--port", str(self.port), *(["--workers", str(workers)] if workers else [])],
            cwd=directory,
            env=environment(**PATIENT | settings),
            stdout=self.log,
            stderr=subprocess.STDOUT,
        )
        self.client = httpx.Client(base_url=self.url, timeout=PATIENCE_SECONDS, trust_env=False)
        self.waits = waits

    def __enter__(self):
        try:
            if self.waits:
                # Asking more often takes the processor from the workers that are starting.
                wait_for(lambda: self.status("/readyz") == 200, pause=0.2)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.client.close()
        self.process.kill()
        self.process.wait()
        self.log.close()

    def status(self, path):
        assert self.process.poll() is None, self.logs()
        with contextlib.suppress(httpx.TransportError):
            return self.client.get(path).status_code
        return None

    def logs(self):
        return Path(self.log.name).read_text()

    def records(self, message=None):
        """The log's whole lines, parsed."""
        records = map(json.loads, self.logs().split("\n")[:-1])
        return [record for record in records if message in (None, record["message"])]

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def metric(self, name):
        lines = self.client.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"turboquote_{name}"))

    def begin(self, path, body, headers=None):
        return Call(self.port, path, body, headers)

    @contextlib.contextmanager
    def simulating(self, body, path="/v1/quotes"):
        """A call whose first paths are in, and whose last are not."""
        before = self.metric("paths_total")
        with self.begin(path, body) as call:
            wait_for(lambda: self.metric("paths_total") > before or call.is_answered())
            assert not call.is_answered(), call.reply().text
            yield call

    def post(self, path, body):
        reply = self.client.post(path, json=body)
        assert reply.status_code == 200, reply.text
        return reply.json()
