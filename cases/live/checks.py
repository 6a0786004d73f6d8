"""Whether changes, each valid by itself, fit a problem."""

import numpy as np

from deeds.cases.checks.steps import require_fit
from deeds.cases.errors import InputError
from deeds.cases.live.changes import NOUNS, Changes
from deeds.cases.live.devices import changed
from deeds.cases.live.outlook import turned_out
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import quoted, within


def require_valid(problem: Problem, changes: Changes) -> None:
    horizon = problem.horizon
    parts = {(kind, part.id): part for kind in NOUNS for part in getattr(problem, kind)}
    for key in changes.keys:
        if key not in parts:
            raise InputError(f"the problem has no {NOUNS[key[0]]} {quoted(key[1])}")
        if not (values := changes.values(key, 0, horizon)):
            continue
        with within(f"{NOUNS[key[0]]} {quoted(key[1])}"):
            for field in values:
                if getattr(parts[key], field) is None:
                    raise InputError(f"the problem gives it no {field}, so that cannot change")
            for low, high in (("p_min", "p_max"), ("p_min", "forecast"), ("energy_min", "energy_max")):
                if low in values and high in values:
                    check.require_order(low, values[low], high, values[high])
            device = changed(parts[key], values, np.zeros(horizon, dtype=np.bool_))
            device.validate()
            if parts[key].convex and not device.convex:
                raise InputError("its cost would no longer be convex")
    if any(problem.on_grid(parts[key]) for key in changes.keys if key[0] != "lines"):
        require_fit(turned_out(problem, changes))
