import pytest

from tests.console.browsing import Visitor, chromium, find_chromium
from tests.service.conftest import database, rig, solver
from tests.support import unavailable

__all__ = ["database", "rig", "solver"]


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while the driver lives, its event loop holds the main thread."""
    if find_chromium() is None:
        unavailable("Chromium is not installed, and HOURAHEAD_TEST_CHROMIUM does not name it")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser, rig):
    """Signs a key in. The test fails if a page logs an error, or asks another server for anything."""
    visitors = []

    def sign_in(api, **options):
        visitors.append(Visitor(browser, str(rig.http.base_url).rstrip("/"), **options))
        return visitors[-1].sign_in(api.key)

    yield sign_in
    for visitor in visitors:
        visitor.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []
