"""The `deeds-result/1` file format."""

import json
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from deeds.analysis.operation import OPERATION, Operation
from deeds.analysis.shapes import (
    Shape,
    fields,
    flag,
    list_of,
    map_of,
    number,
    one_of,
    positive,
    require,
    text,
    whole,
)
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.text import read_json

if TYPE_CHECKING:
    from deeds.analysis.frames import Frames

FORMAT = "deeds-result/1"
SUCCESSES = ("optimal", "feasible")
STATUSES = (*SUCCESSES, "infeasible", "not_found")
OPTIMAL_GAP = 1e-6
"""The largest proved gap of an `optimal` result."""


@dataclass(frozen=True)
class Schedule:
    """MW by device id and step, fixed devices included."""

    generators: dict[str, list[float]]
    loads: dict[str, list[float]]
    storage: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    """`charge`, `discharge`, `energy` in MWh at each step's end and, with an inflow, `spill`."""
    links: dict[str, list[float]] = field(default_factory=dict)
    """The power sent."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """What a solve found. The attributes are the fields of the result file."""

    status: str
    algorithm: str
    name: str = ""
    welfare: float | None = None
    generation_cost: float | None = None
    bound: float | None = None
    schedule: Schedule | None = None
    flows: dict[str, list[float]] | None = None
    prices: dict[int, list[float]] | None = None
    imbalance_mw: list[float] | None = None
    step_mw: float | None = None
    cause: dict[str, Any] | None = None
    """Why there is no schedule: `text`, `steps`, `lines`, `ramps`, `outages`, `missing_mw`, `grid_only`."""
    breaches: dict[str, Any] | None = None
    """None if the schedule is clean. Else its `shortage` by bus, its `overload` rows and their `cost`."""
    agents: list[dict[str, Any]] = field(default_factory=list)
    messages: dict[str, Any] = field(default_factory=dict)
    timing: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    """The roots' progress messages in order, each with its `root`, without the fields that were None."""
    settings: dict[str, Any] = field(default_factory=dict)
    recoveries: list[dict[str, Any]] = field(default_factory=list)
    interrupted: bool = False
    """Whether Ctrl-C ended the search early."""
    operation: Operation | None = None
    """Of live dispatch, whose schedule is what was applied. `problem` then holds the forecast."""
    problem: dict[str, Any] | None = None

    @property
    def continuous(self) -> bool:
        """Whether it was solved in real numbers, with only valve points and zones on the grid."""
        return self.problem is not None and self.problem.get("continuous") is True

    @property
    def gap(self) -> float | None:
        """The most welfare that any schedule could add, as a fraction of the generation cost."""
        if self.bound is None or self.welfare is None or self.generation_cost is None:
            return None
        return max(self.bound - self.welfare, 0.0) / max(abs(self.generation_cost), 1.0)

    @property
    def frames(self) -> "Frames":
        """Its schedule, flows, prices, history and messages as pandas data frames."""
        from deeds.analysis.frames import Frames

        return Frames(self)

    def to_dict(self) -> dict[str, Any]:
        """The file's content, as plain JSON values."""
        content = vars(self) | {"schedule": self.schedule and _used(vars(self.schedule))}
        return {"format": FORMAT, **plain(_used(content))}

    def save(self, path: str | os.PathLike[str]) -> None:
        write_result(self, path)

    def __repr__(self) -> str:
        shown = ("name", "status", "algorithm", "welfare", "generation_cost", "bound")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _repr_html_(self) -> str:
        from deeds.analysis.notebook import summary_html

        return summary_html(self)


def _used(content: dict[str, Any]) -> dict[str, Any]:
    """Without the optional fields that are empty."""
    return {
        key: value
        for key, value in content.items()
        if value or key not in ("storage", "links", "breaches", "interrupted", "operation")
    }


def plain(value: Any) -> Any:
    """JSON has no NaN or Infinity, so a figure that is not known, such as an infinite bound, is null."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        if {float}.issuperset(map(type, value)) and math.isfinite(sum(value)):  # A series, as most are.
            return list(value)
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    return plain(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value


def json_lines(data: dict[str, Any]) -> str:
    """A field to a line, so that `head` shows the figures and the tables stay compact."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    write_atomically(Path(path), json_lines(result.to_dict()))


