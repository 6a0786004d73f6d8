"""Cuts a problem into what each bus may know."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deeds.cases.model.network import components, islands, neighbours_of
from deeds.cases.model.problem import Problem
from deeds.cases.view import BusView, Labels, own_parts


def public_part(problem: Problem) -> Problem:
    """The network and the horizon. Of the devices it holds only the links, without their costs."""
    return replace(
        problem.without_devices(), links=tuple(replace(link, linear=0.0) for link in problem.links)
    )


def needs_interior_point(problem: Problem) -> bool:
    """Whether the problem holds anything that a search of the MW grid cannot model."""
    soft = problem.shortage_price or problem.overload_price
    tied = any(not device.gridded for device in problem.devices) or any(
        load.shiftable for load in problem.loads
    )
    return bool(problem.continuous or problem.contingencies or soft or tied)


def split(problem: Problem) -> dict[int, BusView]:
    neighbours, interior = neighbours_of(problem), needs_interior_point(problem)
    views = {
        bus: BusView(bus, tuple(sorted(neighbours[bus])), own, interior_point=interior)
        for bus, own in own_parts(problem)
    }
    if not interior:
        views |= {view.bus: view for view in _with_ptdfs(problem, views)}
    network = public_part(problem)
    for buses in components(neighbours):
        # The election favours the most neighbours, and then the lowest number.
        root = min(buses, key=lambda bus: (-len(neighbours[bus]), bus))
        views[root] = replace(views[root], network=network)
    return views


def _with_ptdfs(problem: Problem, views: dict[int, BusView]) -> Iterator[BusView]:
    for island in islands(problem):
        rows = [i for i, line in enumerate(island.lines) if (line.lower, line.upper) != (-math.inf, math.inf)]
        limited = [island.lines[i] for i in rows]
        line_ids = Labels(line.id for line in limited)
        lower = np.array([line.lower for line in limited]) - island.shift_flows[rows]
        upper = np.array([line.upper for line in limited]) - island.shift_flows[rows]
        for bus, ptdf in zip(island.buses, island.ptdf[rows].T, strict=True):
            yield replace(views[bus], line_ids=line_ids, ptdf=ptdf.copy(), flow_lower=lower, flow_upper=upper)
