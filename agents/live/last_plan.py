"""Follows the last plan without a solve. Each device keeps its own constraints; balance may suffer."""

from typing import Any

import numpy as np

from deeds.agents.context import Dispatch, Outcome
from deeds.agents.live import generators, loads, stores
from deeds.agents.live.carried import Carried
from deeds.agents.live.window import Window
from deeds.cases.model.problem import KINDS, Device, Generator, Link, Load, Problem, Storage, per_step
from deeds.protocol.messages.reports import StorageSchedule


def follow(window: Window, carried: Carried, *, is_running: bool) -> Outcome:
    """`is_running` is whether the last plan covers the window. Past its end, generators hold their output."""
    own, last, steps = window.posed, carried.last, window.posed.horizon
    plan, entries = carried.plan(steps), []
    for kind in KINDS:
        for device in getattr(own, kind.key):
            wanted = plan[kind.key][device.id] if is_running else _idle(device, own)
            is_exact = is_running and window.report.is_unchanged
            entries.append(wanted if is_exact else _nearest(device, own, wanted))
    shortage = carried.moved(last.shortage, steps) if is_running and last.shortage is not None else None
    prices = None if last.prices is None else carried.moved(last.prices, steps)
    return Outcome(None, dispatch=Dispatch(entries, shortage), prices=prices)


def _idle(device: Device, own: Problem) -> Any:
    nothing = np.zeros(own.horizon)
    if isinstance(device, Generator):
        return per_step(device.initial or 0.0, own.horizon)
    if isinstance(device, Storage):
        return StorageSchedule(charge=nothing, discharge=nothing, energy=nothing)
    return device.demand if isinstance(device, Load) else nothing


def _nearest(device: Device, own: Problem, wanted: Any) -> Any:
    if isinstance(device, Generator):
        return generators.nearest(device, own, wanted)
    if isinstance(device, Load):
        return loads.nearest(device, own, wanted)
    if isinstance(device, Storage):
        return stores.nearest(device, own, wanted)
    assert isinstance(device, Link)
    return np.clip(wanted, device.p_min, device.p_max)
