"""Picks the reader for whatever a user names. The heavier readers are imported when needed."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import name_of, problem_from_dict, problem_to_dict
from deeds.cases.remarks import suggestion, within
from deeds.cases.text import parse_json, read_text

FilePath = str | os.PathLike[str]
Source = FilePath | Mapping[str, Any] | Problem

_SYSTEMS = Path(__file__).parents[1] / "systems"


class Reading(NamedTuple):
    problem: Problem
    imported: bool = False
    """It is a MATPOWER or pandapower case: costs are per hour, and it states no step length and no grid."""
    states_grid: bool = False
    lacks_costs: bool = False


def bundled_names() -> list[str]:
    return sorted((path.stem for path in _SYSTEMS.glob("*.json")), key=lambda name: (len(name), name))


def read(source: Source, *, needs_costs: bool) -> Reading:
    if isinstance(source, Problem):
        return Reading(problem_from_dict(problem_to_dict(source)), states_grid=True)
    if isinstance(source, str | os.PathLike):
        return _read_file(_locate(source), needs_costs=needs_costs)
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from deeds.cases.readers.pandapower_net import problem_from_net

        return Reading(problem_from_net(source), imported=True)
    if any(
        kind.__name__ == "Network" and kind.__module__.startswith("pypsa") for kind in type(source).__mro__
    ):
        from deeds.cases.readers.pypsa_net import problem_from_network

        return Reading(problem_from_network(source))
    if isinstance(source, Mapping):
        return _from_dict(source, "problem")
    raise InputError(
        f"cannot load a {type(source).__name__}; give a bundled name, a path, a dict, "
        "a Problem, or a pandapower or PyPSA network"
    )


def _from_dict(data: Any, name: str) -> Reading:
    return Reading(problem_from_dict(data, name), states_grid=data.get("step_mw") is not None)


def _locate(source: FilePath) -> Path:
    name, names = os.fspath(source), bundled_names()
    # Unlike pathlib's, these tests never raise.
    if name.lower() in names and not os.path.isfile(name):  # noqa: PTH113
        return _SYSTEMS / f"{name.lower()}.json"
    if re.fullmatch(r"[\w-]*", name) and not os.path.exists(name):  # noqa: PTH110
        hint = suggestion(name, names) or f"; the bundled systems are {', '.join(names)}"
        raise InputError(f"{name!r} is neither a file nor a bundled system{hint}")
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _is_saved_net(data: Any) -> bool:
    """Before its version 1.6.1, pandapower saved the tables with no tag."""
    return isinstance(data, dict) and (
        data.get("_class") == "pandapowerNet" or {"bus", "ext_grid"} <= data.keys()
    )


def _read_file(path: Path, *, needs_costs: bool) -> Reading:
    suffix = path.suffix.lower()
    if suffix in (".m", ".mat"):
        from deeds.cases.readers.matpower.reader import read_case

        problem, lacks_costs = read_case(path, needs_costs=needs_costs)
        return Reading(problem, imported=True, lacks_costs=lacks_costs)
    if suffix in (".nc", ".h5") or os.path.isdir(path):  # noqa: PTH112
        from deeds.cases.readers.pypsa_net import read_network

        return Reading(read_network(path))
    if suffix in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError(
            f"{path}: a table holds no network; name a case, and give the table with "
            "--forecast, --generators, --loads or --storage"
        )
    text = read_text(path)
    with within(path):
        if suffix != ".json" and re.search(r"\bmpc\.bus\s*=", text[: limits.MIB]):
            raise InputError("this looks like a MATPOWER case; give it a name that ends in .m")
        data = parse_json(text)
        if _is_saved_net(data):
            from deeds.cases.readers.pandapower_json import problem_from_saved_net

            return Reading(problem_from_saved_net(data, name_of(path)), imported=True)
        return _from_dict(data, name_of(path))
