"""The election and the DFS, on random graphs under shuffled delivery."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.agent import Agent
from deeds.agents.backends.choice import choose_backend
from deeds.agents.settings import Settings
from deeds.cases.model.problem import Line, Problem
from deeds.cases.split import split
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tree import Vote
from tests.in_process import run_in_process


def network(graph):
    lines = tuple(Line(f"l{i}", a, b, 0.1) for i, (a, b) in enumerate(graph.edges))
    return Problem("graph", 1, (1.0,), tuple(graph), lines)


@settings(max_examples=60)
@given(buses=st.integers(1, 25), density=st.floats(0.3, 2.5), seed=st.integers(0, 10**6))
def test_each_island_gets_one_dfs_tree_from_its_best_connected_bus(buses, density, seed):
    graph = nx.gnm_random_graph(buses, int(buses * density), seed)
    run, other = (run_in_process(network(graph), seed=seed + shuffle) for shuffle in range(2))
    parents = {bus: report.parent for bus, report in run.reports.items()}
    tree = nx.DiGraph((parent, bus) for bus, parent in parents.items() if parent is not None)
    islands = list(nx.connected_components(graph))
    roots = {min(island, key=lambda bus: (-graph.degree[bus], bus)) for island in islands}
    assert {bus for bus, parent in parents.items() if parent is None} == roots
    assert all(graph.has_edge(*edge) for edge in tree.edges)
    assert all(nx.has_path(tree, a, b) or nx.has_path(tree, b, a) for a, b in graph.edges)
    assert run.counts["DFS"] == 2 * (buses - len(islands))
    assert other.counts == run.counts
    assert {bus: report.parent for bus, report in other.reports.items()} == parents


@pytest.mark.parametrize(("sender", "fault"), [(2, "not a neighbour"), (1, "Vote where Candidate was due")])
def test_a_message_out_of_place_names_its_sender(sender, fault):
    agent = Agent(split(network(nx.path_graph(3)))[0], Settings(), choose_backend("numpy"))
    list(agent.start())
    with pytest.raises(ProtocolError, match=f"bus {sender} .*{fault}"):
        list(agent.receive(sender, Vote(agree=True, prune=False)))
