"""The last commit as a user gets it: in a new environment, read-only, and far from the checkout.

The two installs hold the same bytes. So they share a folder of results, and the second reuses the
first's fits of the ready-made specifications. Each fits the demo for itself.
"""

import os
import shutil
import stat
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

pytestmark = pytest.mark.validate
ROOT = Path(__file__).parents[1]
READY_MADE = sorted(path.stem for path in (ROOT / "models").glob("*.toml"))
SOURCES = ("wheel", "git")


def call(*command):
    subprocess.run(command, check=True)


def permit_writing(folder, allowed):
    for path in [folder, *folder.rglob("*")]:
        if not path.is_symlink():
            mode = path.stat().st_mode
            path.chmod(mode | stat.S_IWUSR if allowed else mode & ~0o222)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    yield folder
    permit_writing(folder, True)


@cache
def install(home, source):
    """Its environment, in which pip chooses the dependencies as it would for a user."""
    call(sys.executable, "-m", "venv", home / source)
    pip, wanted = [home / source / "bin/python", "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call("git", "clone", "--quiet", ROOT, home / "clone")
        call(*pip, "wheel", "--no-deps", "--wheel-dir", home, home / "clone")
        shutil.rmtree(home / "clone")
        (wanted,) = home.glob("*.whl")
    call(*pip, "install", wanted)
    permit_writing(home / source, False)
    return home / source


def as_a_user(home, source, program, *arguments):
    ours = ("SSLBAYES", "NUMBA", "PYTHON", "PYTENSOR", "XDG")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
    # Root would write there all the same.
    limited = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    if limited and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, to hold root to the folder's permissions")
    command = [*limited, install(home, source) / "bin" / program, *arguments]
    (user := home / "user").mkdir(exist_ok=True)
    environment["HOME"] = str(user)
    return subprocess.run(command, cwd=user, env=environment, capture_output=True, text=True)


def test_the_installs_are_alike_and_read_only(home):
    where = "import os, sslbayes as s; print(os.access(s.__path__[0], os.W_OK), s.__path__[0])"
    contents = []
    for source in SOURCES:
        writable, folder = as_a_user(home, source, "python", "-c", where).stdout.split(maxsplit=1)
        package = Path(folder.strip())
        assert writable == "False" and package.is_relative_to(home / source)
        files = [path for path in package.rglob("*.*") if path.suffix != ".pyc"]
        contents.append({path.relative_to(package): path.read_bytes() for path in files})
    assert len(contents[0]) > 200 and contents[0] == contents[1]


@pytest.mark.parametrize("name", ["demo", *READY_MADE])
@pytest.mark.parametrize("source", SOURCES)
def test_it_runs_and_passes_its_checks(home, source, name):
    arguments = ["demo", "--out", f"demo-{source}"] if name == "demo" else ["run", name]
    done = as_a_user(home, source, "sslbayes", *arguments)
    print(done.stderr, done.stdout)
    assert done.returncode == 0 and "Traceback" not in done.stderr
