"""R-DEEDS's messages at one bus.

A window starts with RANGE up. Each iteration is then PLAN down, UTIL up, VALUE down and FLOW up, and a last
PLAN names the candidate to keep.
"""

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.program import Program, Send
from deeds.agents.relaxed.search import Search
from deeds.agents.relaxed.span import Span, later_steps
from deeds.agents.relaxed.window import Window, reach_of
from deeds.agents.survey import survey_for_tables
from deeds.agents.sweeps import gather, hear_parent, send_down, send_up
from deeds.cases.model.grid import Ints
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tables import Flows, Iteration, Keep, KeyChoice, KeyTable, Order, Reach


def solve(context: Context) -> Program[Outcome]:
    view, units = context.view, context.holdings.units
    island, _ = yield from survey_for_tables(context, view.ptdf[:0])
    bus = _Bus(context, Search(context, island) if context.place.parent is None else None)
    levels: Ints | None = None
    schedule = np.zeros((len(units), view.horizon), np.int64)
    for start in range(0, view.horizon, context.settings.window):
        steps = range(start, min(start + context.settings.window, view.horizon))
        spans = [
            Span(unit, steps, int(schedule[i, start - 1]) if start else None) for i, unit in enumerate(units)
        ]
        if (levels := (yield from bus.settle(steps, spans))) is None:
            break
        schedule[:, steps] = levels
    return Outcome(None if levels is None else schedule, bus.search.verdict if bus.search else None)


class _Bus:
    def __init__(self, context: Context, search: Search | None) -> None:
        self._context = context
        self.search = search
        self._sweep = 0

    def settle(self, steps: range, spans: list[Span]) -> Program[Ints | None]:
        """The [unit, step] levels of one window, or None if the island has given up."""
        context = self._context
        children = yield from gather(context, Reach)
        reach = reach_of(spans, children, len(steps), self._sweep + 1)
        yield from send_up(context, reach)
        if self.search:
            self.search.open(steps, reach)
        window: Window | None = None
        tried: list[Ints] = []
        while isinstance(order := (yield from self._order()), Iteration):
            self._sweep = order.round
            window = window or Window(context, spans, children, order)
            yield from send_down(context, order)
            levels = yield from self._decide(window, order)
            if levels is not None:
                tried.extend(levels)
                yield from self._report(steps, spans, levels)
        yield from send_down(context, order)
        return tried[order.candidate] if isinstance(order, Keep) else None

    def _order(self) -> Program[Order]:
        if self.search:
            return self.search.order(self._sweep)
        return (yield from hear_parent(self._context, Order))

    def _decide(self, window: Window, order: Iteration) -> Program[Ints | None]:
        """Phases 3 and 4: [candidate, unit, step] levels, or None if no row balances."""
        context = self._context
        yield from send_up(context, window.join(order, (yield from gather(context, KeyTable))))
        choice = (
            self.search.balanced(order.round) if self.search else (yield from hear_parent(context, KeyChoice))
        )
        decided = window.split(choice) if len(choice.tolerance) else None
        if decided:
            for child, keys in zip(context.place.children, decided[1], strict=True):
                yield Send(child, keys)
            return decided[0]
        if self.search:
            self.search.cannot_balance()
        elif len(choice.tolerance):
            raise ProtocolError(f"bus {context.place.parent} chose a key that this subtree cannot reach")
        none = choice.joint[:0]
        yield from send_down(
            context, KeyChoice(round=order.round, joint=none, stepwise=none, tolerance=np.empty(0))
        )
        return None

    def _report(self, steps: range, spans: list[Span], levels: Ints) -> Program[None]:
        context, view, at, count = self._context, self._context.view, np.array(steps), len(levels)
        injection_mw = levels.sum(axis=1) * view.step_mw + context.holdings.fixed_mw[at]
        flows = (view.ptdf[:, None] * injection_mw[:, None]).reshape(count, -1)
        welfare, reach = (
            np.zeros(count),
            np.zeros((count, 2, len(later_steps(steps, view.horizon))), np.int64),
        )
        for i, span in enumerate(spans):
            welfare += span.unit.welfare(at, levels[:, i]).sum(axis=1)
            reach += span.ahead(levels[:, i, -1])
        ahead = reach.reshape(count, -1)
        for below in (yield from gather(context, Flows)):
            welfare, flows, ahead = welfare + below.welfare, flows + below.flows, ahead + below.ahead
        total = Flows(round=self._sweep, welfare=welfare, flows=flows, ahead=ahead)
        yield from send_up(context, total)
        if self.search:
            yield self.search.assess(total)
