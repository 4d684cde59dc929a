"""Where the tests find their cases, and what they do when something outside the project is missing."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "cases" / "reference"
OUTSIDE = Path(os.environ.get("HOURAHEAD_TEST_DATA", ROOT.parent / "shared"))


def unavailable(reason):
    """Skip on a developer's machine, but fail in CI, where everything must run."""
    if os.environ.get("CI"):
        pytest.fail(f"cannot run in CI: {reason}")
    pytest.skip(reason)


def outside_file(name):
    """A file that may not be committed, such as the RTS-GMLC case."""
    path = OUTSIDE / name
    if not path.exists():
        unavailable(f"{name} is not in HOURAHEAD_TEST_DATA")
    return path
