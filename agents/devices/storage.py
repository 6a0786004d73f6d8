"""A store: charge, discharge, energy and spill, with an equality for each step's energy."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from deeds.agents.devices.formulation import Formulation, by_step, reach
from deeds.cases.model.problem import Floats, Problem, Storage, per_step
from deeds.protocol.messages.reports import StorageSchedule

CHARGE, DISCHARGE, ENERGY, SPILL = range(4)
NOISE_MW = 1e-7
"""An interior point leaves this much on a variable that should be 0."""


def formulate(store: Storage, problem: Problem) -> Formulation:
    horizon, hours = problem.horizon, problem.hours
    limits = (store.charge_max, store.discharge_max, store.energy_max, store.inflow)
    upper, lower = np.array([per_step(limit, horizon) for limit in limits]), np.zeros((4, horizon))
    lower[ENERGY] = store.energy_min
    lower[ENERGY, -1] = max(lower[ENERGY, -1], store.energy_final)
    kept, steps = (1 - store.standing_loss) ** hours, np.arange(horizon)
    stored, drawn = hours * store.charge_efficiency, hours / store.discharge_efficiency
    right = hours * upper[SPILL]
    _require_reach(
        store, lower[ENERGY], upper[ENERGY], kept, -drawn * upper[DISCHARGE], right + stored * upper[CHARGE]
    )
    if not store.cyclic:
        right[0], kept[0] = right[0] + kept[0] * store.energy_initial, 0.0
    terms = [(CHARGE, steps, -stored), (DISCHARGE, steps, drawn), (SPILL, steps, hours)]
    terms += [(ENERGY, steps, np.ones(horizon)), (ENERGY, np.roll(steps, 1), -kept)]
    prices = np.array(
        [per_step(price, horizon) for price in (store.charge_linear, store.linear, 0, store.spill_cost)]
    )
    return Formulation(
        lower=lower,
        upper=upper,
        linear=problem.weights * prices,
        curvature=np.zeros((4, horizon)),
        injects=np.array([-1.0, 1.0, 0.0, 0.0]),
        base=np.zeros(horizon),
        equalities=by_step(horizon, terms, right),
    )


def _require_reach(
    store: Storage, low: Floats, high: Floats, kept: Floats, fall: Floats, rise: Floats
) -> None:
    start, text = (store.energy_initial, store.energy_initial), "cannot keep its energy within its limits"
    if store.cyclic:
        start, left = (-np.inf, np.inf), np.cumprod(np.append(1.0, kept[::-1]))[::-1]
        if left[0] < 1:  # It ends no fuller than where a cycle's losses equal all that it can take in.
            start = left[1:] @ fall / (1 - left[0]), left[1:] @ rise / (1 - left[0])
        lows, highs = reach(start, low, high, kept, fall, rise, text, "MWh")
        start = lows[-1], highs[-1]
    reach(start, low, high, kept, fall, rise, text, "MWh")


def is_lossy(store: Storage) -> bool:
    return store.charge_efficiency * store.discharge_efficiency < 1


def does_both(x: Floats) -> NDArray[np.bool_]:
    """By step, whether the store charges and discharges at once."""
    return np.asarray(np.minimum(x[CHARGE], x[DISCHARGE]) > NOISE_MW)


def one_way(store: Storage, formulation: Formulation, x: Floats, steps: NDArray[np.bool_]) -> Formulation:
    """At these steps it may only charge, or only discharge: whichever moves its energy as `x` does."""
    fills = x[CHARGE] * store.charge_efficiency > x[DISCHARGE] / store.discharge_efficiency
    upper = formulation.upper.copy()
    upper[DISCHARGE, steps & fills] = upper[CHARGE, steps & ~fills] = 0.0
    return replace(formulation, upper=upper)


def schedule(store: Storage, x: Floats, injection: Floats) -> StorageSchedule:
    """Charge and discharge at one step cancel where that loses neither energy nor money."""
    is_free = (np.add(store.linear, store.charge_linear) >= 0) & (not is_lossy(store))
    both = np.minimum(x[CHARGE], x[DISCHARGE]) * (is_free | ~does_both(x))
    spill = x[SPILL] if np.any(store.inflow) else None
    return StorageSchedule(
        charge=x[CHARGE] - both, discharge=x[DISCHARGE] - both, energy=x[ENERGY], spill=spill
    )


def money(store: Storage, used: StorageSchedule) -> tuple[Floats, float]:
    spilling = 0.0 if used.spill is None else used.spill * store.spill_cost
    return used.discharge * store.linear + used.charge * store.charge_linear + spilling, 0.0
