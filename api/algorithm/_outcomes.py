"""Checks what a bus hands back: its shape, and the constraints of the bus's own devices."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from deeds.agents.context import Dispatch
from deeds.algorithm._definition import Outcome
from deeds.algorithm._messages import MisuseError
from deeds.analysis.excesses import device_faults
from deeds.analysis.result import Schedule
from deeds.cases.model.problem import KINDS, Device, Floats, Problem, Storage
from deeds.cases.remarks import quoted
from deeds.protocol.messages.reports import StorageSchedule


def require_sound(outcome: object) -> None:
    if not isinstance(outcome, Outcome):
        raise MisuseError(f"solve must return a deeds.algorithm.Outcome, not {type(outcome).__name__}")
    if outcome.status not in (None, "optimal", "infeasible"):
        raise MisuseError(f"Outcome.status is 'optimal', 'infeasible' or None, not {quoted(outcome.status)}")
    if outcome.status == "infeasible" and outcome.schedule is not None:
        raise MisuseError("an Outcome that is infeasible cannot have a schedule")
    for name, value in (("bound", outcome.bound), ("overload_cost", outcome.overload_cost)):
        if (value is not None or name != "bound") and (not isinstance(value, Real) or math.isnan(value)):
            raise MisuseError(f"Outcome.{name} must be a number, not {quoted(value)}")


def dispatch_of(outcome: Outcome, own: Problem) -> Dispatch | None:
    if (schedule := outcome.schedule) is None:
        return None
    if not isinstance(schedule, Mapping):
        raise MisuseError(f"Outcome.schedule must be a dict by device, not {type(schedule).__name__}")
    devices = set(own.devices)
    if strangers := [key for key in schedule if key not in devices]:
        name = f"{key.noun} {key.id}" if isinstance(key := strangers[0], Device) else quoted(key)
        raise MisuseError(f"the keys of Outcome.schedule must be the objects in bus.own.devices, not {name}")
    shortage = None if outcome.shortage is None else series(outcome.shortage, "Outcome.shortage", own)
    if shortage is not None and shortage.any() and not own.shortage_price:
        raise MisuseError("Outcome.shortage needs a problem with a shortage_price")
    entries = [_entry(device, schedule.get(device), own) for device in own.devices]
    return Dispatch(entries, shortage if own.shortage_price else None)


def faults_of(dispatch: Dispatch, own: Problem) -> list[str]:
    """A gatherer that holds no device could not find these."""
    values = {
        device: {key: mw for key, mw in vars(entry).items() if mw is not None}
        if isinstance(entry, StorageSchedule)
        else entry
        for device, entry in zip(own.devices, dispatch.devices, strict=True)
    }
    tables: dict[str, Any] = {k.key: {d.id: values[d] for d in getattr(own, k.key)} for k in KINDS}
    return device_faults(own, Schedule(**tables))


def series(values: Any, what: str, own: Problem) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise MisuseError(f"{what} must be a number for each step, not {quoted(values)}") from None
    if array.shape != (own.horizon,):
        raise MisuseError(f"{what} has the shape {array.shape}, not ({own.horizon},): a value for each step")
    if not np.isfinite(array).all():
        step = int(np.isfinite(array).argmin())
        raise MisuseError(f"{what} is {array[step]} at step {step + 1}")
    return array


def _entry(device: Device, given: object, own: Problem) -> Floats | StorageSchedule:
    what = f"the schedule of {device.noun} {device.id}"
    if given is None:
        raise MisuseError(f"Outcome.schedule lacks {device.noun} {device.id}")
    if not isinstance(device, Storage):
        return series(given, what, own)
    if not isinstance(given, StorageSchedule):
        raise MisuseError(f"{what} must be a StorageSchedule, not {type(given).__name__}")
    known = {key: mw for key, mw in vars(given).items() if mw is not None or key != "spill"}
    return StorageSchedule(**{key: series(mw, f"{key} in {what}", own) for key, mw in known.items()})
