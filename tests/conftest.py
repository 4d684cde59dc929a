import signal

import pytest
from hypothesis import HealthCheck, settings

# A shell's background job ignores Ctrl-C, and so would the commands that tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that is run on PostgreSQL or Celery, or in the browser, is slow without saying so."""
    for item in items:
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        names = {value for value in given if isinstance(value, str)}
        if "browser" in item.fixturenames or names & {"postgresql", "celery"}:
            item.add_marker(pytest.mark.slow)
