"""Servers that several test files share. A start costs some six seconds of CPU, so use one of these if it will do.

All files that use one of the last three run in the same process, which therefore starts it once.
"""

import pytest

from tests.support.server import Server, wait_for

KEYS = ("first-made-up-key", "second-made-up-key")
DESK = "https://desk.example.com"
PLACES = 4
GROUPED = ("locked", "_narrow", "_victim")


@pytest.fixture(scope="session")
def server():
    """Two workers, with the default settings. No test may harm them."""
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def locked():
    """One worker behind keys, under a sub-path, with an allowed origin, a debug log and a misspelt setting."""
    settings = {"root_path": "/pricing/", "cors_origins": f"{DESK}/", "log_level": "debug", "max_qeue": 2}
    with Server(workers=1, api_keys=" , ".join(KEYS), **settings) as running:
        yield running


@pytest.fixture(scope="session")
def _narrow():
    with Server(workers=1, max_queue=PLACES) as running:
        yield running


@pytest.fixture
def narrow(_narrow):
    """One worker and a short queue, which is empty."""
    wait_for(lambda: _narrow.metric("requests_in_progress") == 0)
    return _narrow


@pytest.fixture(scope="session")
def _victim():
    with Server(stall_seconds=1) as running:
        yield running


@pytest.fixture
def victim(_victim):
    """Two warm workers that a test may kill or stop."""
    wait_for(lambda: _victim.metric("workers_ready") == 2)
    return _victim
