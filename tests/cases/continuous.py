"""The continuous optimum of a one-step convex problem, and PYPOWER's for a case, to compare readers by."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

from deeds.cases.model.network import islands
from deeds.cases.model.problem import Link, Load

FAR_MW = 1e5
"""Stands for no limit. Tangents further out would lose their digits."""


def share(unit, bus):
    if isinstance(unit, Link):
        return (1 - unit.loss_factor) * (bus == unit.to_bus) - (bus == unit.from_bus)
    return unit.bus == bus


def network_rows(problem, units):
    """Over each unit's injection and then its cost: the balances, and the flows with their limits."""
    balances, flows, room = [], [], []
    for island in islands(problem):
        at = np.array([[share(unit, bus) for unit in units] for bus in island.buses], dtype=float)
        balances.append(np.append(at.sum(axis=0), np.zeros(len(units))))
        for line, ptdf, shift in zip(island.lines, island.ptdf @ at, island.shift_flows, strict=True):
            for sign, most in ((1, line.upper - shift), (-1, shift - line.lower)):
                if np.isfinite(most):
                    flows.append(np.append(sign * ptdf, np.zeros(len(units))))
                    room.append(most)
    return balances, flows, room


def continuous_cost(problem):
    """Minus the best welfare, or None if infeasible. Tangents close in on each cost curve."""
    loads = [*problem.loads, *(Load(x.id, x.to_bus, (x.loss_fixed,)) for x in problem.links)]
    units = [*problem.generators, *problem.links, *loads]
    count, first_load = len(units), len(units) - len(loads)
    bounds = [(max(unit.p_min, -FAR_MW), min(unit.p_max, FAR_MW)) for unit in units[:first_load]]
    bounds += [(-load.upper[0], -load.lower[0]) for load in loads]
    balances, flows, room = network_rows(problem, units)

    def cost(i, p):
        if isinstance(units[i], Link):
            return units[i].linear * p
        return float(units[i].cost(p) if i < first_load else -units[i].utility(-p))

    def add_tangent(i, p):
        h = 1e-4 * max(1, abs(p) / 10)
        slope = (cost(i, p + h) - cost(i, p - h)) / (2 * h)
        flows.append(np.zeros(2 * count))
        flows[-1][[i, count + i]] = slope, -1
        room.append(slope * p - cost(i, p))

    for i, unit in enumerate(units):
        middles = [(a + b) / 2 for (a, _), (b, _) in pairwise(getattr(unit, "piecewise", ()))]
        for p in middles or set(bounds[i]):
            add_tangent(i, p)
    for _ in range(60):
        objective = np.repeat([0, 1], count)
        found = linprog(
            objective, flows, room, balances, [0] * len(balances), bounds + [(None, None)] * count
        )
        if found.status == 2:
            return None
        exact = np.array([cost(i, p) for i, p in enumerate(found.x[:count])])
        if exact.sum() - found.fun <= 1e-7 * max(1, abs(found.fun)):
            return exact.sum()
        for i in np.flatnonzero(exact - found.x[count:] > 1e-9):
            add_tangent(i, found.x[i])
    raise AssertionError("the tangents did not converge")


def pypower(routine, case):
    """Run `rundcopf` or `rundcpf` on a dict of matrices."""
    api = pytest.importorskip("pypower.api")
    arrays = {name: np.array(case[name], dtype=float) for name in ("bus", "gen", "branch", "gencost")}
    # With fewer columns PYPOWER takes the case for version 1, and drops its angle limits.
    arrays["gen"] = np.pad(arrays["gen"], ((0, 0), (0, max(0, 21 - arrays["gen"].shape[1]))))
    with warnings.catch_warnings(action="ignore"):
        found = getattr(api, routine)(
            {"version": "2", "baseMVA": float(np.squeeze(case["baseMVA"]))} | arrays,
            api.ppoption(VERBOSE=0, OUT_ALL=0),
        )
    return found if routine == "rundcopf" else found[0]
