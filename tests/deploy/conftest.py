"""One snapshot of the project, as a clone and as an installed wheel, for the runs that must agree."""

import json
import shutil
import sys

import pytest

from tests.deploy.system import ROOT, environment_with, run


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in run("git", "-C", ROOT, "ls-files", "-z", "-co", "--exclude-standard").split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="session")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(clone, folder / "build")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, folder / "build")
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session")
def installed(wheel, tmp_path_factory):
    return environment_with(wheel, tmp_path_factory.mktemp("environment"))


@pytest.fixture(scope="session")
def local_ieee14(installed, tmp_path_factory):
    out = tmp_path_factory.mktemp("local") / "result.json"
    run(installed, "solve", "ieee14", "--out", out)
    return json.loads(out.read_text())
