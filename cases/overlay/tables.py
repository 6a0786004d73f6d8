"""Lays the three kinds of table over a problem."""

import os
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.overlay.forecast import apply_forecast
from deeds.cases.overlay.units import apply_units
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict


def overlaid(problem: Problem, tables: dict[str, str | os.PathLike[str]]) -> Problem:
    """`tables` may hold a `forecast`, `generators` and `loads`. Flexibility refers to the new forecast."""
    for kind, path in tables.items():
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{kind} must be the path of a CSV or xlsx file, not a {type(path).__name__}")
    data = problem_to_dict(problem)
    places: dict[tuple[str, str], str] = {}
    if "forecast" in tables:
        apply_forecast(data, Path(tables["forecast"]))
    for kind in ("generators", "loads"):
        if kind in tables:
            places |= apply_units(data, kind, Path(tables[kind]))
    return problem_from_dict(data, places=places)
