"""Where buses go on the page. Problems hold no coordinates."""

from collections.abc import Mapping

import networkx as nx
import numpy as np

from deeds.analysis.result import Result
from deeds.cases.model.problem import Floats

MOST_BUSES = 3000
"""Past this, all pairs of buses are too many to keep, and the network is drawn as a tree."""


def parents_of(result: Result) -> dict[int, int | None]:
    """In the tree that carried the messages."""
    return {agent["bus"]: agent.get("sum_parent", agent.get("parent")) for agent in result.agents}


def tree_places(parents: Mapping[int, int | None]) -> dict[int, tuple[float, int]]:
    """(across, depth) by bus, in pre-order. A bus that no root leads to is left out."""
    tree: nx.DiGraph[int | str] = nx.DiGraph()
    tree.add_node("top")
    tree.add_edges_from(("top" if parent is None else parent, bus) for bus, parent in parents.items())
    depth = nx.single_source_shortest_path_length(tree, "top")
    across: dict[int | str, float] = {}
    leaves = 0
    for bus in nx.dfs_postorder_nodes(tree, "top"):
        below = [across[child] for child in tree[bus]]
        leaves += not below
        across[bus] = (min(below) + max(below)) / 2 if below else leaves
    order = (bus for bus in nx.dfs_preorder_nodes(tree, "top") if isinstance(bus, int))
    return {bus: (across[bus], depth[bus] - 1) for bus in order}


def network_places(graph: "nx.Graph[int]") -> Floats:
    """[bus, x or y], with distances on the page near to those in lines.

    This is Kamada and Kawai's aim, reached by stress majorisation: networkx's own takes minutes at
    a thousand buses.
    """
    count = len(graph)
    if count > MOST_BUSES:
        roots = [next(iter(part)) for part in nx.connected_components(graph)]
        below = {bus: parent for root in roots for parent, bus in nx.bfs_edges(graph, root)}
        places = tree_places({bus: below.get(bus) for bus in graph})
        return np.array([places[bus] for bus in graph], dtype=np.float64) * (1, -1)
    if count < 3:
        return np.array([(i, 0.0) for i in range(count)])
    hops = _hops(graph)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    spread = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    pull = (weights * hops).astype(np.float32)
    points = _principal_axes(hops**2) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    for _ in range(300 if count <= 300 else 80):
        x, y = points.T.astype(np.float32)
        push = pull / np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 + np.float32(1e-6))
        points = spread @ (push.sum(axis=1)[:, None] * points - push @ points.astype(np.float32))
    # The longer side lies across the page.
    turned: Floats = points @ np.linalg.eigh(np.cov(points.T))[1][:, ::-1]
    return turned


def _hops(graph: "nx.Graph[int]") -> Floats:
    lengths = (nx.single_source_shortest_path_length(graph, bus) for bus in graph)
    hops = np.array([[reached.get(bus, -1) for bus in graph] for reached in lengths], dtype=np.float64)
    return np.where(hops < 0, hops.max() + 1, hops)


def _principal_axes(squares: Floats) -> Floats:
    """Classical scaling, as a starting layout that avoids poor local minima."""
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    axes: Floats = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    return axes
