"""The package as users get it, far from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import closing

import pytest

from tests.service.deployment import Deployment
from tests.support import ROOT, unavailable


def pip(*arguments):
    done = subprocess.run([sys.executable, "-m", "pip", *arguments], capture_output=True, text=True)
    if done.returncode and "No matching distribution found for hatchling" in done.stderr:
        unavailable("the build backend cannot be fetched")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_migrates_and_runs_the_demo(tmp_path, origin):
    if origin == "wheel":
        pip("wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        source = f"git+{ROOT.resolve().as_uri()}"
    else:
        unavailable("this is not a git checkout")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    pip("--python", home / "bin" / "python", "install", "--no-deps", source)
    # The dependencies are borrowed. A folder that is added this way has its own .pth files ignored,
    # and with them the editable install of the checkout.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    where = [home / "bin" / "python", "-P", "-c", "import app; print(app.__file__)"]
    assert subprocess.check_output(where, text=True).startswith(str(home))
    with closing(Deployment(tmp_path, command=home / "bin" / "hourahead")) as installed:
        assert "up to date" in installed.run("migrate").stdout
        assert "Who was paid what" in installed.run("demo", "--hours", "1").stdout
