"""The last step of an image's build, run in the source folder by the image's Python.

A wheel from wheels/ may be older than the source, and the image must run the source. This file imports
nothing of DEEDS, because the installed copy is the one in doubt.
"""

import compileall
import sys
import sysconfig
from pathlib import Path

COMPILED = (".pyc", ".pyd", ".so")
NEEDS_A_BUILD = (".c", ".h")
BUILD_FILES = ("pyproject.toml", "setup.py")


def finish(source: Path, package: Path, shared: Path) -> None:
    """Makes the installed `package` equal `source`, without its bundled systems. `shared` is its data."""
    wanted = _contents(source / "api")
    for folder in source.iterdir():
        if folder.name != "api" and (folder / "__init__.py").exists():
            wanted |= {folder.name / name: content for name, content in _contents(folder).items()}
    found = _contents(package)
    changed = sorted(name for name in wanted.keys() | found.keys() if wanted.get(name) != found.get(name))
    stale = [name.as_posix() for name in changed if name in wanted and name.suffix in NEEDS_A_BUILD]
    stale += [name for name in BUILD_FILES if (source / name).read_bytes() != (shared / name).read_bytes()]
    if stale:
        sys.exit(
            f"error: the wheel of DEEDS in wheels/ was built from another {', '.join(stale)}. Delete it, and "
            "run `pip wheel --constraint requirements.lock --wheel-dir wheels .` (or ./source) again"
        )
    for name in changed:
        print(f"{name.as_posix()} differs from the wheel's, and the image follows the source")
        if name in wanted:
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_bytes(wanted[name])
        else:
            (package / name).unlink()
    # The bundled systems hold the costs of every bus.
    systems = package / "cases/systems"
    for name in _contents(systems):
        if name.suffix not in (".py", ".md"):
            (systems / name).unlink()
    compileall.compile_dir(package, quiet=1, force=bool(changed))


def _contents(folder: Path) -> dict[Path, bytes]:
    files = (file for file in folder.rglob("*") if file.is_file() and file.suffix not in COMPILED)
    return {file.relative_to(folder): file.read_bytes() for file in files}


if __name__ == "__main__":
    finish(Path.cwd(), Path(sysconfig.get_path("purelib"), "deeds"), Path(sys.prefix, "share/deeds-dispatch"))
