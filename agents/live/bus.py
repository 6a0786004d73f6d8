"""One bus through a live run: a program for each order of the gatherer."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from deeds.agents.backends.interface import Backend
from deeds.agents.context import Context, Dispatch
from deeds.agents.devices import kind_of
from deeds.agents.live.carried import Carried
from deeds.agents.live.last_plan import follow
from deeds.agents.live.loads import advance_worth
from deeds.agents.live.window import Horizon, Window
from deeds.agents.program import Program
from deeds.agents.pseudotree import Place, build_tree
from deeds.agents.run import add_up, context_of, report_of, solve, totals_of
from deeds.agents.settings import Settings
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import Floats, Load, Problem
from deeds.cases.model.window import cut
from deeds.cases.readers.problem_json import problem_from_dict
from deeds.cases.view import BusView, Labels
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.cycles import CycleOrder, Handover, StepTotals, Wiring
from deeds.protocol.messages.reports import Report, Verdict, WindowReport

if TYPE_CHECKING:
    from deeds.agents.feed import Feed

LATE_GAP = 0.01
"""A solve that is already late stops at this gap."""
NO_LOAD_FACTOR = 1.001
"""On the price of shortage at a bus without loads, so that of equal shortages one at a load is chosen."""


class LiveBus:
    """Keeps only its place in the tree. A program may be dropped at any point."""

    def __init__(self, view: BusView, actuals: Changes = NO_CHANGES, feed: "Feed | None" = None) -> None:
        """`actuals` are those of the bus's own devices."""
        self._view = view
        self._actuals, self._feed = actuals, feed
        self._place: Place | None = None
        self._horizon: Horizon | None = None

    def program(
        self,
        order: CycleOrder,
        handover: Handover | None,
        settings: Settings,
        backend: Backend,
        is_interrupted: Callable[[], bool],
    ) -> Program[Report]:
        handover = handover or Handover()
        carried = Carried(handover.last, order.first)
        self._publish(carried, order)
        if order.mode == "publish":
            return Report(bus=self._view.bus, parent=None, backend=backend.name)
        if order.new_tree:
            self._place = None
            self._place = yield from build_tree(self._view.bus, (handover.wiring or self._view).neighbours)
        if self._place is None:
            raise ProtocolError("the order keeps a tree that this bus has not built")
        window = self._window(order, carried)
        if order.mode == "shortage":  # Only P-DEEDS models it in every kind of problem.
            settings = replace(settings, algorithm="p-deeds", options=())
        if order.is_late:
            settings, is_interrupted = replace(settings, gap=max(settings.gap or 0, LATE_GAP)), lambda: False
        view = _view_of(self._view, window.posed, order, handover.wiring)
        context = context_of(view, self._place, settings, backend, is_interrupted)
        context = replace(context, warm=carried.warm_start(order, window.posed))
        if order.shortage_price:  # Rounding to the MW grid alone may leave half a level unserved.
            rounding = order.shortage_price * view.step_mw / 2 * float(view.own.weights.sum())
            context = replace(context, negligible_money=rounding)
        return (yield from _run(context, order, window, carried))

    def _publish(self, carried: Carried, order: CycleOrder) -> None:
        if self._feed and order.last_source:
            last, part = carried.last, slice(carried.applied)
            prices = None if last.prices is None else last.prices[part].tolist()
            self._feed.publish(carried.first, last.schedule(part), prices, order.last_source)

    def _window(self, order: CycleOrder, carried: Carried) -> Window:
        updates = self._feed.poll(order.first) if self._feed else NO_CHANGES
        if not self._horizon or (updates is not self._horizon.updates and updates != self._horizon.updates):
            self._horizon = Horizon(self._view.own, updates)
        return self._horizon.window(order, carried, self._actuals)


def _view_of(view: BusView, own: Problem, order: CycleOrder, wiring: Wiring | None) -> BusView:
    terms: dict[str, Any] = {"discount": own.discount}
    if order.mode == "shortage":
        terms["shortage_price"], view = order.shortage_price, replace(view, interior_point=True)
    if wiring:
        network = problem_from_dict(json.loads(wiring.network)) if wiring.network else None
        lines: dict[str, Any] = vars(wiring) | {"line_ids": Labels(wiring.line_ids), "network": network}
        view = replace(view, **lines)
    else:
        network = view.network and cut(view.network, order.first, order.steps)
    own, network = replace(own, **terms), network and replace(network, **terms)
    if order.shortage_price and not own.loads:
        own = replace(own, shortage_price=order.shortage_price * NO_LOAD_FACTOR)
    return replace(view, own=own, network=network)


def _run(context: Context, order: CycleOrder, window: Window, carried: Carried) -> Program[Report]:
    if order.mode == "last_plan":
        outcome = follow(window, carried, is_running=order.last_plan_runs)
        verdict = Verdict(status="feasible") if context.place.parent is None else None
        outcome = replace(outcome, verdict=verdict, duals=context.warm.duals if context.warm else None)
    else:
        outcome = yield from solve(context)
    if not outcome.dispatch:
        return replace(report_of(context, outcome, None), window=window.report)
    posed, dispatch = window.posed, outcome.dispatch
    own = totals_of(context.view.own, dispatch)
    pairs = zip(posed.devices, dispatch.devices, strict=True)
    ahead = sum(advance_worth(device, posed, mw) for device, mw in pairs if isinstance(device, Load))
    totals = StepTotals(
        welfare=own.welfare + ahead, generation_cost=own.generation_cost, money=_money(window.seen, dispatch)
    )
    totals = yield from add_up(outcome.place or context.place, totals)
    report = report_of(context, outcome, totals)
    state = _state(window, carried, report)
    money = totals.money if report.verdict else None
    return replace(report, window=replace(state, duals=outcome.duals, money=money))


def _money(seen: Problem, dispatch: Dispatch) -> Floats:
    """As in `WindowReport`. It leaves out what the window's end is worth."""
    cost, utility = np.zeros((2, seen.horizon))
    for device, schedule in zip(seen.devices, dispatch.devices, strict=True):
        paid, gained = kind_of(device).money(device, schedule)
        cost, utility = cost + paid, utility + gained
    return np.asarray(seen.weights * [utility - cost, cost])


def _state(window: Window, carried: Carried, report: Report) -> WindowReport:
    seen = window.seen
    owed = {
        load.id: carried.owed(load.id) + np.cumsum(seen.hours * (load.forecast - report.loads[load.id]))
        for load in seen.loads
        if load.shiftable
    }
    chosen = {
        store.id: report.storage[store.id].energy.item(-1) for store in window.posed.storage if store.cyclic
    }
    return replace(window.report, owed=owed, cyclic_start=window.report.cyclic_start | chosen)
