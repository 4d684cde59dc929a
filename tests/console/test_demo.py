"""At a terminal the demo keeps serving. The service's tests see it exit without one."""

import os
import re
import signal
import subprocess

import pytest

from tests.service.deployment import COMMAND
from tests.service.rig import client_of

pytestmark = pytest.mark.slow


def test_at_a_terminal_the_demo_ends_with_a_console_that_works(tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([COMMAND, "demo", "--hours", "1"], env=environment, **terminal) as demo:
        try:
            os.close(theirs)
            shown = b""
            while b"Ctrl-C" not in shown:
                shown += os.read(ours, 65536)
            address = re.search(r"(http://\S+)/console/", shown.decode())[1]
            keys = dict(re.findall(r"(operator|participant|reader).* (ha_\w+)", shown.decode()))
            with client_of(address) as http:
                for role, who in (("reader", "reader"), ("participant", "Peakers"), ("operator", "operator")):
                    now = http.post("/console/sign-in", data={"key": keys[role]}, follow_redirects=True).text
                    assert f'id="who">{who}<' in now
                    assert "Real-time prices by zone" in now
                for page in ("plan", "prices", "why", "participant", "statement"):
                    assert http.get(f"/console/markets/ieee118/{page}").status_code == 200
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()
            os.close(ours)
    assert list(tmp_path.glob("hourahead-*")) == []
