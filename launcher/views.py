"""What each bus is given for an algorithm."""

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

from deeds.agents.algorithms import ALGORITHMS
from deeds.cases.model.problem import Line, Link, Problem
from deeds.cases.split import public_part, split
from deeds.cases.view import BusView

Branch = TypeVar("Branch", Line, Link)


def views_for(algorithm: str, problem: Problem) -> dict[int, BusView]:
    """For the public interface, a view has no PTDFs, and its network holds at least the bus's own lines."""
    views, share = split(problem), ALGORITHMS[algorithm].network
    if share == "root":
        return views
    whole = public_part(problem)
    terms = replace(whole, contingencies=(), bus_names=None, timestamps=None)
    lines, links = _by_end(whole.lines), _by_end(whole.links)

    def network(view: BusView) -> Problem:
        if share == "whole":
            return whole
        return replace(
            terms, buses=(view.bus, *view.neighbours), lines=lines[view.bus], links=links[view.bus]
        )

    return {
        bus: BusView(bus, view.neighbours, view.own, interior_point=True, network=network(view))
        for bus, view in views.items()
    }


def _by_end(branches: tuple[Branch, ...]) -> dict[int, tuple[Branch, ...]]:
    found: dict[int, tuple[Branch, ...]] = defaultdict(tuple)
    for branch in branches:
        found[branch.from_bus] += (branch,)
        found[branch.to_bus] += (branch,)
    return found
