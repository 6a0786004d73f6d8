"""Sets the loads' forecasts from their columns, a total or a scale."""

from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.live.devices import following
from deeds.cases.model.shunts import is_shunt
from deeds.cases.overlay.names import Entry
from deeds.cases.remarks import some

Profiles = dict[str, list[float]]


def set_forecasts(loads: list[Entry], system: Profiles, profiles: Profiles) -> list[str]:
    """`system` may hold a `total` or a `scale`, and `profiles` go by id. Returns remarks."""
    old = {entry["id"]: np.array(entry["forecast"]) for entry in loads}
    following = [
        name for name, mw in old.items() if name not in profiles and not is_shunt(name) and mw.min() >= 0
    ]
    remarks, scale = [], system.get("scale")
    if "total" in system and _is_their_sum(system["total"], profiles):
        remarks.append("the total is only the sum of the other columns")
    elif "total" in system:
        rest = np.array(system["total"]) - sum(np.array(values) for values in profiles.values())
        scale = _scale_to(rest, sum((old[name] for name in following), np.zeros(len(rest))))
    new = {name: np.array(values) for name, values in profiles.items()}
    if scale is not None:
        new |= {name: np.round(old[name] * scale, 9) for name in following}
    if following and (profiles or scale is not None):
        how = "kept" if scale is None else "scaled to make up the total" if "total" in system else "scaled"
        remarks.append(f"the case's forecast is {how} for {some(following)}")
    for entry in loads:
        if entry["id"] in new:
            _follow(entry, old[entry["id"]], new[entry["id"]])
    return remarks


def _is_their_sum(total: list[float], profiles: Profiles) -> bool:
    """Whether a total only adds up the columns, each of which may have been rounded."""
    if not profiles:
        return False
    values = np.array([total, *profiles.values()])
    digit = next((10.0**-n for n in range(6) if np.allclose(values, values.round(n), 0, 1e-9)), 1e-6)
    slack = np.minimum(digit * len(values) / 2, 0.01 * np.abs(values[0])) + 1e-9
    return bool((np.abs(values[0] - values[1:].sum(axis=0)) <= slack).all())


def _scale_to(wanted: Any, present: Any) -> Any:
    """What the loads without a column must be multiplied by to make up the total."""
    wrong = (wanted < -1e-6) | ((present < 1e-12) & (np.abs(wanted) > 1e-6))
    for step in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"at step {step + 1} the total differs by {wanted[step]:.6g} MW from the sum of the loads "
            "that have a column, and no other load can make that up"
        )
    return np.divide(np.maximum(wanted, 0), present, out=np.ones(len(wanted)), where=present >= 1e-12)


def _follow(entry: Entry, before: Any, after: Any) -> None:
    """A load keeps the share of its forecast that may be curtailed or shifted."""
    entry["forecast"] = after.tolist()
    if "p_min" in entry:
        least = following("p_min", np.array(entry["p_min"]), before, after)
        entry["p_min"] = np.minimum(least, np.minimum(after, entry.get("p_max", np.inf))).tolist()
    for key in entry.keys() & {"shift_up", "shift_down"}:
        entry[key] = following(key, np.array(entry[key]), before, after).tolist()
