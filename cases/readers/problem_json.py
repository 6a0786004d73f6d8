"""The problem format. Every reader ends here, so this is the one place that checks a problem."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Field, Part, Profile, declared
from deeds.cases.model.fields import Check, checked_fields, must_be
from deeds.cases.model.problem import KINDS, Problem
from deeds.cases.remarks import quoted

FORMATS = ("deeds-problem/1", "deeds-problem/2")

_ALWAYS_WRITTEN = (
    *("name", "base_mva", "step_mw", "step_minutes", "horizon", "discount", "buses"),
    *("lines", "generators", "loads"),
)
_AS_THEY_ARE = frozenset({float, int, str, type(None), type(...)})
_AS_GIVEN: dict[str, Check] = dict.fromkeys(("format", *(f.key for f in declared(Problem))), lambda v: v)
_FRAME: dict[str, Check] = {"horizon": check.horizon, "buses": check.buses}
"""What the checks of the other fields depend on."""


def name_of(path: Path) -> str:
    """The default name of the problem in a file."""
    stem = "".join(c if c.isprintable() else "?" for c in path.stem)
    return stem[: limits.NAME_LENGTH].strip() or "problem"


def problem_from_dict(
    data: Any, name: str = "problem", *, places: Mapping[tuple[str, str], str] | None = None
) -> Problem:
    """The checked problem. `name` stands in where the data holds none.

    Where the data came from another kind of file, `places` tells errors where a part such as
    ("lines", "l1") stands in that file.
    """
    if not isinstance(data, Mapping):
        raise InputError(f"a problem {must_be('a JSON object', data)}")
    if not isinstance(tag := data.get("format", FORMATS[-1]), str) or tag not in FORMATS:
        known = " or ".join(map(repr, FORMATS))
        raise InputError(f"format: this is {quoted(tag)}, but a problem must be {known}")
    given = checked_fields(data, _AS_GIVEN, ("horizon", "buses"))
    if given.pop("format", None) == FORMATS[0] and (new := _first_of_version_2(Problem, given)):
        raise InputError(f"{new} is not part of {FORMATS[0]!r}; set format to {FORMATS[1]!r}")
    frame = checked_fields({key: given[key] for key in _FRAME}, _FRAME, ())
    horizon, buses = frame["horizon"], frozenset(frame["buses"])
    top = checked_fields({"name": name, "discount": 1} | given, _checks(Problem, horizon, buses), ())
    devices = sum(len(top.get(kind.key, ())) for kind in KINDS)
    limits.require_at_most(len(top.get("lines", ())), limits.LINES, "lines")
    limits.require_at_most(devices, limits.UNITS, "devices")
    limits.require_at_most(devices * horizon, limits.UNIT_STEPS, "devices times steps")
    for field in declared(Problem):
        if field.part and field.key in top:
            top[field.key] = _parts(field, top[field.key], _checks(field.part, horizon, buses), places or {})
    problem = Problem(**top)
    problem.validate()
    return problem


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    """JSON data that `problem_from_dict` turns back into an equal problem. It is version 1 if it can be."""
    data = {key: _plain(getattr(problem, key)) for key in _ALWAYS_WRITTEN}
    data |= _given(problem, [field for field in declared(Problem) if field.key not in data])
    return {"format": FORMATS[bool(_first_of_version_2(Problem, data))]} | data


def problem_to_json(problem: Problem) -> str:
    """The text of a problem file, with one line for each line and device."""

    def dumps(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n    " + ",\n    ".join(map(dumps, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    entries = (f'  "{key}": {dumps(value)}' for key, value in problem_to_dict(problem).items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _first_of_version_2(owner: type, entry: Any) -> str | None:
    """The place of the first thing in unchecked data that version 1 lacks."""
    for field in declared(owner) if isinstance(entry, Mapping) else ():
        if (value := entry.get(field.key)) is None:
            continue
        if field.since > 1:
            return field.key
        if field.per_step == "may" and check.is_list(value):
            return f"{field.key} per step"
        for i, part in enumerate(value) if field.part and check.is_list(value) else ():
            if new := _first_of_version_2(field.part, part):
                return f"{field.key}[{i}] (id {quoted(part.get('id'))}): {new}"
    return None


def _given(holder: object, fields: Iterable[Field]) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    values = ((field, getattr(holder, field.name)) for field in fields)
    plains = ((field, _plain(value)) for field, value in values if value is not field.default)
    return {field.key: plain for field, plain in plains if plain != _plain(field.default)}


def _plain(value: Any) -> Any:
    # A hand-built problem may hold anything; what is wrong passes through, to be named by the checks.
    if type(value) in _AS_THEY_ARE:
        return value
    if type(value) is tuple and _AS_THEY_ARE.issuperset(map(type, value)):
        return list(value)
    if isinstance(value, Part):
        return _given(value, declared(type(value)))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if check.is_list(value) else value


def _checks(owner: type, horizon: int, buses: frozenset[int]) -> dict[str, Check]:
    """The declared checks by key, completed with what only the whole problem knows."""

    def known_bus(value: Any) -> int:
        if check.bus_number(value) not in buses:
            raise InputError(f"unknown bus {int(value)}; it is not in buses")
        return int(value)

    def profile(field: Field, values: Profile) -> Profile | None:
        # Zeros that restate the default must not make a load shiftable.
        return None if field.absent == "0" and not any(values) else values

    def complete(field: Field) -> Check:
        if field.per_step == "may":
            return lambda value: check.varying(value, horizon, field.check)
        if field.per_step:
            return lambda value: profile(field, check.per_step(value, horizon, field.check))
        if field.part:
            return check.as_list
        return known_bus if field.check is check.bus_number else field.check

    return {field.key: complete(field) for field in declared(owner)}


def _parts(
    kind: Field, entries: list[Any], checks: dict[str, Check], places: Mapping[tuple[str, str], str]
) -> tuple[Part, ...]:
    names = {field.key: field.name for field in declared(kind.part)}
    required = [field.key for field in declared(kind.part) if field.required]
    parts: list[Part] = []
    first_use: dict[str, int] = {}
    for i, entry in enumerate(entries):
        try:
            values = checked_fields(entry, checks, required)
            parts.append(part := kind.part(**{names[key]: value for key, value in values.items()}))
            part.validate()
            if first_use.setdefault(part.id, i) != i:
                raise InputError(f"id: repeated; {kind.key}[{first_use[part.id]}] has the same id")
        except InputError as error:
            place = f"{kind.key}[{i}]"
            if isinstance(entry, Mapping) and isinstance(name := entry.get("id"), str):
                place = f"{places.get((kind.key, name), place)} (id {quoted(name)})"
            raise InputError(f"{place}: {error}") from None
    return tuple(parts)
