"""The package as users get it, far from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import closing

import pytest

from tests.service.deployment import Deployment
from tests.support import REFERENCE, ROOT, unavailable


def pip(*arguments):
    done = subprocess.run([sys.executable, "-m", "pip", *arguments], capture_output=True, text=True)
    if done.returncode and "No matching distribution found for hatchling" in done.stderr:
        unavailable("the build backend cannot be fetched")
    assert done.returncode == 0, done.stderr


SCRIPT = """
import sys
import hourahead
from hourahead.client import Client

case = hourahead.read_case(sys.argv[1])
with Client(sys.argv[2], sys.argv[3]) as client:
    served = client.result(client.wait(client.study(case)))["expected_cost"]
print(hourahead.__file__, hourahead.solve(case).expected_cost, served)
"""


def installed_from(origin, folder):
    """The `bin` of an environment that holds this project, and borrows its dependencies."""
    if origin == "wheel":
        pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        (source,) = folder.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        source = f"git+{ROOT.resolve().as_uri()}"
    else:
        unavailable("this is not a git checkout")
    home = folder / "venv"
    venv.create(home, symlinks=True)
    pip("--python", home / "bin" / "python", "install", "--no-deps", source)
    (packages,) = home.glob("lib/*/site-packages")
    assert [path.name for path in packages.iterdir() if path.suffix != ".dist-info"] == ["hourahead"]
    # A folder that is added this way has its own .pth files ignored, and with them the checkout.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return home / "bin"


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_works_beside_a_users_own_app_solver_and_migrations(tmp_path, monkeypatch, origin):
    # It may name a checkout, which would then stand in for the installed copy.
    monkeypatch.delenv("PYTHONPATH", raising=False)
    commands, folder = installed_from(origin, tmp_path), tmp_path / "project"
    folder.mkdir()
    with closing(Deployment(folder, command=commands / "hourahead")) as installed:
        assert "up to date" in installed.run("migrate").stdout
        assert "Who was paid what" in installed.run("demo", "--hours", "1").stdout
        api = installed.serve()
        (folder / "script.py").write_text(SCRIPT)
        arguments = [REFERENCE / "three-bus-secure.case.json", str(api.http.base_url), api.key]
        printed = subprocess.check_output(
            [commands / "python", "script.py", *arguments], cwd=folder, env=installed.environment, text=True
        )
    where, *costs = printed.split()
    best = json.loads((REFERENCE / "three-bus-secure.expected.json").read_text())["expected_cost"]
    assert where.startswith(str(commands.parent))
    assert list(map(float, costs)) == pytest.approx([best, best], rel=0.005)
