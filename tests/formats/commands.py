"""The `hourahead` command, run in the test's own process."""

import io
import sys
from contextlib import redirect_stderr
from unittest.mock import patch

import pytest

from hourahead.app.cli import main


def run(*arguments, status=0):
    """What the command says on standard error."""
    said = io.StringIO()
    with (
        patch.object(sys, "argv", ["hourahead", *map(str, arguments)]),
        redirect_stderr(said),
        pytest.raises(SystemExit) as end,
    ):
        main()
    assert end.value.code == status, said.getvalue()
    return said.getvalue()
