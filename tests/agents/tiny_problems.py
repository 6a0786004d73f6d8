"""Seeded problems small enough for brute force, and a brute force that shares no logic with the solvers."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np

from deeds.cases.model.problem import Generator, Line, Load, Problem


def tiny_problem(seed, *, limits=True):
    """With islands, idle and crowded buses, off-grid and negative loads, zones, and one-way line limits."""
    rng = np.random.default_rng(seed)
    buses = (rng.permutation(20)[: rng.integers(1, 6)] + 1).tolist()
    horizon, step = int(rng.integers(1, 4)), float(rng.choice([1, 1, 0.5, 0.1]))
    ends = [(bus, buses[rng.integers(i)]) for i, bus in enumerate(buses) if i and rng.random() < 0.95]
    ends += [rng.choice(buses, 2, replace=False).tolist() for _ in range(rng.integers(len(buses)))]
    lines = [
        Line(f"l{i}", *pair, rng.uniform(0.05, 0.3), **_limits(rng, step, limits))
        for i, pair in enumerate(ends)
    ]
    generators = [_generator(rng, f"g{i}", int(rng.choice(buses)), step) for i in range(rng.integers(1, 4))]
    middle = sum(unit.p_min + unit.p_max for unit in generators) / 2
    count = int(rng.integers(1, 4))
    loads = [_load(rng, f"d{i}", int(rng.choice(buses)), middle / count, horizon, step) for i in range(count)]
    discount = tuple(rng.uniform(0.7, 1, horizon).tolist())
    return Problem(
        f"tiny-{seed}", horizon, discount, tuple(buses), tuple(lines), tuple(generators), tuple(loads), step
    )


def varying_problem(seed):
    """A tiny problem whose generators' limits and cost terms change by step, with costs per hour."""
    problem, rng = tiny_problem(seed), np.random.default_rng([seed, 1])

    def varied(unit):
        moves = rng.choice([-1, -0.4, 0, 0, 0, 1], (2, problem.horizon)) * problem.step_mw
        low = unit.p_min + moves[0]
        high = low if unit.fixed else np.maximum(unit.p_max + moves[1], low)
        linear, quadratic = rng.uniform([[-5], [0]], [[30], [2]], (2, problem.horizon))
        fields = {"p_min": low, "p_max": high, "linear": linear, "quadratic": quadratic}
        return replace(unit, **{name: tuple(values.tolist()) for name, values in fields.items()})

    generators = tuple(map(varied, problem.generators))
    return replace(problem, generators=generators, costs_per="hour", step_minutes=15)


def _limits(rng, step, limited):
    mw = rng.uniform(1, 5) * step
    kind = rng.choice(["limit", "limit", "flow_max", "flow_min", ""])
    return {kind: -mw / 2 if kind == "flow_min" else mw} if kind and limited else {}


def _generator(rng, name, bus, step):
    low = int(rng.integers(0, 3))
    high = low + int(rng.choice([0, 3, 4, 5, 5]))
    up, down = rng.choice([0, 1, 1.5, 2, 2, math.inf], 2) * step
    zone = rng.uniform(low, high)
    return Generator(
        name,
        bus,
        low * step,
        high * step,
        linear=rng.choice([10, rng.uniform(5, 30)]),
        quadratic=rng.choice([0, 1]),
        valve_amplitude=rng.choice([0, 8]) * step,
        valve_frequency=1 / step,
        ramp_up=up,
        ramp_down=down,
        initial=round((low + high) / 2) * step if rng.random() < 0.5 else None,
        prohibited=((zone * step, (zone + 1.7) * step),) if rng.random() < 0.3 else (),
    )


def _load(rng, name, bus, mw, horizon, step):
    if rng.random() < 0.35:
        return Load(name, bus, tuple((mw + rng.uniform(-1, 1, horizon) * step).tolist()))
    top = (round(mw / step) + rng.integers(0, 3, horizon)) * step
    least = top - rng.choice([0, 2, 3, 3], horizon) * step
    return Load(name, bus, tuple(top.tolist()), tuple(least.tolist()), alpha=2.0, beta=rng.uniform(10, 50))


def brute_force(problem):
    """The best welfare of any valid schedule, or None."""
    generators = problem.generators
    best = {tuple(unit.initial for unit in generators): 0.0}
    hours = problem.step_minutes / 60 if problem.costs_per == "hour" else 1
    for step, discount in enumerate(problem.discount):
        reached = {}
        for outputs, gain in _dispatches(problem, step).items():
            earlier = [
                welfare for before, welfare in best.items() if _ramps_hold(generators, before, outputs)
            ]
            if earlier:
                reached[outputs] = max(earlier) + discount * hours * gain
        best = reached
    return max(best.values(), default=None)


def _ramps_hold(generators, before, after):
    return all(
        a is None or -unit.ramp_down - 1e-9 <= b - a <= unit.ramp_up + 1e-9
        for unit, a, b in zip(generators, before, after, strict=True)
    )


def _choices(low, high, step, fixed):
    return [low] if fixed else [k * step for k in range(-20, 40) if low - 1e-9 <= k * step <= high + 1e-9]


def _dispatches(problem, step):
    """For each set of outputs that one step allows, its best welfare."""
    generators, loads = [unit.at(step) for unit in problem.generators], problem.loads
    outputs = [
        [
            mw
            for mw in _choices(unit.p_min, unit.p_max, problem.step_mw, whole.fixed)
            if not any(low + 1e-9 < mw < high - 1e-9 for low, high in unit.prohibited)
        ]
        for unit, whole in zip(generators, problem.generators, strict=True)
    ]
    ranges = [(load.lower[step], load.upper[step]) for load in loads]
    served = [_choices(low, high, problem.step_mw, low == high) for low, high in ranges]
    holds, found = _network_check(problem), {}
    for made, used in itertools.product(itertools.product(*outputs), itertools.product(*served)):
        injection = dict.fromkeys(problem.buses, 0.0)
        for unit, mw in zip((*generators, *loads), (*made, *(-mw for mw in used)), strict=True):
            injection[unit.bus] += mw
        if holds(injection):
            gain = sum(map(Load.utility, loads, used)) - sum(map(Generator.cost, generators, made))
            found[made] = max(found.get(made, -math.inf), float(gain))
    return found


def _network_check(problem):
    graph = nx.MultiGraph()
    graph.add_nodes_from(problem.buses)
    graph.add_weighted_edges_from((line.from_bus, line.to_bus, 1 / line.reactance) for line in problem.lines)
    islands = [[bus for bus in problem.buses if bus in part] for part in nx.connected_components(graph)]
    free = [bus for island in islands for bus in island[1:]]
    rows = [problem.buses.index(bus) for bus in free]
    weights = nx.to_numpy_array(graph, problem.buses)
    inverse = np.linalg.inv((np.diag(weights.sum(axis=0)) - weights)[np.ix_(rows, rows)])

    def holds(injection):
        if any(abs(sum(injection[bus] for bus in island)) > problem.step_mw / 2 for island in islands):
            return False
        angle = dict(zip(free, inverse @ [injection[bus] for bus in free], strict=True))
        flows = [(angle.get(x.from_bus, 0) - angle.get(x.to_bus, 0)) / x.reactance for x in problem.lines]
        return all(
            x.lower - 1e-9 <= flow <= x.upper + 1e-9 for x, flow in zip(problem.lines, flows, strict=True)
        )

    return holds
