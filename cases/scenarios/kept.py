"""The devices that a scenario takes over as they are: storage, links, and generators with profiles.

A scenario is feasible because one operating point can be held at every step. So a limit that would
forbid that, such as the energy that a store must end with, is relaxed.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from deeds.cases.model.problem import Device, Generator, Link, Problem, Storage
from deeds.cases.remarks import notify, some

D = TypeVar("D", bound=Device)
Ranged = TypeVar("Ranged", Generator, Link)


def has_profile(device: Device) -> bool:
    return device.at(0) is not device


def needs_continuous(case: Problem) -> bool:
    return bool(case.storage or case.links or any(map(has_profile, case.generators)))


def with_kept_devices(case: Problem, horizon: int) -> Problem:
    """The case with its devices' profiles cut or repeated to the horizon. Its loads are left as they are."""
    generators, links = [_over(g, horizon) for g in case.generators], [_over(x, horizon) for x in case.links]
    storage = [_over(store, horizon) for store in case.storage]
    kept = replace(
        case,
        generators=tuple(map(_holdable, generators)),
        storage=tuple(_free_to_idle(store, horizon * case.step_minutes / 60) for store in storage),
        links=tuple(map(_holdable, links)),
    )
    pairs = zip([*generators, *storage, *links], [*kept.generators, *kept.storage, *kept.links], strict=True)
    if relaxed := [new.id for old, new in pairs if old != new]:
        notify(f"lower limits are relaxed, so that every scenario is feasible: {some(relaxed)}")
    return kept


def held(device: Ranged) -> Ranged:
    """In one step, with the range that is open at every step."""
    return replace(device.at(0), p_min=float(np.max(device.p_min)), p_max=float(np.min(device.p_max)))


def _over(device: D, horizon: int) -> D:
    return device.with_profiles(lambda values: tuple(np.resize(values, horizon).tolist()))


def _holdable(device: Ranged) -> Ranged:
    return replace(device, p_min=_at_most(device.p_min, float(np.min(device.p_max))))


def _free_to_idle(store: Storage, hours: float) -> Storage:
    room = float(np.min(store.energy_max))
    initial = store.energy_initial if store.cyclic else min(store.energy_initial, room)
    if store.cyclic:
        left = 0.0 if store.standing_loss else room
    else:
        left = min(initial, initial * (1 - store.standing_loss) ** hours)
    limits = {name: _at_most(getattr(store, name), left) for name in ("energy_min", "energy_final")}
    return replace(store, energy_initial=initial, **limits)


def _at_most(value: Any, top: float) -> Any:
    return tuple(min(entry, top) for entry in value) if isinstance(value, tuple) else min(value, top)
