import pytest

from tests.operations.bodies import MEDIUM, digits


@pytest.fixture(scope="session")
def undisturbed(server):
    """The digits of `MEDIUM` from two local workers that nothing happens to."""
    return digits(server.post("/v1/quotes", MEDIUM))
