import os

import pytest

from app.workers.cores import ONE_THREAD
from tests.support.server import Server

os.environ.update(ONE_THREAD)


@pytest.fixture(scope="session")
def server():
    with Server() as running:
        yield running
