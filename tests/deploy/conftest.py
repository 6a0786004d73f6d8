"""One snapshot of the project, as a clone and as an installed wheel, for the runs that must agree."""

import json
import os
import shutil
import sys

import pytest

from tests.algorithm.packages import install_example
from tests.deploy.system import DAY, ROOT, UV, environment_with, run


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Fills a folder once for all of xdist's workers, each of which has a session of its own."""
    fcntl, root = pytest.importorskip("fcntl"), tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def made(name, fill):
        folder, done = root / name, root / f"{name}.done"
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                done.touch()
        return folder

    return made


@pytest.fixture(scope="session")
def clone(once):
    def copy(folder):
        for name in run("git", "-C", ROOT, "ls-files", "-z", "-co", "--exclude-standard").split("\0"):
            if (ROOT / name).is_file():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, folder / name)

    return once("clone", copy)


@pytest.fixture(scope="session")
def wheel(once, clone):
    """Built from the sdist, so that a file which either lacks is missed."""

    def build(folder):
        source = shutil.copytree(clone, folder / "source")
        run(*UV, "build", "--python", sys.executable, "--out-dir", folder, source)

    return next(once("wheel", build).glob("*.whl"))


@pytest.fixture(scope="session")
def installed(once, wheel):
    return once("installed", lambda folder: environment_with(wheel, folder)) / "bin/deeds"


@pytest.fixture(scope="session")
def tutorial(once):
    """A folder for PYTHONPATH, with the tutorial's algorithm installed."""
    return once("tutorial", install_example) / "site"


@pytest.fixture(scope="session")
def local_ieee14(once, installed):
    folder = once("local", lambda folder: run(installed, "solve", "ieee14", "--out", folder / "result.json"))
    return json.loads((folder / "result.json").read_text())


@pytest.fixture(scope="session")
def local_day(once, installed):
    folder = once("day", lambda folder: run(installed, "solve", DAY, "--out", folder / "result.json"))
    result = json.loads((folder / "result.json").read_text())
    assert max(result["schedule"]["storage"]["battery"]["discharge"]) > 1
    assert max(result["schedule"]["links"]["cable"]) > 1
    return result
