"""One dispatch that meets every limit of a single step, near the cheapest.

It is the witness on which scenarios are built. This prepares input; no solver of DEEDS uses it.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from deeds.cases.errors import InputError
from deeds.cases.model.grid import balance_levels, level_at_least, level_at_most, megawatts
from deeds.cases.model.network import island_buses, islands
from deeds.cases.model.problem import TOLERANCE_MW, Generator, Line, Problem

_SEGMENTS = 8
_NODES = 2000
_OUTAGES_AT_ONCE = 3


@dataclass(frozen=True)
class OperatingPoint:
    generators: dict[str, float]
    loads: dict[str, float]
    links: dict[str, float]
    price: float
    """What a further MW costs by the merit order. Always positive."""


def operating_point(problem: Problem, free: Collection[str] = ()) -> OperatingPoint:
    """For the first step, without ramps and zones. Loads, and all generators but the `free`, are on the grid.

    A load with a `p_min` stays as near its forecast as the network allows, on either side.
    """
    outages: list[str] = []
    # HiGHS may pass a limit by its own tolerance; a margin makes up for that.
    for margin in (0, 1e-3, 0.1):
        while excesses := _excesses(problem, point := _solve(problem, free, outages, margin)):
            # An outage needs a copy of the network, so it enters only once it is violated.
            if not (new := [name for name in excesses if name is not None and name not in outages]):
                break
            outages += sorted(new, key=excesses.__getitem__)[-_OUTAGES_AT_ONCE:]
        else:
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
        return list(np.clip(np.where(whole, np.round(found.x), found.x), low, high))


def _segments(generator: Generator) -> list[tuple[float, float]]:
    """The (MW, marginal cost) of each stretch of the range."""
    least, most = generator.extent
    edges, width = np.linspace(least, most, _SEGMENTS + 1), (most - least) / _SEGMENTS
    return [] if generator.fixed else [(width, rise / width) for rise in np.diff(generator.cost(edges))]


def _price(problem: Problem) -> float:
    offers = sorted((slope, mw) for g in problem.generators for mw, slope in _segments(g) if slope > 0)
    free = sum(mw for g in problem.generators for mw, slope in _segments(g) if slope <= 0)
    wanted = (
        sum(load.forecast[0] for load in problem.loads) - sum(g.extent[0] for g in problem.generators) - free
    )
    supplied = np.cumsum([mw for _, mw in offers])
    return float(offers[min(int(np.searchsorted(supplied, wanted)), len(offers) - 1)][0]) if offers else 1.0


def _solve(problem: Problem, free: Collection[str], outages: list[str], margin: float) -> OperatingPoint:
    """Power is in levels, and cost in units of the price."""
    model, step, price = _Model(), problem.step_mw, _price(problem)
    injected: dict[int, list[tuple[int, float]]] = {bus: [] for bus in problem.buses}
    fixed = dict.fromkeys(problem.buses, 0.0)
    outputs, served, dearest = {}, {}, 1.0
    for g in problem.generators:
        least, most = g.extent
        if g.fixed:
            fixed[g.bus] += least
            continue
        if g.id in free:
            outputs[g.id] = model.column(least / step, most / step)
        else:
            levels = int(level_at_least(least, step)), int(level_at_most(most, step))
            outputs[g.id] = model.column(*levels, whole=True)
        parts = [(model.column(0, mw / step, slope / price), -1.0) for mw, slope in _segments(g)]
        model.row([(outputs[g.id], 1), *parts], least / step, least / step)
        injected[g.bus].append((outputs[g.id], 1))
        dearest = max(dearest, *(abs(slope) / price for _, slope in _segments(g)))
    flexible = sum(load.forecast[0] for load in problem.loads if load.p_min is not None)
    # Loads may grow enough to take up what the generators must produce.
    growth = math.ceil(1 + sum(max(g.extent[0], 0) for g in problem.generators) / max(flexible, step))
    for load in problem.loads:
        fixed[load.bus] -= load.forecast[0]
        if load.p_min is not None:
            size = round(load.forecast[0] / step)
            served[load.id] = [
                model.column(0, most, 3 * dearest, whole=not problem.continuous)
                for most in (size, size * growth)
            ]
            injected[load.bus] += zip(served[load.id], (1.0, -1.0), strict=True)
    sent = {}
    for link in problem.links:
        ends = np.array([link.p_min, link.p_max]) / step
        sent[link.id] = model.column(ends[0], ends[1], float(np.divide(link.linear, price)))
        injected[link.from_bus].append((sent[link.id], -1))
        injected[link.to_bus].append((sent[link.id], 1 - link.loss_factor))
        fixed[link.to_bus] -= link.loss_fixed
    for buses in () if problem.continuous else island_buses(problem):
        # What the grid leaves unbalanced falls to the reference bus.
        total = sum(fixed[bus] for bus in buses)
        fixed[buses[0]] -= total + step * int(balance_levels(total, step))
    for network in (problem, *(_after_outage(problem, name) for name in outages)):
        _add_network(model, network, {bus: [*terms] for bus, terms in injected.items()}, fixed, margin)
    x = model.solve(problem.name)
    change = {name: x[more] - x[less] for name, (less, more) in served.items()}
    return OperatingPoint(
        {
            g.id: g.extent[0] if g.fixed else float(megawatts(x[outputs[g.id]], step))
            for g in problem.generators
        },
        {
            d.id: float(megawatts(round(d.forecast[0] / step) + change.get(d.id, 0), step))
            for d in problem.loads
        },
        {name: float(megawatts(x[column], step)) for name, column in sent.items()},
        price,
    )


def _after_outage(problem: Problem, name: str) -> Problem:
    lines = (
        Line(x.id, x.from_bus, x.to_bus, x.reactance, x.limit_after_outage, x.shift_degrees)
        for x in problem.lines
        if x.id != name
    )
    return replace(problem, lines=tuple(lines))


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
    for line in problem.lines:
        room = min(margin, (line.upper - line.lower) / step / 2)
        flow = model.column(line.lower / step + room, line.upper / step - room)
        shift = -problem.base_mva * math.radians(line.shift_degrees) / step
        model.row([(flow, line.reactance), (angle[line.from_bus], -1), (angle[line.to_bus], 1)], shift, shift)
        injected[line.from_bus].append((flow, -1))
        injected[line.to_bus].append((flow, 1))
    for bus, terms in injected.items():
        model.row(terms, -fixed[bus] / step, -fixed[bus] / step)


def _excesses(problem: Problem, point: OperatingPoint) -> dict[str | None, float]:
    """By outage, or None for the intact network: the most MW by which the point breaks a limit."""
    injection = dict.fromkeys(problem.buses, 0.0)
    for generator in problem.generators:
        injection[generator.bus] += point.generators[generator.id]
    for load in problem.loads:
        injection[load.bus] -= point.loads[load.id]
    for link in problem.links:
        injection[link.from_bus] -= point.links[link.id]
        injection[link.to_bus] += point.links[link.id] * (1 - link.loss_factor) - link.loss_fixed
    worst: dict[str | None, float] = {None: 0.0}
    rounding, outages = 0 if problem.continuous else problem.step_mw / 2, set(problem.contingencies)
    for island in islands(problem):
        flows = island.flows(np.array([[injection[bus]] for bus in island.buses]))[:, 0]
        excess = [
            max(line.lower - flow, flow - line.upper) for line, flow in zip(island.lines, flows, strict=True)
        ]
        worst[None] = max(worst[None], abs(sum(injection[bus] for bus in island.buses)) - rounding, *excess)
        limits = np.array([line.limit_after_outage for line in island.lines])
        for k, line in enumerate(island.lines):
            if line.id in outages:
                start, end = (island.ptdf[:, island.buses.index(bus)] for bus in (line.from_bus, line.to_bus))
                after = flows + (start - end) * flows[k] / (1 - start[k] + end[k])
                worst[line.id] = np.delete(np.abs(after) - limits, k).max()
    tolerance = TOLERANCE_MW * (10 if problem.continuous else 0.1)
    return {name: mw for name, mw in worst.items() if mw > tolerance}