def _bus_key(key: Any, place: str) -> int:
    require(re.fullmatch(r"-?\d{1,19}", str(key)) is not None, key, place, "a bus number")
    return int(key)


def _without_nulls(shape: Shape) -> Shape:
    return lambda value, place: {
        key: entry for key, entry in shape(value, place).items() if entry is not None
    }


def _storage(value: Any, place: str) -> dict[str, Any]:
    known = fields(dict.fromkeys(("charge", "discharge", "energy"), _SERIES), {"spill": _SERIES})(
        value, place
    )
    return {
        key: known[key] for key in ("charge", "discharge", "energy", "spill") if known.get(key) is not None
    }


def _overload(value: Any, place: str) -> dict[str, Any]:
    row = fields({"line": text, "step": whole, "mw": positive}, {"outage": text})(value, place)
    return {"line": row["line"], "outage": row.get("outage"), "step": row["step"], "mw": row["mw"]}


_SERIES = list_of(number)
_TRAFFIC = {"count": whole, "bytes": whole, "largest_bytes": whole}
_LINK = fields(dict.fromkeys(("sender", "receiver", "count", "bytes"), whole))
_TIMING = fields({}, dict.fromkeys(("wall_s", "startup_s", "solve_s", "simulated_s", "network_s"), number))
_PROGRESS = dict.fromkeys(("welfare", "bound", "gap", "omega", "time_s"), number)
_RESULT = fields(
    {"status": one_of(*STATUSES), "algorithm": text},
    {
        "name": text,
        "welfare": number,
        "generation_cost": number,
        "bound": number,
        "schedule": fields(
            {"generators": map_of(_SERIES), "loads": map_of(_SERIES)},
            {"storage": map_of(_storage), "links": map_of(_SERIES)},
        ),
        "flows": map_of(_SERIES),
        "prices": map_of(_SERIES, _bus_key),
        "imbalance_mw": _SERIES,
        "step_mw": positive,
        "cause": fields(
            {"text": text},
            {"steps": list_of(whole), "missing_mw": number, "grid_only": flag}
            | dict.fromkeys(("lines", "ramps", "outages"), list_of(text)),
        ),
        "breaches": fields(
            {"shortage": map_of(_SERIES, _bus_key), "overload": list_of(_overload), "cost": number}
        ),
        "agents": list_of(
            fields(
                {"bus": whole},
                {
                    "parent": whole,
                    "sum_parent": whole,
                    "host": text,
                    "backend": text,
                    "unsummed": list_of(text),
                },
            )
        ),
        "messages": fields(
            {},
            _TRAFFIC
            | {"crossed": fields(_TRAFFIC), "by_type": map_of(fields(_TRAFFIC)), "by_link": list_of(_LINK)},
        ),
        "timing": _without_nulls(_TIMING),
        "history": list_of(
            fields(
                {},
                _PROGRESS | {"phase": text, "root": whole, "round": whole, "step": whole, "feasible": flag},
            )
        ),
        "settings": fields({}),
        "recoveries": list_of(fields({})),
        "interrupted": flag,
        "operation": OPERATION,
        "problem": fields({}),
    },
)


def result_from_dict(data: Any) -> Result:
    """Checks the shape alone. `deeds.analysis.verify` checks the content."""
    fields({"format": one_of(FORMAT)})(data, "")
    checked = _RESULT(data, "")
    known = {name: checked[name] for name in Result.__dataclass_fields__ if checked.get(name) is not None}
    if "schedule" in known:
        known["schedule"] = Schedule(
            **{kind: known["schedule"].get(kind) or {} for kind in Schedule.__dataclass_fields__}
        )
    return Result(**known)


def read_result(path: str | os.PathLike[str]) -> Result:
    data = read_json(Path(path))
    try:
        return result_from_dict(data)
    except InputError as error:
        raise InputError(f"{path} is not a valid result: {error}") from None
