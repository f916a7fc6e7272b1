"""The package as a user gets it: built, installed read-only, and far from the checkout."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.validate
ROOT = Path(__file__).parents[1]
READY_MADE = sorted(path.stem for path in (ROOT / "models").glob("*.toml"))


def permit_writing(folder, allowed):
    for path in [folder, *folder.rglob("*")]:
        mode = path.stat().st_mode
        path.chmod(mode | stat.S_IWUSR if allowed else mode & ~0o222)


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """Run Python with only that copy of the package. Its dependencies are this environment's."""
    home, pip = tmp_path_factory.mktemp(request.param), [sys.executable, "-m", "pip", "--quiet"]
    source = f"git+{ROOT.as_uri()}"
    if request.param == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", home, ROOT], check=True)
        (source,) = home.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", home / "site", source], check=True)
    permit_writing(home / "site", False)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SSLBAYES", "NUMBA"))}
    environment |= {"PYTHONPATH": str(home / "site"), "XDG_CACHE_HOME": str(home / "cache")}
    # Root would write there all the same.
    limited = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    if limited and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, to hold root to the folder's permissions")

    def python(*arguments):
        command = [*limited, sys.executable, *arguments]
        return subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)

    where = "import os, sslbayes as s; print(s.__file__, os.access(s.__path__[0], os.W_OK))"
    assert python("-c", where).stdout.split() == [str(home / "site/sslbayes/__init__.py"), "False"]
    yield python
    permit_writing(home / "site", True)


@pytest.mark.parametrize("name", ["demo", *READY_MADE])
def test_it_runs_and_passes_its_checks(installed, name):
    done = installed("-m", "sslbayes", *(["demo"] if name == "demo" else ["run", name]))
    print(done.stderr, done.stdout)
    assert done.returncode == 0 and "Traceback" not in done.stderr
