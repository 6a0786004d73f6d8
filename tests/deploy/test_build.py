"""setup.py on platforms that the tests do not run on, and the last step of an image's build."""

import runpy
import shutil
import subprocess
import sys
import sysconfig
from types import SimpleNamespace

import pytest

from deeds.launcher.containers.finish_image import finish
from tests.deploy.system import ROOT


@pytest.fixture
def set_up(monkeypatch):
    """What setup.py passes to setuptools."""

    def arguments(platform, free_threaded):
        given = {}
        setuptools = SimpleNamespace(Extension=lambda name, sources, **rest: rest, setup=given.update)
        with monkeypatch.context() as patch:
            patch.chdir(ROOT)
            patch.setitem(sys.modules, "setuptools", setuptools)
            patch.setattr(sys, "platform", platform)
            patch.setattr(sysconfig, "get_config_var", {"Py_GIL_DISABLED": free_threaded}.get)
            runpy.run_path("setup.py")
        assert given["ext_modules"]
        return given

    return arguments


@pytest.mark.parametrize("free_threaded", [None, 0, 1])
def test_only_a_python_with_a_gil_gets_the_stable_abi(set_up, free_threaded):
    given, stable = set_up("linux", free_threaded), not free_threaded
    assert bool(given["options"]) == stable
    assert {(each["py_limited_api"], bool(each["define_macros"])) for each in given["ext_modules"]} == {
        (stable, stable)
    }
    assert not [file for file in ROOT.glob("agents/**/*.[ch]") if "define Py_LIMITED_API" in file.read_text()]


def test_windows_compiles_as_c11(set_up):
    assert all("/std:c11" in each["extra_compile_args"] for each in set_up("win32", None)["ext_modules"])


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_kernels_are_c11_without_the_variable_length_arrays_that_msvc_lacks():
    flags = ["-std=c11", "-pedantic-errors", "-Werror=vla", "-fsyntax-only"]
    sources = [*ROOT.glob("agents/**/*.c"), ROOT / "protocol/wire.c"]
    subprocess.run(["gcc", *flags, "-isystem", sysconfig.get_path("include"), *sources], check=True)


@pytest.fixture
def build(tmp_path):
    """A source folder, and the package and the data that a wheel of it installed."""
    source, package, shared = tmp_path / "source", tmp_path / "deeds", tmp_path / "shared"
    names = "__init__.py agents/__init__.py agents/old.py agents/join.c cases/__init__.py"
    for name in f"{names} cases/systems/__init__.py cases/systems/a.json cases/systems/b.json.gz".split():
        for file in (package / name, source / (name if "/" in name else f"api/{name}")):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text("")
    shared.mkdir()
    for file in (folder / name for folder in (source, shared) for name in ("pyproject.toml", "setup.py")):
        file.write_text("")
    (package / "agents/_join.so").write_text("")
    return source, package, shared


def test_an_image_has_the_edits_that_its_wheel_lacks_and_no_bundled_system(build):
    source, package, _ = build
    (source / "agents/old.py").rename(source / "agents/new.py")
    (package / "agents/left_in_the_build_folder.c").write_text("")
    (source / "api/__init__.py").write_text("edited = True")
    finish(*build)
    assert (package / "__init__.py").read_text() == "edited = True"
    assert {file.name for file in package.glob("agents/*.*")} == {
        "__init__.py",
        "new.py",
        "join.c",
        "_join.so",
    }
    assert [file.name for file in package.glob("cases/systems/*.*")] == ["__init__.py"]


@pytest.mark.parametrize("name", ["agents/join.c", "pyproject.toml"])
def test_an_edit_that_needs_a_new_wheel_stops_the_build(build, name):
    (build[0] / name).write_text("edited")
    with pytest.raises(SystemExit, match=f"another {name}.*pip wheel"):
        finish(*build)
