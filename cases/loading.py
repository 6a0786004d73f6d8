"""From whatever a user names to a checked problem. The heavier readers are imported when needed."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

from deeds.cases import limits
from deeds.cases.checks.steps import loads_vanish, require_fit, tell_rounding, with_fitting_step, with_step
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Generator, Problem
from deeds.cases.readers.problem_json import name_of, problem_from_dict, problem_to_dict
from deeds.cases.remarks import Notice, suggestion, within
from deeds.cases.text import parse_json, read_text

__all__ = ["Notice", "bundled_names", "load"]

FilePath = str | os.PathLike[str]
Source = FilePath | Mapping[str, Any] | Problem

_SYSTEMS = Path(__file__).with_name("systems")


class _Step(Enum):
    """Where a source's step comes from, which says how freely it may be changed."""

    STATED = auto()
    FORMAT_DEFAULT = auto()
    OPEN = auto()


def bundled_names() -> list[str]:
    """The bundled systems, smallest first."""
    return sorted((path.stem for path in _SYSTEMS.glob("*.json")), key=lambda name: (len(name), name))


def load(
    source: Source,
    *,
    step: float | None = None,
    forecast: FilePath | None = None,
    generators: FilePath | None = None,
    loads: FilePath | None = None,
    demand_response: bool = True,
) -> Problem:
    """Read and check a problem.

    `source` is a bundled name, a file (problem JSON, MATPOWER `.m` or `.mat`, pandapower JSON), a
    problem as a dict or a `Problem`, or a pandapower network. `step` is the grid in MW. `forecast`,
    `generators` and `loads` are CSV or xlsx tables to lay over it. Without `demand_response`, every
    load is fixed at its forecast.

    Bad input raises `InputError`. What was chosen or left out is told in `Notice` warnings.
    """
    if step is not None:
        with within("step"):
            step = check.step(step)
    named = {"forecast": forecast, "generators": generators, "loads": loads}
    tables = {kind: path for kind, path in named.items() if path is not None}
    problem, origin = _read(source, needs_costs=generators is None)
    if tables:
        from deeds.cases.overlay.tables import overlaid

        problem = overlaid(problem, tables)
    if generators is not None and origin is _Step.OPEN and not any(map(_has_cost, problem.generators)):
        raise InputError(f"neither the case (mpc.gencost) nor {generators} gives any generator a cost")
    if not demand_response:
        problem = replace(problem, loads=tuple(replace(load, p_min=None) for load in problem.loads))
    if origin is _Step.OPEN:
        problem = _imported_on_grid(problem, step)
    elif step is not None:
        problem = with_step(problem, step)
    elif (origin is _Step.FORMAT_DEFAULT or tables) and not problem.continuous:
        problem = with_fitting_step(problem, with_step, for_small_demand=loads_vanish(problem))
    if not problem.continuous:
        require_fit(problem)
    if tables:
        tell_rounding(problem)
    return problem


def _has_cost(generator: Generator) -> bool:
    return bool(generator.linear or generator.quadratic or generator.piecewise)


def _imported_on_grid(problem: Problem, step: float | None) -> Problem:
    from deeds.cases.checks.headroom import tell_narrowed, with_finite_limits

    if step is None:
        fitted = with_fitting_step(problem, with_finite_limits, for_small_demand=True)
    else:
        fitted = with_finite_limits(problem, step)
    tell_narrowed(problem, fitted)
    return fitted


def _read(source: Source, *, needs_costs: bool) -> tuple[Problem, _Step]:
    if isinstance(source, Problem):
        return problem_from_dict(problem_to_dict(source)), _Step.STATED
    if isinstance(source, str | os.PathLike):
        return _read_file(_locate(source), needs_costs=needs_costs)
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from deeds.cases.readers.pandapower_net import problem_from_net

        return problem_from_net(source), _Step.OPEN
    if isinstance(source, Mapping):
        return _from_dict(source, "problem")
    raise InputError(
        f"cannot load a {type(source).__name__}; give a bundled name, a path, a dict, "
        "a Problem or a pandapower network"
    )


def _from_dict(data: Any, name: str) -> tuple[Problem, _Step]:
    problem = problem_from_dict(data, name)
    return problem, _Step.FORMAT_DEFAULT if data.get("step_mw") is None else _Step.STATED


def _locate(source: FilePath) -> Path:
    name, names = os.fspath(source), bundled_names()
    # Unlike pathlib's, these tests never raise.
    if name.lower() in names and not os.path.isfile(name):  # noqa: PTH113
        return _SYSTEMS / f"{name.lower()}.json"
    if re.fullmatch(r"[\w-]*", name) and not os.path.exists(name):  # noqa: PTH110
        hint = suggestion(name, names) or f"; the bundled systems are {', '.join(names)}"
        raise InputError(f"{name!r} is neither a file nor a bundled system{hint}")
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _read_file(path: Path, *, needs_costs: bool) -> tuple[Problem, _Step]:
    suffix = path.suffix.lower()
    if suffix in (".m", ".mat"):
        from deeds.cases.readers.matpower.reader import read_case

        return read_case(path, needs_costs=needs_costs), _Step.OPEN
    if suffix in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError(
            f"{path}: a table holds no network; name a case, and give the table with "
            "--forecast, --generators or --loads"
        )
    text = read_text(path)
    with within(path):
        if suffix != ".json" and re.search(r"\bmpc\.bus\s*=", text[: limits.MIB]):
            raise InputError("this looks like a MATPOWER case; give it a name that ends in .m")
        data = parse_json(text)
        if isinstance(data, dict) and data.get("_class") == "pandapowerNet":
            from deeds.cases.readers.pandapower_net import problem_from_saved_net

            return problem_from_saved_net(data, name_of(path)), _Step.OPEN
        return _from_dict(data, name_of(path))
