"""The installed package that registers an algorithm, as files for an image to be built from."""

import json
from importlib.metadata import Distribution
from importlib.util import find_spec
from pathlib import Path

from deeds.agents.algorithms import BUILT_IN, entry_point, package_of
from deeds.cases.errors import InputError
from deeds.cases.remarks import notify

PACKAGE = "compose/package"
"""The Dockerfile installs what its requirements.txt lists, and copies its site/ in beside DEEDS."""


def package_files(algorithm: str) -> dict[str, bytes]:
    """By their paths in the deployment. None for a built-in algorithm."""
    if algorithm in BUILT_IN:
        return {}
    point = entry_point(algorithm)
    assert point.dist
    name, dist = package_of(point), point.dist
    modules = _modules(dist, point.module)
    if not modules:
        raise InputError(f"cannot find the files of the package {name}; install it again")
    if any(path.endswith((".so", ".pyd")) for path in modules):
        notify(f"{name} holds compiled code, so the base image needs this machine's platform and Python")
    files = {f"site/{path}": file.read_bytes() for path, file in modules.items()}
    info = f"site/{name.replace('-', '_')}-{dist.version}.dist-info"
    texts = {
        f"{info}/METADATA": dist.read_text("METADATA") or dist.read_text("PKG-INFO") or "",
        f"{info}/entry_points.txt": dist.read_text("entry_points.txt") or "",
        "requirements.txt": "".join(f"{requirement}\n" for requirement in dist.requires or ()),
    }
    files |= {path: text.encode() for path, text in texts.items()}
    return {f"{PACKAGE}/{path}": content for path, content in files.items()}


def _modules(dist: Distribution, module: str) -> dict[str, Path]:
    """By their paths in site-packages. An editable install lists none, so there they are looked up."""
    origin = json.loads(dist.read_text("direct_url.json") or "{}")
    found: dict[str, Path] = {}
    if dist.read_text("RECORD") and not origin.get("dir_info", {}).get("editable"):
        inside = (file for file in dist.files or () if not file.parts[0].endswith((".dist-info", "..")))
        found = {file.as_posix(): Path(str(file.locate())) for file in inside}
    else:
        for top in {module.partition(".")[0], *(dist.read_text("top_level.txt") or "").split()}:
            found |= _files_of(top)
    return {path: file for path, file in found.items() if file.suffix != ".pyc" and file.is_file()}


def _files_of(top: str) -> dict[str, Path]:
    spec = find_spec(top)
    if spec and spec.submodule_search_locations is None and spec.origin:
        return {Path(spec.origin).name: Path(spec.origin)}
    folders = map(Path, (spec and spec.submodule_search_locations) or ())
    return {f"{top}/{file.relative_to(f).as_posix()}": file for f in folders for file in f.rglob("*")}
