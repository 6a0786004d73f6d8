"""The `deeds-problem/1` format. Every reader ends here, so this is the one place that checks a problem."""

import json
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.fields import Check, checked_fields, must_be
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.cases.remarks import quoted, within

FORMAT = "deeds-problem/1"

Part = TypeVar("Part", Line, Generator, Load)

_KEYS = {"from_bus": "from", "to_bus": "to"}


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
    if not isinstance(tag := data.get("format", FORMAT), str) or tag != FORMAT:
        raise InputError(f"format: this is {quoted(tag)}, but a problem must be {FORMAT!r}")
    top = checked_fields(data, _PROBLEM, ("horizon", "buses"))
    top["places"] = places or {}
    horizon, buses = top["horizon"], frozenset(top["buses"])
    units = len(top.get("generators", ())) + len(top.get("loads", ()))
    limits.require_at_most(len(top.get("lines", ())), limits.LINES, "lines")
    limits.require_at_most(units, limits.UNITS, "generators and loads")
    limits.require_at_most(units * horizon, limits.UNIT_STEPS, "generators and loads times steps")
    with within("discount"):
        discount = check.per_step(top.get("discount", 1), horizon, check.weight)

    def bus(value: Any) -> int:
        if check.bus_number(value) not in buses:
            raise InputError(f"unknown bus {int(value)}; it is not in buses")
        return int(value)

    def profile(value: Any) -> tuple[float, ...]:
        return check.per_step(value, horizon, check.power)

    return Problem(
        name=top.get("name", name),
        horizon=horizon,
        discount=discount,
        buses=top["buses"],
        lines=_parts(top, "lines", _line, {"from": bus, "to": bus} | _LINE),
        generators=_parts(top, "generators", _generator, {"bus": bus} | _GENERATOR),
        loads=_parts(top, "loads", _load, {"bus": bus, "forecast": profile, "p_min": profile} | _LOAD),
        **{key: top[key] for key in ("step_mw", "step_minutes", "base_mva") if key in top},
    )


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    """Plain JSON data that `problem_from_dict` turns back into an equal problem."""
    order = ("name", "base_mva", "step_mw", "step_minutes", "horizon", "discount", "buses")
    return {"format": FORMAT} | {
        key: _plain(getattr(problem, key)) for key in (*order, "lines", "generators", "loads")
    }


def problem_to_json(problem: Problem) -> str:
    """The text of a problem file, with one line for each line, generator and load."""

    def dumps(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n    " + ",\n    ".join(map(dumps, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    entries = (f'  "{key}": {dumps(value)}' for key, value in problem_to_dict(problem).items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _plain(value: Any) -> Any:
    # A hand-built problem may hold anything; what is wrong passes through, to be named by the checks.
    if type(value) in (float, int, str):
        return value
    if isinstance(value, Line | Generator | Load):
        given = ((field, _plain(getattr(value, field.name))) for field in fields(value))
        return {
            _KEYS.get(field.name, field.name): plain
            for field, plain in given
            if field.default is MISSING or plain != _plain(field.default)
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if check.is_list(value) else value


def _parts(
    top: dict[str, Any], key: str, build: Callable[[Any, dict[str, Check]], Part], checks: dict[str, Check]
) -> tuple[Part, ...]:
    parts: list[Part] = []
    first_use: dict[str, int] = {}
    checks = {"id": check.label} | checks
    for i, entry in enumerate(top.get(key, ())):
        try:
            parts.append(part := build(entry, checks))
            if first_use.setdefault(part.id, i) != i:
                raise InputError(f"id: repeated; {key}[{first_use[part.id]}] has the same id")
        except InputError as error:
            place = f"{key}[{i}]"
            if isinstance(entry, Mapping) and isinstance(name := entry.get("id"), str):
                place = f"{top['places'].get((key, name), place)} (id {quoted(name)})"
            raise InputError(f"{place}: {error}") from None
    return tuple(parts)


def _line(entry: Any, checks: dict[str, Check]) -> Line:
    values = checked_fields(entry, checks, ("id", "from", "to", "reactance"))
    line = Line(from_bus=values.pop("from"), to_bus=values.pop("to"), **values)
    if line.from_bus == line.to_bus:
        raise InputError(f"from and to are both bus {line.to_bus}")
    if line.flow_min > line.flow_max:
        raise InputError(f"flow_min {line.flow_min:.12g} is above flow_max {line.flow_max:.12g}")
    if line.lower > line.upper:
        raise InputError(f"no flow from flow_min to flow_max lies within the limit of {line.limit:.12g}")
    return line


def _generator(entry: Any, checks: dict[str, Check]) -> Generator:
    generator = Generator(**checked_fields(entry, checks, ("id", "bus", "p_min", "p_max")))
    if generator.p_min > generator.p_max:
        raise InputError(f"p_min {generator.p_min:.12g} is above p_max {generator.p_max:.12g}")
    return generator


def _load(entry: Any, checks: dict[str, Check]) -> Load:
    load = Load(**checked_fields(entry, checks, ("id", "bus", "forecast")))
    for step, (least, forecast) in enumerate(zip(load.p_min or (), load.forecast, strict=False), 1):
        if least > min(forecast, load.p_max):
            above = f"p_max {load.p_max:.12g}" if least > load.p_max else f"the forecast {forecast:.12g}"
            raise InputError(f"p_min {least:.12g} is above {above} at step {step}")
    return load


def _buses(value: Any) -> tuple[int, ...]:
    limits.require_at_most(len(check.as_list(value)), limits.BUSES, "buses")
    buses = check.each(value, check.bus_number)
    if not buses:
        raise InputError("must list at least one bus")
    for bus, following in pairwise(sorted(buses)):
        if bus == following:
            raise InputError(f"bus {bus} is repeated")
    return buses


def checked_step(value: Any) -> float:
    if check.positive(value) < limits.FINEST_STEP_MW:
        raise must_be(f"at least the limit of {limits.FINEST_STEP_MW:g} MW", value)
    return check.power(value)


def _reactance(value: Any) -> float:
    if abs(check.number(value)) < 1 / limits.MAGNITUDE:
        raise InputError("must not be 0; join the two buses into one instead")
    return float(value)


def _zone(value: Any) -> tuple[float, float]:
    low, high = check.pair(value, "[low, high]")
    if low > high:
        raise InputError(f"the low end {low:.12g} is above the high end {high:.12g}")
    return low, high


_PROBLEM: dict[str, Check] = {
    "format": str,
    "name": check.label,
    "horizon": lambda value: check.whole(value, 1, limits.HORIZON),
    "discount": lambda value: value,
    "step_mw": checked_step,
    "step_minutes": check.positive,
    "base_mva": check.positive,
    "buses": _buses,
    "lines": check.as_list,
    "generators": check.as_list,
    "loads": check.as_list,
}
_LINE: dict[str, Check] = {
    "reactance": _reactance,
    "limit": check.capacity,
    "shift_degrees": check.number,
    "flow_min": check.floor,
    "flow_max": check.ceiling,
}
_GENERATOR: dict[str, Check] = {
    "p_min": check.power,
    "p_max": check.power,
    "constant": check.number,
    "linear": check.number,
    "quadratic": check.number,
    "valve_amplitude": check.number,
    "valve_frequency": check.number,
    "ramp_up": check.capacity,
    "ramp_down": check.capacity,
    "initial": check.power,
    "prohibited": lambda value: check.each(value, _zone, "zone"),
    "piecewise": check.curve,
}
_LOAD: dict[str, Check] = {"p_max": check.ceiling, "alpha": check.not_negative, "beta": check.number}
