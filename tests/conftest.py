import os

import pytest

from app.workers.cores import ONE_THREAD
from tests.support.server import Server

os.environ.update(ONE_THREAD, TURBOQUOTE_CHECK_KERNELS="1")


@pytest.fixture(scope="session", autouse=True)
def kernels(worker_id):
    """Parallel test processes share the compiling, as a server's workers do. A lone one compiles what it needs."""
    if worker_id != "master":
        from app.warm import warm_kernels

        warm_kernels()


@pytest.fixture(scope="session")
def server():
    with Server() as running:
        yield running
