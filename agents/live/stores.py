"""A store at the ends of a window: the energy that it must keep, and what the rest is worth."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deeds.cases.live.devices import with_values
from deeds.cases.model.problem import Floats, Problem, Storage, per_step
from deeds.protocol.messages.reports import StorageSchedule

_LEAST_KEPT = 1e-12
"""Stands in for a share of 0, which has no inverse."""


class Rates(NamedTuple):
    """By step, in MWh but for the share `kept`."""

    kept: Floats
    charge: Floats
    discharge: Floats
    inflow: Floats
    low: Floats
    high: Floats


def rates_of(store: Storage, problem: Problem) -> Rates:
    hours, low = problem.hours, per_step(store.energy_min, problem.horizon)
    low[-1] = max(low[-1], store.energy_final)
    return Rates(
        np.maximum((1 - store.standing_loss) ** hours, _LEAST_KEPT),
        hours * store.charge_efficiency * store.charge_max,
        hours / store.discharge_efficiency * store.discharge_max,
        hours * store.inflow,
        low,
        per_step(store.energy_max, problem.horizon),
    )


def viable_energy(rates: Rates, end: float | None = None, pace: float = 1.0) -> Floats:
    """[least or most, step]: the energy from which it can meet its later limits, and finish at `end`.

    With `pace`, it uses only that share of its power to do so, where its limits leave it the choice.
    """
    kept, charge, discharge, inflow, low, high = (column.tolist() for column in rates)
    if end is not None:
        low[-1] = high[-1] = end
    for t in range(len(low) - 1, 0, -1):
        least, most = (
            (low[t] - pace * charge[t] - inflow[t]) / kept[t],
            (high[t] + pace * discharge[t]) / kept[t],
        )
        floor, ceiling = low[t - 1], high[t - 1]
        low[t - 1], high[t - 1] = min(max(least, floor), ceiling), min(max(most, floor), ceiling)
    return np.array([low, high]) if pace == 1 else np.clip([low, high], *viable_energy(rates, end))


def cyclic_range(rates: Rates) -> tuple[float, float]:
    """Of the energy with which it can both start and end. The first is the greater if there is none."""
    least, most, left = -math.inf, math.inf, np.cumprod(np.append(1.0, rates.kept[::-1]))[::-1]
    if left[0] < 1:  # It ends no fuller than where the horizon's losses equal all that it can take in.
        least, most = np.array([-rates.discharge, rates.charge + rates.inflow]) @ left[1:] / (1 - left[0])
    low, high = viable_energy(rates)[:, 0]
    least = max(least, (low - rates.charge[0] - rates.inflow[0]) / rates.kept[0])
    most = min(most, (high + rates.discharge[0]) / rates.kept[0])
    ends = _reach(rates, least, most)[:, -1]
    return float(max(least, ends[0])), float(min(most, ends[1]))


def closed(store: Storage, window: Problem, start: float, end: Floats) -> tuple[Storage, Floats, float]:
    """From `start` MWh into the range `end`. Also by how many MWh it must miss its limits, and that range."""
    store = replace(store, cyclic=False, energy_initial=start, energy_final=-math.inf)
    rates = rates_of(store, window)
    reach = _reach(rates, start, start)
    low, high = np.minimum(rates.low, reach[1]), np.maximum(rates.high, reach[0])
    missed = np.maximum(rates.low - low, high - rates.high)
    least, most = np.clip(end, *reach[:, -1])
    low[-1], high[-1] = least if least > reach[0, -1] else low[-1], most if most < reach[1, -1] else high[-1]
    store = with_values(store, {"energy_min": low, "energy_max": high})
    return replace(store, energy_final=float(low[-1])), missed, max(end[0] - most, least - end[1], 0.0)


def energy_value(store: Storage, prices: Floats, fill: float) -> float:
    """What a stored MWh is worth: between buying and selling it at a usual price, lower in a fuller store."""
    price = prices.mean() + (0.5 - fill) * prices.std()
    sold = (price - np.mean(store.linear)) * store.discharge_efficiency
    bought = (price + np.mean(store.charge_linear)) / store.charge_efficiency
    return max(float((bought + sold) / 2 if np.any(store.charge_max) else sold), 0.0)


def with_value(store: Storage, window: Problem, value: float) -> Storage:
    """Each MWh left at the end earns `value`, weighted. That energy is linear in what the store does."""
    kept = rates_of(store, window).kept
    worth = value * np.cumprod(np.append(1.0, kept[:0:-1]))[::-1] * window.hours / window.weights
    costs = {
        "charge_linear": store.charge_linear - worth * store.charge_efficiency,
        "linear": store.linear + worth / store.discharge_efficiency,
        "spill_cost": store.spill_cost + worth,
    }
    return with_values(store, costs)


def nearest(store: Storage, window: Problem, wanted: StorageSchedule) -> StorageSchedule:
    """Step by step, the nearest use that its own constraints allow."""
    rates, hours, level = rates_of(store, window), window.hours, store.energy_initial
    into, out_of = hours * store.charge_efficiency, hours / store.discharge_efficiency
    charge = np.minimum(wanted.charge * into, rates.charge)
    discharge = np.minimum(wanted.discharge * out_of, rates.discharge)
    spill = np.minimum(0.0 if wanted.spill is None else wanted.spill * hours, rates.inflow)
    energy = np.empty(window.horizon)
    for t, (least, most) in enumerate(viable_energy(rates).T):
        idle = rates.kept[t] * level + rates.inflow[t]
        planned = idle + charge[t] - discharge[t] - spill[t]
        energy[t] = level = min(max(planned, least), most)
        if level != planned:
            charge[t], spill[t] = max(level - idle, 0.0), min(max(idle - level, 0.0), rates.inflow[t])
            discharge[t] = max(idle - level - spill[t], 0.0)
    return StorageSchedule(
        charge=charge / into,
        discharge=discharge / out_of,
        energy=energy,
        spill=spill / hours if np.any(store.inflow) else None,
    )


def _reach(rates: Rates, least: float, most: float) -> Floats:
    """[least or most, step]: the energy that it can reach, within its limits or else nearest to them."""
    found = []
    for kept, charge, discharge, inflow, low, high in zip(
        *(column.tolist() for column in rates), strict=True
    ):
        least, most = kept * least - discharge, kept * most + charge + inflow
        least, most = min(max(least, low), most), max(min(most, high), least)
        found.append((least, most))
    return np.array(found).T
