"""Public network data: topology, islands and DC PTDFs (equations 8 and 10)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model.elimination import invert
from deeds.cases.model.problem import Floats, Line, Link, Problem

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False)
class Island:
    """A connected part of the network, which balances by itself. `buses[0]` is its reference."""

    buses: tuple[int, ...]
    lines: tuple[Line, ...]
    ptdf: Floats
    """[line, bus]: MW of flow per MW injected at the bus and withdrawn at the reference."""
    shift_flows: Floats
    """[line]: the MW that phase shifters drive when nothing is injected."""

    def flows(self, injection: Floats) -> Floats:
        """[line, step] flows for [bus, step] injections."""
        return _weighted_columns(self.ptdf, injection) + self.shift_flows[:, None]


def topology(problem: Problem) -> "nx.Graph[int]":
    import networkx as nx  # It takes longer to import than a small problem takes to solve.

    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(problem.buses)
    graph.add_edges_from((line.from_bus, line.to_bus) for line in problem.lines)
    return graph


def communication_graph(problem: Problem) -> "nx.Graph[int]":
    """Which buses are neighbours: those that a line or a link joins."""
    graph = topology(problem)
    graph.add_edges_from((link.from_bus, link.to_bus) for link in problem.links)
    return graph


def neighbours_of(problem: Problem, *, links: bool = True) -> dict[int, set[int]]:
    """By bus, those that a line or a link joins to it."""
    neighbours: dict[int, set[int]] = {bus: set() for bus in problem.buses}
    branches: list[Line | Link] = [*problem.lines, *(problem.links if links else ())]
    for branch in branches:
        neighbours[branch.from_bus].add(branch.to_bus)
        neighbours[branch.to_bus].add(branch.from_bus)
    return neighbours


def components(neighbours: Mapping[int, Iterable[int]]) -> list[tuple[int, ...]]:
    """The connected sets of buses, in the order of `neighbours`."""
    firsts: dict[int, int] = {}
    parts: dict[int, list[int]] = {}
    for bus in neighbours:
        stack = [bus]
        while stack:
            if (reached := stack.pop()) not in firsts:
                firsts[reached] = bus
                stack += neighbours[reached]
        parts.setdefault(firsts[bus], []).append(bus)
    return list(map(tuple, parts.values()))


def island_buses(problem: Problem) -> list[tuple[int, ...]]:
    """The buses of each island, in the problem's order."""
    return components(neighbours_of(problem, links=False))


def islands(problem: Problem) -> list[Island]:
    return [_island(problem, buses) for buses in island_buses(problem)]


def _island(problem: Problem, buses: tuple[int, ...]) -> Island:
    column = {bus: i for i, bus in enumerate(buses)}
    lines = tuple(line for line in problem.lines if line.from_bus in column)
    start = np.array([column[line.from_bus] for line in lines], dtype=np.intp)
    end = np.array([column[line.to_bus] for line in lines], dtype=np.intp)
    susceptance = np.array([1 / line.reactance for line in lines])
    laplacian = np.zeros((len(buses), len(buses)))
    for rows, columns, sign in ((start, start, 1), (end, end, 1), (start, end, -1), (end, start, -1)):
        np.add.at(laplacian, (rows, columns), sign * susceptance)
    angles = np.zeros_like(laplacian)
    try:
        angles[1:, 1:] = invert(laplacian[1:, 1:])
    except np.linalg.LinAlgError:
        raise InputError(
            f"lines: the reactances in the island of bus {buses[0]} cancel out, so its flows are undefined"
        ) from None
    # Rounding drops the solver's noise, so that a line that a bus cannot load has a factor of exactly 0.
    ptdf = np.round(susceptance[:, None] * (angles[start] - angles[end]), 13) + 0.0
    driven = -problem.base_mva * susceptance * np.array([math.radians(line.shift_degrees) for line in lines])
    drawn = np.zeros(len(buses))
    np.add.at(drawn, np.concatenate([start, end]), np.concatenate([driven, -driven]))
    return Island(buses, lines, ptdf, driven - _weighted_columns(ptdf, drawn[:, None])[:, 0])


def _weighted_columns(matrix: Floats, weights: Floats) -> Floats:
    """`matrix @ weights` without BLAS, whose last bits depend on its threads."""
    return np.asarray(np.einsum("lb,bt->lt", matrix, weights))
