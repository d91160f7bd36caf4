"""Installed away from the checkout, with this environment's dependencies and no index."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.conftest import ROOT
from tests.deployment.processes import environment

pytestmark = pytest.mark.xdist_group("install")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("install")
    litter = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "sketchlib", home / "source" / "sketchlib", ignore=litter)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, home / "source")
    venv.create(home / "env", symlinks=True)
    # A folder named by a .pth file is importable, but its own .pth files, which lead to the
    # checkout, are not followed.
    (packages,) = (home / "env").glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (home / "events.csv").write_text("user,shop\n1,a\n2,a\n2.0,b\n3,b\n")
    return home


def run(home, *command):
    done = subprocess.run(
        command, cwd=home, env=environment(), capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(home):
    run(home, sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", "source")
    return next((home / "dist").glob("spark_sketchlib-*.whl"))


def git_url(home):
    git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(home, *git, "init")
    run(home, *git, "add", "sketchlib", "pyproject.toml", "README.md", "LICENSE")
    run(home, *git, "commit", "--no-gpg-sign", "-m", "Add the source")
    return f"git+{(home / 'source').as_uri()}"


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_an_installed_copy_builds_and_queries(home, origin):
    python, command = home / "env" / "bin" / "python", home / "env" / "bin" / "sketchlib"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    command.unlink(missing_ok=True)
    run(home, python, "-m", "pip", "install", *offline, origin(home))
    assert str(home / "env") in run(home, python, "-c", "import sketchlib; print(sketchlib)")
    table = origin.__name__
    run(home, command, "build", "events.csv", "--out", table, "--id", "user", "--by", "shop")
    answer = json.loads(run(home, command, "query", table, "shop = a AND shop = b", "--json"))
    assert (answer["value"], answer["exact"]) == (1, True)


def test_kernels_run_from_a_zip_with_nowhere_to_cache(home):
    archive = shutil.make_archive(str(home / "zipped"), "zip", home / "source", "sketchlib")
    script = (
        f"import sys; sys.path.insert(0, {archive!r}); from sketchlib.hashing import xxh64;"
        "print(xxh64.__file__, xxh64.xxh64(b''))"
    )
    nowhere = [f"{name}={home / 'events.csv'}" for name in ("HOME", "XDG_CACHE_HOME")]
    path, digest = run(home, "env", *nowhere, sys.executable, "-c", script).split()
    assert (path.startswith(archive), int(digest)) == (True, 0x98B1582B0977E704)
