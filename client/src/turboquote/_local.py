"""Starts a service on this machine for the length of a `with` block."""

import os
import shutil
import socket
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from turboquote._client import Client
from turboquote._errors import UnavailableError

NOT_INSTALLED = (
    "`turboquote.local()` needs the service, and only its client is installed here. On Linux, run `pip install .` in "
    "a checkout of turboquote. Elsewhere, give `turboquote.Client` the URL of a service that is running."
)
NOT_INHERITED = ("API_KEYS", "ROOT_PATH", "URL", "CLIENT_KEY")
"""These variables describe some other service than the one started here."""
POLL_SECONDS, STOP_SECONDS = 0.2, 10.0
LOG_TAIL_BYTES = 2000


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _wait_until_ready(url: str, process: subprocess.Popen[bytes], log: IO[bytes], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    with Client(url, key="", retries=0) as client:
        while process.poll() is None:
            with suppress(UnavailableError):
                client.ready()
                return
            if time.monotonic() > deadline:
                raise UnavailableError(f"The service was not ready in {timeout:g} s. Raise `timeout`.")
            time.sleep(POLL_SECONDS)
    log.seek(0)
    raise UnavailableError(
        f"The service stopped as it started:\n{log.read()[-LOG_TAIL_BYTES:].decode(errors='replace')}"
    )


@contextmanager
def local(*, workers: int | None = None, timeout: float = 900.0) -> Iterator[Client]:
    """Start a service on a free loopback port, give a `Client` of it, and stop the service afterwards.

    Args:
        workers: The count of worker processes. The default is one for each core.
        timeout: Seconds to wait until it is ready. The first start on a machine compiles, which takes minutes.
    """
    command = shutil.which("turboquote", path=sysconfig.get_path("scripts")) or shutil.which("turboquote")
    if command is None:
        raise UnavailableError(NOT_INSTALLED)
    port = _free_port()
    arguments = [command, "serve", "--host", "127.0.0.1", "--port", str(port)]
    arguments += [] if workers is None else ["--workers", str(workers)]
    environment = {"TURBOQUOTE_LOG_LEVEL": "warning", **os.environ}
    for name in NOT_INHERITED:
        environment.pop(f"TURBOQUOTE_{name}", None)
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(arguments, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            _wait_until_ready(url := f"http://127.0.0.1:{port}", process, log, timeout)
            with Client(url, key="") as client:
                yield client
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_SECONDS)
            process.kill()
            process.wait()
