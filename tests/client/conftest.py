import pytest

import turboquote
from tests.support.server import PATIENCE_SECONDS


@pytest.fixture(scope="session")
def desk(server):
    with turboquote.Client(server.url, key="", timeout=PATIENCE_SECONDS) as client:
        yield client
