"""The `deeds-problem/1` file format."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases.problem import Generator, Line, Load, Problem


def problem_from_dict(data: dict[str, Any], name: str = "problem") -> Problem:
    horizon = data["horizon"]

    def steps(value: Any) -> tuple[float, ...]:
        return tuple(np.broadcast_to(np.asarray(value, float), (horizon,)).tolist())

    rename = {"from": "from_bus", "to": "to_bus"}
    return Problem(
        name=data.get("name", name),
        horizon=horizon,
        discount=steps(data.get("discount", 1)),
        buses=tuple(data["buses"]),
        lines=tuple(Line(**{rename.get(k, k): v for k, v in x.items()}) for x in data.get("lines", [])),
        generators=tuple(
            Generator(**x | {"prohibited": tuple(map(tuple, x.get("prohibited", ())))})
            for x in data["generators"]
        ),
        loads=tuple(
            Load(**x | {k: steps(x[k]) for k in ("forecast", "p_min") if k in x}) for x in data["loads"]
        ),
        **{k: data[k] for k in ("step_mw", "step_minutes", "base_mva") if k in data},
    )


def read_problem(path: Path) -> Problem:
    return problem_from_dict(json.loads(path.read_text()), path.stem)
