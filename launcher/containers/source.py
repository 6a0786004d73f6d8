"""The source of the running DEEDS, from a checkout or an installed wheel, for an image to be built from."""

from collections.abc import Iterator
from importlib.metadata import files
from pathlib import Path

import deeds
from deeds.cases.errors import InputError

DOCKER_FILES = ("Dockerfile", ".dockerignore")
_BUILD_FILES = (*DOCKER_FILES, "LICENSE", "README.md", "pyproject.toml", "requirements.lock", "setup.py")
_PACKAGES = ("agents", "analysis", "broker", "cases", "launcher", "protocol")
_SHARED = "share/deeds-dispatch/"


def checkout() -> Path | None:
    """Where this DEEDS runs from, unless it was installed from a wheel."""
    api = Path(deeds.__file__).resolve().parent
    return api.parent if api.name == "api" else None


def source_files() -> dict[str, Path]:
    """By their paths in a checkout."""
    api = Path(deeds.__file__).resolve().parent
    root = checkout()
    found = {f"api/{file.name}": file for file in api.iterdir() if file.is_file()}
    found |= {f"api/{file.relative_to(api).as_posix()}": file for file in _walk(api / "algorithm")}
    for package in _PACKAGES:
        found |= {file.relative_to(root or api).as_posix(): file for file in _walk((root or api) / package)}
    if root:
        found |= {name: root / name for name in _BUILD_FILES}
    else:
        shared = (file for file in files("deeds-dispatch") or () if _SHARED in file.as_posix())
        found |= {
            file.as_posix().rpartition(_SHARED)[2]: Path(str(file.locate()))
            for file in shared
            if file.suffix != ".pyc"
        }
    if missing := [name for name in _BUILD_FILES if name not in found or not found[name].is_file()]:
        raise InputError(f"this installation of DEEDS lacks {', '.join(missing)}; install it again")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    return (f for f in folder.rglob("*") if f.is_file() and f.suffix not in (".pyc", ".pyd", ".so"))
