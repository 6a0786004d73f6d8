"""Cuts a problem into what each bus may know."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from deeds.cases.model.network import islands, topology
from deeds.cases.model.problem import Generator, Load, Problem
from deeds.cases.view import BusView, Labels


def public_part(problem: Problem) -> Problem:
    """The network and the horizon, without any unit."""
    return replace(problem, generators=(), loads=())


def split(problem: Problem) -> dict[int, BusView]:
    graph = topology(problem)
    generators: dict[int, list[Generator]] = defaultdict(list)
    loads: dict[int, list[Load]] = defaultdict(list)
    for generator in problem.generators:
        generators[generator.bus].append(generator)
    for load in problem.loads:
        loads[load.bus].append(load)
    views = {}
    for island in islands(problem):
        rows = [i for i, line in enumerate(island.lines) if (line.lower, line.upper) != (-math.inf, math.inf)]
        limited = [island.lines[i] for i in rows]
        line_ids = Labels(line.id for line in limited)
        lower = np.array([line.lower for line in limited]) - island.shift_flows[rows]
        upper = np.array([line.upper for line in limited]) - island.shift_flows[rows]
        for bus, ptdf in zip(island.buses, island.ptdf[rows].T, strict=True):
            views[bus] = BusView(
                bus=bus,
                neighbours=tuple(sorted(graph[bus])),
                horizon=problem.horizon,
                discount=problem.discount,
                step_mw=problem.step_mw,
                generators=tuple(generators[bus]),
                loads=tuple(loads[bus]),
                line_ids=line_ids,
                ptdf=ptdf.copy(),
                flow_lower=lower,
                flow_upper=upper,
            )
    return {bus: views[bus] for bus in problem.buses}
