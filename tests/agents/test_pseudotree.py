"""The election and the DFS, on random graphs under shuffled delivery."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.choice import choose_backend
from deeds.agents.endpoint import Endpoint, Process
from deeds.agents.settings import Settings
from deeds.cases.model.problem import Line, Problem
from deeds.cases.split import split
from deeds.protocol.codec import encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tree import Vote
from deeds.protocol.session import parcel_of
from tests.in_process import run_in_process


def network(graph):
    lines = tuple(Line(f"l{i}", a, b, 0.1) for i, (a, b) in enumerate(graph.edges))
    return Problem("graph", 1, (1.0,), tuple(graph), lines)


@settings(max_examples=60)
@given(buses=st.integers(1, 25), density=st.floats(0.3, 2.5), seed=st.integers(0, 10**6))
def test_each_island_gets_one_dfs_tree_from_its_best_connected_bus(buses, density, seed):
    graph = nx.gnm_random_graph(buses, int(buses * density), seed)
    graph = nx.relabel_nodes(graph, {bus: bus ** (seed % 8 + 1) for bus in graph})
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
    process = Process(Settings(), choose_backend("numpy"), lambda: False, lambda receiver, parcel: None)
    endpoint, vote = Endpoint(split(network(nx.path_graph(3)))[0], process), Vote(agree=True, prune=False)
    endpoint.advance()
    with pytest.raises(ProtocolError, match=f"bus {sender} .*{fault}"):
        assert endpoint.accept(parcel_of(sender, vote, encode(vote), 0.0)) and endpoint.advance()  # noqa: PT018
