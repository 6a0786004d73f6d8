"""One dispatch on the grid that meets every limit of a single step, near the cheapest.

It is the witness on which scenarios are built. This prepares input; no solver of DEEDS uses it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from deeds.cases.errors import InputError
from deeds.cases.model.grid import balance_levels, level_at_least, level_at_most, megawatts
from deeds.cases.model.network import island_buses, islands
from deeds.cases.model.problem import TOLERANCE_MW, Generator, Problem

_SEGMENTS = 8
_NODES = 2000


@dataclass(frozen=True)
class OperatingPoint:
    generators: dict[str, float]
    loads: dict[str, float]
    price: float
    """What a further MW costs by the merit order. Always positive."""


def operating_point(problem: Problem) -> OperatingPoint:
    """For the first step, without ramps and zones. Loads must be on the grid.

    A load with a `p_min` stays as near its forecast as the network allows, on either side.
    """
    # HiGHS may pass a limit by its own tolerance; a margin makes up for that.
    for margin in (0, 1e-3, 0.1):
        point = _solve(problem, margin)
        if _within_line_limits(problem, point):
            return point
    raise InputError(f"found no dispatch of {problem.name} that keeps its line limits to {TOLERANCE_MW:g} MW")


class _Model:
    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.ranges: list[tuple[float, float]] = []
        self.entries: list[tuple[int, int, float]] = []

    def column(self, low: float, high: float, cost: float = 0, *, whole: bool = False) -> int:
        self.columns.append((low, high, cost, whole))
        return len(self.columns) - 1

    def row(self, terms: list[tuple[int, float]], low: float, high: float) -> None:
        self.entries += [(len(self.ranges), column, weight) for column, weight in terms]
        self.ranges.append((low, high))

    def solve(self, name: str) -> list[float]:
        low, high, cost, whole = np.array(self.columns).T
        rows, columns, weights = np.array(self.entries).reshape(-1, 3).T
        shape = len(self.ranges), len(self.columns)
        matrix = sparse.csr_array((weights, (rows.astype(np.int32), columns.astype(np.int32))), shape)
        # A node limit, unlike a time limit, gives the same answer on every run.
        found = milp(
            cost,
            constraints=LinearConstraint(matrix, *np.array(self.ranges).T),
            integrality=whole,
            bounds=Bounds(low, high),
            options={"mip_rel_gap": 0.02, "node_limit": _NODES},
        )
        if found.x is None:
            raise InputError(
                f"found no dispatch of {name} within its generator and line limits, even with the loads "
                "shed or raised, so there is no feasible scenario to draw"
            )
        return list(found.x)


def _segments(generator: Generator) -> list[tuple[float, float]]:
    """The (MW, marginal cost) of each stretch of the range."""
    edges = np.linspace(generator.p_min, generator.p_max, _SEGMENTS + 1)
    width = (generator.p_max - generator.p_min) / _SEGMENTS
    return [] if generator.fixed else [(width, rise / width) for rise in np.diff(generator.cost(edges))]


def _price(problem: Problem) -> float:
    offers = sorted((slope, mw) for g in problem.generators for mw, slope in _segments(g) if slope > 0)
    free = sum(mw for g in problem.generators for mw, slope in _segments(g) if slope <= 0)
    wanted = sum(load.forecast[0] for load in problem.loads) - sum(g.p_min for g in problem.generators) - free
    supplied = np.cumsum([mw for _, mw in offers])
    return float(offers[min(int(np.searchsorted(supplied, wanted)), len(offers) - 1)][0]) if offers else 1.0


def _solve(problem: Problem, margin: float) -> OperatingPoint:
    """Power is in levels, and cost in units of the price."""
    model, step, price = _Model(), problem.step_mw, _price(problem)
    injected: dict[int, list[tuple[int, float]]] = {bus: [] for bus in problem.buses}
    fixed = dict.fromkeys(problem.buses, 0.0)
    outputs, served, dearest = {}, {}, 1.0
    for g in problem.generators:
        if g.fixed:
            fixed[g.bus] += g.p_min
            continue
        outputs[g.id] = model.column(
            int(level_at_least(g.p_min, step)), int(level_at_most(g.p_max, step)), whole=True
        )
        parts = [(model.column(0, mw / step, slope / price), -1.0) for mw, slope in _segments(g)]
        model.row([(outputs[g.id], 1), *parts], g.p_min / step, g.p_min / step)
        injected[g.bus].append((outputs[g.id], 1))
        dearest = max(dearest, *(abs(slope) / price for _, slope in _segments(g)))
    flexible = sum(load.forecast[0] for load in problem.loads if load.p_min is not None)
    # Loads may grow enough to take up what the generators must produce.
    growth = math.ceil(1 + sum(max(g.p_min, 0) for g in problem.generators) / max(flexible, step))
    for load in problem.loads:
        fixed[load.bus] -= load.forecast[0]
        if load.p_min is not None:
            size = round(load.forecast[0] / step)
            served[load.id] = [
                model.column(0, most, 3 * dearest, whole=True) for most in (size, size * growth)
            ]
            injected[load.bus] += zip(served[load.id], (1.0, -1.0), strict=True)
    _add_network(model, problem, injected, fixed, margin)
    x = np.round(model.solve(problem.name))
    return OperatingPoint(
        {g.id: g.p_min if g.fixed else float(megawatts(x[outputs[g.id]], step)) for g in problem.generators},
        {
            load.id: float(
                megawatts(round(load.forecast[0] / step) + np.diff(x[served.get(load.id, [0, 0])])[0], step)
            )
            for load in problem.loads
        },
        price,
    )


def _add_network(
    model: _Model,
    problem: Problem,
    injected: dict[int, list[tuple[int, float]]],
    fixed: dict[int, float],
    margin: float,
) -> None:
    step = problem.step_mw
    angle: dict[int, int] = {}
    for buses in island_buses(problem):
        angle |= {bus: model.column(-math.inf, math.inf) for bus in buses[1:]} | {
            buses[0]: model.column(0, 0)
        }
        # What the grid leaves unbalanced falls to the reference bus.
        total = sum(fixed[bus] for bus in buses)
        fixed[buses[0]] -= total + step * int(balance_levels(total, step))
    for line in problem.lines:
        room = min(margin, (line.upper - line.lower) / step / 2)
        flow = model.column(line.lower / step + room, line.upper / step - room)
        shift = -problem.base_mva * math.radians(line.shift_degrees) / step
        model.row([(flow, line.reactance), (angle[line.from_bus], -1), (angle[line.to_bus], 1)], shift, shift)
        injected[line.from_bus].append((flow, -1))
        injected[line.to_bus].append((flow, 1))
    for bus, terms in injected.items():
        model.row(terms, -fixed[bus] / step, -fixed[bus] / step)


def _within_line_limits(problem: Problem, point: OperatingPoint) -> bool:
    injection = dict.fromkeys(problem.buses, 0.0)
    for generator in problem.generators:
        injection[generator.bus] += point.generators[generator.id]
    for load in problem.loads:
        injection[load.bus] -= point.loads[load.id]
    for island in islands(problem):
        flows = island.flows(np.array([[injection[bus]] for bus in island.buses]))[:, 0]
        excess = [
            max(line.lower - flow, flow - line.upper) for line, flow in zip(island.lines, flows, strict=True)
        ]
        unbalanced = abs(sum(injection[bus] for bus in island.buses)) - problem.step_mw / 2
        if max([unbalanced, *excess]) > TOLERANCE_MW / 10:
            return False
    return True
