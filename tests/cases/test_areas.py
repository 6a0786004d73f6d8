"""Grouping buses into areas."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.cases.areas import areas
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Line, Problem
from deeds.cases.split import split


def views_of(graph):
    lines = tuple(Line(f"l{i}", a, b, 0.1) for i, (a, b) in enumerate(graph.edges))
    return split(Problem("graph", 1, (1.0,), tuple(graph), lines, continuous=True))


def buses_of(found):
    return [[view.bus for view in area.buses] for area in found]


@settings(max_examples=60)
@given(st.integers(1, 30), st.floats(0.3, 2), st.integers(1, 32), st.integers(0, 30), st.booleans())
def test_each_bus_is_in_one_area_and_no_area_is_empty(buses, density, count, pins, depth_first):
    views = views_of(nx.gnm_random_graph(buses, int(buses * density), seed=count))
    pinned = [list(range(min(pins, buses)))] if pins and count > 1 else []
    found = buses_of(areas(views, count, pinned, depth_first=depth_first))
    assert sorted(bus for area in found for bus in area) == sorted(views)
    assert all(found)
    assert len(found) == min(count, buses - sum(map(len, pinned)) + len(pinned))
    assert not pinned or sorted(found[-1]) == pinned[0]


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_areas_of_a_tree_are_even_and_few_lines_join_them(count):
    tree = nx.random_labeled_tree(800, seed=count)
    found = areas(views_of(tree), count, depth_first=False)
    home = {bus: number for number, area in enumerate(buses_of(found)) for bus in area}
    crossing = [(a, b) for a, b in tree.edges if home[a] != home[b]]
    assert max(map(len, buses_of(found))) < 1.15 * 800 / count
    assert len(crossing) <= 3 * (count - 1)
    root = min(tree, key=lambda bus: (-tree.degree[bus], bus))
    assert found[0].buses[0].bus == root
    on_the_way = {
        bus for ends in crossing for bus in min((nx.shortest_path(tree, root, e) for e in ends), key=len)
    }
    assert {bus for area in found for bus in area.gateways} == on_the_way


def test_pins_that_need_more_areas_are_refused():
    with pytest.raises(InputError, match="--processes 3 or more"):
        areas(views_of(nx.path_graph(4)), 2, [[0], [1]], depth_first=False)
