"""A unit on the MW grid as a convex device, and what its Lagrangian term loses by that."""

import numpy as np

from deeds.agents.backends.interface import Backend
from deeds.agents.backends.responses.arrays import Query
from deeds.agents.devices import generator, load
from deeds.agents.devices.formulation import Formulation, curve
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.priced.lattice import build_lattice
from deeds.agents.units import Unit
from deeds.cases.model.grid import SLACK_MW
from deeds.cases.model.problem import Floats, Generator, Problem
from deeds.protocol.messages.prices import Spacing


def relaxed(unit: Unit, own: Problem) -> Formulation:
    """Any output between the levels that it can reach, at the convex hull of each step's cost."""
    source, (low, high) = unit.source, unit.injection(np.arange(own.horizon), unit.reach)
    if not isinstance(source, Generator):
        return load.within(source, -high, -low, own)
    if source.convex:
        pieces = generator.cost_pieces(source, low, high, own.weights)
    else:
        pieces = _hull_pieces(unit, own.horizon)
    return generator.with_ramps(pieces, low, high, unit.ramp_up * unit.step_mw, unit.ramp_down * unit.step_mw)


def _hull_pieces(unit: Unit, horizon: int) -> Formulation:
    hulls = []
    for step in range(horizon):
        levels = unit.levels(step)
        hulls.append(_lower_hull(unit.injection(step, levels), -unit.welfare(step, levels)))
    count = max(hull.shape[1] for hull in hulls)
    padded = [np.pad(hull, ((0, 0), (0, count - hull.shape[1])), mode="edge") for hull in hulls]
    mw, cost = np.stack(padded, axis=2)
    widths = np.diff(mw, axis=0)
    slopes = np.diff(cost, axis=0) / np.where(widths > 0, widths, 1.0)

    def cost_at(output: Floats) -> Floats:
        return np.array([np.interp(p, *hull) for p, hull in zip(output, hulls, strict=True)])

    return curve(mw, lambda _: (slopes, np.zeros(1)), cost_at, np.ones(horizon))


def _lower_hull(mw: Floats, cost: Floats) -> Floats:
    """[MW or cost, vertex]. Of very many vertices, some spread over the range."""
    while (above := np.diff(np.diff(cost) / np.diff(mw)) <= 0).any():
        kept = np.concatenate([[True], ~above, [True]])
        mw, cost = mw[kept], cost[kept]
    if len(mw) <= PARAMETERS.hull_vertices:
        return np.array([mw, cost])
    after = mw.searchsorted(np.linspace(mw[0], mw[-1], PARAMETERS.hull_vertices // 2)).clip(1, len(mw) - 1)
    return np.array([mw, cost])[:, np.union1d(after - 1, after)]


def branching_candidate(unit: Unit, injection: Floats, prices: Floats) -> tuple[float, int, int]:
    """(score, step, level): where the relaxed unit is furthest, in money, from a level at its true cost.

    One branch keeps the levels up to this one, and the other those above it.
    """
    best = 0.0, 0, 0
    for step, output in enumerate(injection.tolist()):
        if len(levels := unit.levels(step)) > 1:
            mw, cost = unit.injection(step, levels), -unit.welfare(step, levels)
            below = int(np.clip(mw.searchsorted(output + SLACK_MW) - 1, 0, len(mw) - 2))
            distance = max(float(np.abs(mw - output).min()) - SLACK_MW, 0.0)
            above_hull = np.interp(output, mw, cost) - np.interp(output, *_lower_hull(mw, cost))
            score = above_hull + distance * (abs(prices[step]) + np.abs(cost).max() / (mw[-1] - mw[0]) * 1e-3)
            best = max(best, (float(score), step, levels.item(below)))
    return best


def least_net_costs(units: tuple[Unit, ...], prices: Floats, backend: Backend) -> Floats:
    """[unit]: the least cost less earnings over its trajectories on the grid, by dynamic programming."""
    horizon, free = len(prices), np.multiply.outer([-np.inf, np.inf], np.ones((len(units), len(prices))))
    query = Query(np.arange(horizon), (prices * units[0].step_mw)[None], [free], horizon)
    best = backend.respond(build_lattice(units, Spacing(stride=1), None), np.empty(0), np.empty(0), query)
    return np.asarray(-best.unit_best[0] - [prices @ unit.off_grid_mw for unit in units])
