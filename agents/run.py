"""One bus's whole run: the pseudo-tree, an algorithm, then its share of the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.backends.interface import Backend
from deeds.agents.context import Context
from deeds.agents.program import Program, Send, receive
from deeds.agents.pseudotree import build_tree
from deeds.agents.settings import Settings
from deeds.agents.units import holdings_of
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats, Generator
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Report, Verdict
from deeds.protocol.messages.tree import Totals


def run_bus(
    view: BusView, settings: Settings, backend: Backend, is_interrupted: Callable[[], bool]
) -> Program[Report]:
    holdings = holdings_of(view)
    place = yield from build_tree(view.bus, view.neighbours)
    context = Context(view, holdings, place, settings, backend, is_interrupted)
    outcome = yield from ALGORITHMS[settings.algorithm].load()(context)
    generators: dict[str, Floats] = {}
    loads: dict[str, Floats] = {}
    verdict = outcome.verdict
    if outcome.levels is not None:
        generators, loads = _schedule(context, outcome.levels)
        totals = yield from _add_up(context, generators, loads)
        verdict = verdict and _with_totals(verdict, totals)
    return Report(
        bus=view.bus,
        parent=place.parent,
        backend=backend.name,
        generators=generators,
        loads=loads,
        prices=outcome.prices,
        binding_ramps=outcome.binding_ramps,
        verdict=verdict,
    )


def _schedule(context: Context, levels: Ints) -> tuple[dict[str, Floats], dict[str, Floats]]:
    view = context.view
    generators = {
        generator.id: np.full(view.horizon, float(generator.p_min)) for generator in view.generators
    }
    loads = {load.id: load.upper for load in view.loads}
    for unit, trajectory in zip(context.holdings.units, levels, strict=True):
        injection = unit.injection(np.arange(view.horizon), trajectory)
        if isinstance(unit.source, Generator):
            generators[unit.source.id] = injection
        else:
            loads[unit.source.id] = 0.0 - injection
    return generators, loads


def _add_up(context: Context, generators: dict[str, Floats], loads: dict[str, Floats]) -> Program[Totals]:
    """Sums up the tree, so that whoever gathers the result learns no single bus's cost."""
    view, place = context.view, context.place
    discount = np.array(view.discount)
    cost = sum((float((discount * unit.cost(generators[unit.id])).sum()) for unit in view.generators), 0.0)
    welfare = sum(float((discount * unit.utility(loads[unit.id])).sum()) for unit in view.loads) - cost
    for child in place.children:
        below = yield from receive(child, Totals)
        welfare, cost = welfare + below.welfare, cost + below.generation_cost
    totals = Totals(welfare=welfare, generation_cost=cost)
    if place.parent is not None:
        yield Send(place.parent, totals)
    return totals


def _with_totals(verdict: Verdict, totals: Totals) -> Verdict:
    bound = totals.welfare if verdict.status == "optimal" else verdict.bound
    return replace(verdict, welfare=totals.welfare, generation_cost=totals.generation_cost, bound=bound)
