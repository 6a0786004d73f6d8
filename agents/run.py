"""One bus's whole run: the pseudo-tree, an algorithm, then its share of the result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.backends.interface import Backend
from deeds.agents.context import Context, Dispatch, Outcome
from deeds.agents.devices import kind_of
from deeds.agents.program import Program, Send, receive
from deeds.agents.pseudotree import Place, build_tree
from deeds.agents.settings import Settings
from deeds.agents.units import Holdings, holdings_of
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import KINDS, Device, Floats, Problem, per_step
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Report, Verdict
from deeds.protocol.messages.tree import Totals

T = TypeVar("T", bound=Totals)


def run_bus(
    view: BusView, settings: Settings, backend: Backend, is_interrupted: Callable[[], bool]
) -> Program[Report]:
    place = yield from build_tree(view.bus, view.neighbours)
    context = context_of(view, place, settings, backend, is_interrupted)
    outcome, totals = (yield from solve(context)), None
    if outcome.dispatch:
        totals = yield from add_up(outcome.place or place, totals_of(view.own, outcome.dispatch))
    return report_of(context, outcome, totals)


def context_of(
    view: BusView, place: Place, settings: Settings, backend: Backend, is_interrupted: Callable[[], bool]
) -> Context:
    # The interior point puts devices on the grid by itself, where it must.
    holdings = (
        Holdings((), np.zeros(view.horizon), 0.0, 0.0, ()) if view.interior_point else holdings_of(view)
    )
    return Context(view, holdings, place, settings, backend, is_interrupted)


def solve(context: Context) -> Program[Outcome]:
    """The algorithm's outcome, with any schedule as a `dispatch`."""
    outcome = yield from ALGORITHMS[context.settings.algorithm].load()(context)
    if outcome.levels is None:
        return outcome
    return replace(outcome, dispatch=_dispatch(context, outcome.levels))


def report_of(context: Context, outcome: Outcome, totals: Totals | None) -> Report:
    view, dispatch, verdict = context.view, outcome.dispatch, outcome.verdict
    schedule: dict[str, Any] = {}
    if verdict and verdict.status == "optimal" and not view.interior_point:
        verdict = replace(verdict, bound=None)  # On the grid the optimum is exact, and its own bound.
    if dispatch and totals:
        entries = iter(dispatch.devices)
        schedule = {kind.key: {d.id: next(entries) for d in getattr(view.own, kind.key)} for kind in KINDS}
        verdict = verdict and _with_totals(verdict, totals, outcome.overload_cost)
    return Report(
        bus=view.bus,
        parent=context.place.parent,
        sum_parent=outcome.place.parent if outcome.place else None,
        backend=context.backend.name,
        shortage=dispatch.shortage if dispatch else None,
        unsummed=outcome.unsummed,
        prices=outcome.prices,
        binding_ramps=outcome.binding_ramps,
        verdict=verdict,
        **schedule,
    )


def _dispatch(context: Context, levels: Ints) -> Dispatch:
    view, steps = context.view, np.arange(context.view.horizon)
    mw: dict[Device, Floats] = {unit: per_step(unit.p_min, view.horizon) for unit in view.generators}
    mw |= {load: load.upper for load in view.loads}
    for unit, trajectory in zip(context.holdings.units, levels, strict=True):
        mw[unit.source] = kind_of(unit.source).schedule(
            unit.source, np.empty(0), unit.injection(steps, trajectory)
        )
    return Dispatch(list(mw.values()))


def totals_of(own: Problem, dispatch: Dispatch) -> Totals:
    weights, cost, utility = own.weights, 0.0, 0.0
    for device, schedule in zip(own.devices, dispatch.devices, strict=True):
        paid, gained = kind_of(device).money(device, schedule)
        cost, utility = cost + float((weights * paid).sum()), utility + float((weights * gained).sum())
    if dispatch.shortage is not None and own.shortage_price:
        utility -= own.shortage_price * float(weights @ np.abs(dispatch.shortage))
    return Totals(welfare=utility - cost, generation_cost=cost)


def add_up(place: Place, totals: T) -> Program[T]:
    """Sums up the tree, so that whoever gathers the result learns no single bus's cost."""
    for child in place.children:
        below = vars((yield from receive(child, type(totals))))
        totals = type(totals)(**{name: own + below[name] for name, own in vars(totals).items()})
    if place.parent is not None:
        yield Send(place.parent, totals)
    return totals


def _with_totals(verdict: Verdict, totals: Totals, overload_cost: float) -> Verdict:
    """Rounding may put the bound of an optimum just below its welfare."""
    welfare, bound = totals.welfare - overload_cost, verdict.bound
    if verdict.status == "optimal":
        bound = welfare if bound is None else max(bound, welfare)
    return replace(verdict, welfare=welfare, generation_cost=totals.generation_cost, bound=bound)
