"""One bus's part in a round: pass the order down, and answer it for the whole subtree."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.step_tables.arrays import USAGE
from deeds.agents.context import Context, Outcome
from deeds.agents.priced.offers import Offers
from deeds.agents.priced.plans import OWN, Joined, Plans
from deeds.agents.priced.tables import Goal, Joiner
from deeds.agents.program import Program, Send, receive, relay
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.prices import Decisions, Finish, Prices, Sums, Tables

Array: TypeAlias = NDArray[Any]


class Bus:
    def __init__(self, context: Context, active: tuple[int, ...]) -> None:
        """`active` are the children with any decision below them. The others sleep until the finish."""
        self._context, self._active = context, active
        self._units = len(context.holdings.units)
        self._plans = Plans(self._units, context.view.horizon, active)
        self._offers = Offers(context, self._plans)

    def follow(self, parent: int) -> Program[Outcome]:
        if not self._units and len(self._active) == 1:  # The child's answer is the whole subtree's.
            finish = yield from relay(parent, (Prices, Decisions), self._active[0], (Sums, Tables), Finish)
            return (yield from self.finish(finish))
        while not isinstance(order := (yield from receive(parent, Message)), Finish):
            if not isinstance(order, Prices):
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} where prices were due")
            yield Send(parent, (yield from self.tabulate(order) if order.asks else self.add_up(order)))
        return (yield from self.finish(order))

    def add_up(self, order: Prices) -> Program[Sums]:
        yield from self._pass_down(order)
        parts: dict[int | None, Sums] = {}
        if self._units:
            parts[OWN] = self._offers.sums(order, self._offers.respond(order))
        for child in self._active:
            parts[child] = yield from receive(child, Sums)
        return self._combine(order, parts)

    def tabulate(self, order: Prices, goals: list[Goal] | None = None) -> Program[Tables]:
        """The root passes `goals`, which its last joins must meet."""
        yield from self._pass_down(order)
        backend, last = self._context.backend, self._units + len(self._active) - 1
        joined = self._plans.joined = [
            Joined(ask.step, Joiner(ask, order.trials.item(ask.trial, 1), backend), []) for ask in order.asks
        ]
        parts: dict[int | None, Sums] = {}
        if self._units:
            response = self._offers.respond(order)
            parts = {OWN: self._offers.sums(order, response)} if order.curved else {}
            for index, ask in enumerate(order.asks):
                for unit, table in enumerate(self._offers.tables(order, response, ask)):
                    joined[index].withdrawals.append(table.columns[USAGE.start].copy())
                    joined[index].joiner.add(table, goals[index] if goals and unit == last else None)
        for operand, child in enumerate(self._active, self._units):
            below = yield from receive(child, Tables)
            if below.sums:
                parts[child] = below.sums
            for index, table in enumerate(below.tables):
                joined[index].joiner.add(table, goals[index] if goals and operand == last else None)
        tables = tuple([entry.joiner.finish() for entry in joined])
        return Tables(round=order.round, tables=tables, sums=self._combine(order, parts) if parts else None)

    def finish(self, finish: Finish) -> Program[Outcome]:
        for child in self._context.place.children:
            yield Send(child, finish)
        if finish.plan is not None:
            levels = self._plans.levels(finish.plan if self._units else 0)
            return Outcome(levels, prices=self._offers.marginal_prices(finish))
        return Outcome(None, binding_ramps=self._offers.binding_ramps(finish))

    def _pass_down(self, order: Prices) -> Program[None]:
        orders = self._plans.edit(order) if isinstance(order, Decisions) else [order] * len(self._active)
        for child, passed in zip(self._active, orders, strict=True):
            yield Send(child, passed)
        self._offers.note(order)

    def _combine(self, order: Prices, by_holder: dict[int | None, Sums]) -> Sums:
        total, *rest = by_holder.values()
        for part in rest:
            total = Sums(
                round=order.round,
                totals=total.totals + part.totals,
                covariance=_plus(total.covariance, part.covariance),
                flows=_plus(total.flows, part.flows),
                probed=_plus(total.probed, part.probed),
            )
        if order.probe != "hesitation":
            return total
        scores = np.array([part.probed for part in by_holder.values()])
        self._plans.hesitant = [list(by_holder)[holder] for holder in scores.argmax(axis=0)]
        return replace(total, probed=scores.max(axis=0))


def _plus(ours: Array | None, theirs: Array | None) -> Array | None:
    return None if ours is None or theirs is None else ours + theirs
