"""One bus's part in a round: pass the order down, add up the answers, and follow decisions."""

from dataclasses import replace

import numpy as np

from deeds.agents.backends.trajectories import Weighed
from deeds.agents.context import Context, Outcome
from deeds.agents.priced.layout import Layout, usage_per_level
from deeds.agents.priced.offers import Offers
from deeds.agents.priced.tables import Goal, Joiner
from deeds.agents.program import Program, Send, receive
from deeds.cases.grid import Ints
from deeds.cases.problem import Floats
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.prices import Decisions, Finish, Prices, Sums, Table, Tables

OWN = -1


class Bus:
    def __init__(self, context: Context, active: tuple[int, ...]) -> None:
        """`active` are the children with any decision below them. The others sleep until the finish."""
        self._context, self._active = context, active
        self._offers = Offers(context)
        self._usage = usage_per_level(context.view.factors)
        self._monitored = context.view.factors
        self._layouts: dict[tuple[bytes, int], Layout] = {}
        self._joined: list[tuple[int, Joiner, list[Floats]]] = []
        """The latest tables: step, joins, and each own unit's levels."""
        self._hesitant: list[tuple[int, tuple[int, int, float]]] = []
        """By trial of the latest probe: the child that hesitates most (or OWN), and the own choice."""

    def follow(self, parent: int) -> Program[Outcome]:
        while not isinstance(order := (yield from receive(parent, Message)), Finish):
            if not isinstance(order, Prices):
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} where prices were due")
            yield Send(parent, (yield from self.tabulate(order) if order.asks else self.add_up(order)))
        return (yield from self.finish(order))

    def add_up(self, order: Prices) -> Program[Sums]:
        yield from self._pass_down(order)
        answers = [self._own_sums(order)] if self._offers.units else []
        for child in self._active:
            answers.append((yield from receive(child, Sums)))
        probed = _total([answer.probed for answer in answers])
        if order.probe == "hesitation":
            scores = np.array([answer.probed for answer in answers])
            holders = [OWN] * bool(self._offers.units) + list(self._active)
            own = (
                [choice for _, choice in self._hesitant]
                if self._offers.units
                else [(0, 0, 0.0)] * len(order.plans)
            )
            self._hesitant = [
                (holders[i], choice) for i, choice in zip(scores.argmax(axis=0), own, strict=True)
            ]
            probed = scores.max(axis=0)
        if len(answers) == 1:
            return answers[0]
        return Sums(
            round=order.round,
            totals=sum((answer.totals for answer in answers[1:]), answers[0].totals),
            covariance=_total([answer.covariance for answer in answers]),
            flows=_total([answer.flows for answer in answers]),
            probed=probed,
        )

    def tabulate(self, order: Prices, goals: list[Goal] | None = None) -> Program[Tables]:
        """The root passes `goals`, which its last joins must meet."""
        yield from self._pass_down(order)
        units, backend = range(len(self._offers.units)), self._context.backend
        self._joined = [
            (ask.step, Joiner(ask, order.trials[ask.trial, 1], backend), []) for ask in order.asks
        ]
        last = len(units) + len(self._active) - 1

        def add(index: int, operand: int, table: Table) -> None:
            self._joined[index][1].add(table, goals[index] if goals and operand == last else None)

        if units:
            layout = self._layout(order.constraints, order.span)
            weighed = self._offers.weigh(order, layout)
            for index, ask in enumerate(order.asks):
                for unit in units:
                    levels, table = self._offers.table(weighed, ask, unit, layout.usage[layout.at(ask.step)])
                    self._joined[index][2].append(levels)
                    add(index, unit, table)
        for operand, child in enumerate(self._active, len(units)):
            for index, table in enumerate((yield from receive(child, Tables)).tables):
                add(index, operand, table)
        return Tables(round=order.round, tables=tuple(joiner.table for _, joiner, _ in self._joined))

    def finish(self, finish: Finish) -> Program[Outcome]:
        for child in self._context.place.children:
            yield Send(child, finish)
        view = self._context.view
        layout = self._layout(finish.constraints, 1)
        if finish.plan is not None:
            levels = self._offers.levels(finish.plan if self._offers.units else 0)
            if finish.prices is None:
                return Outcome(levels)
            earned = layout.bus_prices(finish.prices[None], view.horizon)[0]
            return Outcome(levels, prices=earned / view.step_mw / view.discount + 0.0)
        if finish.prices is None or not self._offers.units:
            return Outcome(None)
        trials = np.concatenate([[0.0, 0.0], finish.prices])[None]
        order = Prices(
            constraints=finish.constraints, plans=np.zeros(1, np.int64), trials=trials, until=view.horizon
        )
        relief = self._relief(order, layout, self._offers.weigh(order, layout))[0]
        noise = 1e-6 * np.abs(finish.prices).max()
        units = zip(self._offers.units, relief, strict=True)
        return Outcome(None, binding_ramps=tuple(unit.source.id for unit, gain in units if gain > noise))

    def _layout(self, constraints: Ints, span: int) -> Layout:
        key = constraints.tobytes(), span
        if key not in self._layouts:
            self._layouts = {key: Layout(constraints, self._usage, span)}
        return self._layouts[key]

    def _relief(self, order: Prices, layout: Layout, weighed: Weighed) -> Floats:
        return self._offers.relief(layout.bus_prices(order.trials[:, 2:], order.until), weighed)

    def _own_sums(self, order: Prices) -> Sums:
        layout = self._layout(order.constraints, order.span)
        weighed = self._offers.weigh(order, layout)
        mean = weighed.mean.sum(axis=1)
        totals = np.empty(order.trials.shape)
        totals[:, 0] = weighed.best.sum(axis=1)
        totals[:, 1] = totals[:, 0] + order.trials[:, 1] * np.log(weighed.scale).sum(axis=(1, 2))
        totals[:, 2:] = mean[:, layout.steps] * layout.usage
        probed = None
        if order.probe == "cost":
            probed = np.array([self._offers.cost(plan) for plan in order.plans.tolist()])
        elif order.probe == "relief":
            probed = self._relief(order, layout, weighed).sum(axis=1)
        elif order.probe == "hesitation":
            found = [self._offers.hesitation(weighed, i, row[1]) for i, row in enumerate(order.trials)]
            self._hesitant = [(OWN, choice[1:]) for choice in found]
            probed = np.array([choice[0] for choice in found])
        curved, audit = weighed.covariance[: order.curved], order.audit
        return Sums(
            round=order.round,
            totals=totals,
            covariance=layout.covariance(curved).astype(np.float32) if order.curved else None,
            flows=None if audit is None else mean[audit[:, 0], audit[:, 1], None] * self._monitored,
            probed=probed,
        )

    def _pass_down(self, order: Prices) -> Program[None]:
        orders = self._decide(order) if isinstance(order, Decisions) else [order] * len(self._active)
        for child, passed in zip(self._active, orders, strict=True):
            yield Send(child, passed)
        if order.monitored is not None:
            self._monitored = self._context.view.factors[order.monitored]
        if order.spacing is not None:
            self._offers.respace(order.spacing)

    def _decide(self, order: Decisions) -> list[Prices]:
        """Edits the own plans, and returns the order as each active child must get it."""
        plans, units = self._offers.plans, len(self._offers.units)
        for new, base, donor, first, end in order.copies.tolist():
            plans[new] = plans[base].copy()
            plans[new][:, :, first:end] = plans[donor][:, :, first:end]
        picks = [order.picks.copy() for _ in self._active]
        for table in set(order.picks[:, 1].tolist()):
            step, joiner, levels = self._joined[table]
            chosen = order.picks[:, 1] == table
            parts = joiner.trace(order.picks[chosen, 2])
            fixed = np.array([offered[rows] for offered, rows in zip(levels, parts, strict=False)])
            for index, plan in enumerate(order.picks[chosen, 0].tolist() if units else ()):
                plans[plan][:, :, step] = fixed[:, index]
            for theirs, rows in zip(picks, parts[units:], strict=True):
                theirs[chosen, 2] = rows
        holders = np.array([self._hesitant[trial][0] for trial in order.splits[:, 1]], dtype=np.int64)
        for plan, trial, side in order.splits[holders == OWN].tolist():
            unit, step, level = self._hesitant[trial][1]
            plans[plan][1 - side, unit, step] = level + side
        self._offers.plans = {plan: plans[plan] for plan in (0, *order.alive.tolist())}
        return [
            replace(order, picks=theirs, splits=order.splits[holders == child])
            for child, theirs in zip(self._active, picks, strict=True)
        ]


def _total(parts: list[Floats | None]) -> Floats | None:
    present = [part for part in parts if part is not None]
    return sum(present[1:], present[0]) if present else None
