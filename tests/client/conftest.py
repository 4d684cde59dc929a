import pytest

from hourahead.app.demo.run import temporary_service


@pytest.fixture(scope="module")
def service():
    """The address of a whole service, and an operator's key."""
    with temporary_service() as running:
        yield running
