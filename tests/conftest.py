import signal

import pytest
from hypothesis import HealthCheck, settings

# A shell's background job ignores Ctrl-C, and so would the commands that tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

QUICK_SEEDS = 1


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test is slow without saying so if it runs on a server, in the browser, or on a later seed."""
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        names = {value for value in given.values() if isinstance(value, str)}
        is_served = "browser" in item.fixturenames or names & {"postgresql", "celery"}
        if is_served or given.get("seed", 0) >= QUICK_SEEDS:
            item.add_marker(pytest.mark.slow)
