"""What new values and outages do to a device."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from deeds.cases.model.declaration import Device, Floats, declared, per_step
from deeds.cases.model.problem import Load

D = TypeVar("D", bound=Device)
Profiles = dict[str, Floats]

_ZERO_WHILE_OUT = ("p_min", "p_max", "charge_max", "discharge_max", "forecast", "shift_up", "shift_down")
_RANGES = (("p_min", "p_max"), ("energy_min", "energy_max"))


def profiles(device: Device, steps: int) -> Profiles:
    """Each field that the device has by step."""
    values = ((field.name, getattr(device, field.name)) for field in declared(type(device)) if field.per_step)
    return {name: per_step(value, steps) for name, value in values if value is not None}


def with_values(device: D, values: Profiles) -> D:
    """A field that may be one number for all steps is kept as one, if it is."""
    changes: dict[str, Any] = {}
    for field in declared(type(device)):
        if (row := values.get(field.name)) is not None:
            same = field.per_step == "may" and (row == row[0]).all()
            changes[field.name] = float(row[0]) if same else tuple(row.tolist())
    return replace(device, **changes)  # type: ignore[type-var]


def changed(device: D, given: Profiles, out: NDArray[np.bool_]) -> D:
    """`given` holds NaN where a field stays. Limits that are not given follow those that are."""
    if not out.any() and all(np.isnan(row).all() for row in given.values()):
        return device
    old = profiles(device, len(out))
    new = old | {name: np.where(np.isnan(row), old.get(name, 0.0), row) for name, row in given.items()}
    free = {name: np.isnan(given[name]) if name in given else np.True_ for name in new}
    if isinstance(device, Load):
        _follow_forecast(device, old, new, free)
    else:
        _keep_ranges(old, new, free)
    new |= {name: np.where(out, 0.0, new[name]) for name in _ZERO_WHILE_OUT if name in new}
    return with_values(device, new)


def _follow_forecast(load: Load, old: Profiles, new: Profiles, free: dict[str, Any]) -> None:
    """`p_min` rises with the demand, and falls only where it must.

    How far a load may shift stays as it is. If that shrank with the demand, what was planned to be repaid at
    the last steps could not be.
    """
    if "p_min" in new:
        before, after = old["forecast"], new["forecast"]
        least = np.maximum(old["p_min"], following("p_min", old["p_min"], before, after))
        least = np.where(free["p_min"], least, new["p_min"])
        new["p_min"] = np.minimum(least, np.minimum(after, load.p_max))


def following(name: str, values: Floats, before: Floats, after: Floats) -> Floats:
    """A load's `p_min`, `shift_up` or `shift_down` once its forecast has changed."""
    ratio = np.divide(after, before, out=np.ones(len(after)), where=np.abs(before) > 1e-12)
    if name != "p_min":
        return np.where(after == before, values, np.round(values * np.abs(ratio), 9))
    return np.where(after == before, values, np.where(values == before, after, np.round(values * ratio, 9)))


def _keep_ranges(old: Profiles, new: Profiles, free: dict[str, Any]) -> None:
    """A new limit pushes the other one along, and a unit that must run at all that it has still must."""
    for low, high in _RANGES:
        if low in new:
            must_run = (old[low] == old[high]) & (old[high] != 0)
            least = np.where(must_run, new[high], np.minimum(new[low], new[high]))
            new[low] = np.where(free[low], least, new[low])
            new[high] = np.maximum(new[high], new[low])
