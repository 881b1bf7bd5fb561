import os

import pytest

from app.workers.cores import ONE_THREAD
from tests.support.shared_servers import GROUPED, _narrow, _victim, locked, narrow, server, victim  # noqa: F401

os.environ.update(ONE_THREAD, TURBOQUOTE_CHECK_KERNELS="1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps each file in one process, in its own order, together with any files that share its server."""
    shared = {item.path: name for item in items for name in GROUPED if name in item.fixturenames}
    for item in items:
        item.add_marker(pytest.mark.xdist_group(shared.get(item.path) or f"{item.path.parent.name}.{item.path.stem}"))


@pytest.fixture(scope="session", autouse=True)
def kernels(worker_id):
    """Parallel test processes share the compiling, as a server's workers do. A lone one compiles what it needs."""
    if worker_id != "master":
        from app.warm import warm_kernels

        warm_kernels()
