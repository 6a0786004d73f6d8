"""One bus's part in a round: pass the root's order down, and answer it for the whole subtree."""

from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.backends.step_tables.arrays import USAGE
from deeds.agents.context import Context, Outcome
from deeds.agents.priced.bounds import OWN, Joined, VariableBounds
from deeds.agents.priced.offers import Offers
from deeds.agents.priced.tables import Joiner, Table, Target, from_message, to_message
from deeds.agents.program import Program, Send, receive, relay
from deeds.agents.sweeps import send_down
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.prices import ByBus, Decisions, Finish, Prices, Sums, Tables


class Bus:
    def __init__(self, context: Context, children: tuple[int, ...]) -> None:
        """`children` are those with any decision below them. The others get only the last message."""
        self._context, self._children = context, children
        self._units = len(context.holdings.units)
        self._bounds = VariableBounds(self._units, context.view.horizon, children)
        self._offers = Offers(context, self._bounds)

    def follow(self, parent: int) -> Program[Outcome]:
        if not self._units and len(self._children) == 1:  # The child's answer is the whole subtree's.
            finish = yield from relay(parent, (Prices, Decisions), self._children[0], (Sums, Tables), Finish)
            return (yield from self.finish(finish))
        while not isinstance(order := (yield from receive(parent, Message)), Finish):
            if not isinstance(order, Prices):
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} where prices were due")
            if order.tables:
                yield Send(parent, to_message(order.round, *(yield from self.tabulate(order))))
            else:
                yield Send(parent, (yield from self.add_up(order)))
        return (yield from self.finish(order))

    def add_up(self, order: Prices) -> Program[Sums]:
        yield from self._pass_down(order)
        parts: dict[int | None, Sums] = {}
        if self._units:
            parts[OWN] = self._offers.sums(order, self._offers.respond(order))
        for child in self._children:
            parts[child] = yield from receive(child, Sums)
        return self._combine(order, parts)

    def tabulate(
        self, order: Prices, targets: list[Target] | None = None
    ) -> Program[tuple[list[Table], Sums | None]]:
        """The root passes `targets`, which its last joins must meet."""
        yield from self._pass_down(order)
        assert order.tables
        request, last = order.tables, self._units + len(self._children) - 1
        joined = self._bounds.joined = [
            Joined(request.step, Joiner(request, trial, order.smoothing, self._context.backend), [])
            for trial in range(len(request.widths))
        ]
        parts: dict[int | None, Sums] = {}
        if self._units:
            response = self._offers.respond(order)
            parts = {OWN: self._offers.sums(order, response)} if order.hessians else {}
            for trial, entry in enumerate(joined):
                for unit, table in enumerate(self._offers.tables(order, response, request, trial)):
                    entry.withdrawals.append(table.columns[USAGE.start].copy())
                    entry.joiner.add(table, targets[trial] if targets and unit == last else None)
        for operand, child in enumerate(self._children, self._units):
            below = yield from receive(child, Tables)
            if below.sums:
                parts[child] = below.sums
            for trial, table in enumerate(from_message(below)):
                joined[trial].joiner.add(table, targets[trial] if targets and operand == last else None)
        return [entry.joiner.finish() for entry in joined], self._combine(order, parts) if parts else None

    def finish(self, finish: Finish) -> Program[Outcome]:
        yield from send_down(self._context, finish)
        shown = self._offers.has_sent_by_bus and self._context.place.parent is not None
        unsummed = ("injection", "response") if shown else ()
        if finish.bounds is not None:
            levels = self._bounds.levels(finish.bounds if self._units else 0)
            return Outcome(levels, prices=self._offers.marginal_prices(finish), unsummed=unsummed)
        return Outcome(None, binding_ramps=self._offers.binding_ramps(finish), unsummed=unsummed)

    def _pass_down(self, order: Prices) -> Program[None]:
        orders = self._bounds.edit(order) if isinstance(order, Decisions) else [order] * len(self._children)
        for child, passed in zip(self._children[::-1], orders[::-1], strict=True):  # The largest first.
            yield Send(child, passed)
        self._offers.note(order)

    def _combine(self, order: Prices, by_holder: dict[int | None, Sums]) -> Sums:
        parts = list(by_holder.values())
        total = parts[0] if len(parts) == 1 else _added(order.round, parts)
        if order.probe != "branching":
            return total
        scores = np.array([part.probed for part in by_holder.values()])
        self._bounds.holders = [list(by_holder)[holder] for holder in scores.argmax(axis=0)]
        return replace(total, probed=scores.max(axis=0))


def _added(number: int, parts: list[Sums]) -> Sums:
    by_bus = None
    if listed := [vars(part.by_bus) for part in parts if part.by_bus]:
        sent = [name for name, rows in listed[0].items() if rows is not None]
        by_bus = ByBus(**{name: np.concatenate([part[name] for part in listed]) for name in sent})
    sums: dict[str, Any] = {
        name: value for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)
    }
    for part in parts[1:]:
        for name, value in sums.items():
            sums[name] = value + getattr(part, name)
    return Sums(round=number, by_bus=by_bus, **sums)
