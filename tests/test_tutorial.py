"""The tutorial's commands run as they are written, and do what it says."""

import os
import re
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from pytest import approx

from hourahead.client import Client
from tests.service.deployment import COMMAND, deployment
from tests.support import ROOT, unavailable

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_tutorial_leads_from_a_matpower_file_to_a_running_market(tmp_path):
    if not (shutil.which("bash") and shutil.which("curl")):
        unavailable("it needs bash and curl")
    with deployment(tmp_path, "embedded") as servers:
        assert blocks("console") == ["hourahead serve\n"]
        api = servers.serve()
        port = f":{api.http.base_url.port}"
        (tmp_path / "town.m").write_text(*blocks("matlab"))
        (tmp_path / "open_market.py").write_text(blocks("python")[0].replace(":8000", port))
        path = os.pathsep.join([str(Path(COMMAND).parent), os.environ["PATH"]])
        printed = subprocess.check_output(
            ["bash", "-ec", "".join(blocks("bash")).replace(":8000", port)],
            cwd=tmp_path,
            env=servers.environment | {"PATH": path, "no_proxy": "127.0.0.1"},
            text=True,
        )
        assert blocks("text")[0] in printed
        report = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert "Why bus 3 costs 70.00 $/MWh" in report
        assert "Line branch-2 matters most" in report
        with Client(str(api.http.base_url), api.key) as client:
            market = client.market("town")
            dispatched = servers.wait_for(
                lambda: list(market.rows("prices", stage="real_time", location="3"))
            )
            assert dispatched[0]["lmp"] == approx(70)
            start = datetime.fromisoformat(market.get()["first_open_period"])
            assert start < datetime.now(UTC) + timedelta(hours=3)
            client.wait(market.clear(start))
            assert next(iter(market.rows("prices", start=start, location="3")))["lmp"] == approx(50)
