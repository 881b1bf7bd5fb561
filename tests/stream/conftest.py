import pytest

from tests.support.stream import desk_at


@pytest.fixture
def desk(server):
    with desk_at(server) as connected:
        yield connected
