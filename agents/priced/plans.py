"""A bus's share of each plan: the levels that its units may still take, and how decisions narrow them."""

from typing import Any, NamedTuple

import numpy as np

from deeds.agents.priced.tables import Joiner
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Decisions, Prices

OWN = None
"""In place of a child's bus number."""


class Joined(NamedTuple):
    """One of the latest tables: the own units' tables came first, then each active child's."""

    step: int
    joiner: Joiner
    withdrawals: list[Floats]
    """By own unit and row of its table: its usage of balance, which is minus its level."""


class Plans:
    def __init__(self, units: int, horizon: int, children: tuple[int, ...]) -> None:
        self._units, self._children = units, children
        free = np.empty((2, units, horizon))
        free[0], free[1] = -np.inf, np.inf
        self.ranges: dict[int, Floats] = {0: free}
        """By plan: [lowest or highest level, unit, step]."""
        self.joined: list[Joined] = []
        self.hesitant: list[int | None] = []
        """By trial of the latest probe: OWN, or the child, with the unit that hesitates most."""
        self.doubts: list[tuple[int, int, float]] = []
        """By the same trials: the own unit that hesitates most, the step, and the level below its mean."""

    def levels(self, plan: int) -> Ints:
        """[unit, step], of a plan that fixes every step."""
        return np.asarray(self.ranges[plan][0], dtype=np.int64)

    def edit(self, order: Decisions) -> list[Prices]:
        """Carries out the decisions, and returns the order as each child must get it."""
        picks, splits = order.picks.tolist(), order.splits.tolist()
        rows = [self.joined[table].joiner.trace(row) for _, table, row in picks]
        if self._units:
            self._copy(order.copies.tolist())
            for (plan, table, _), parts in zip(picks, rows, strict=True):
                step, _, withdrawals = self.joined[table]
                for unit, by_row in enumerate(withdrawals):
                    self.ranges[plan][:, unit, step] = -by_row.item(parts[unit])
            for plan, trial, side in splits:
                if self.hesitant[trial] is OWN:
                    unit, step, level = self.doubts[trial]
                    self.ranges[plan][1 - side, unit, step] = level + side
            self.ranges = {plan: self.ranges[plan] for plan in (0, *order.alive.tolist())}
        orders: list[Prices] = []
        for operand, child in enumerate(self._children, self._units):
            theirs = order.picks.copy()
            theirs[:, 2] = [parts[operand] for parts in rows]
            held = order.splits
            if splits:
                held = held[[self.hesitant[trial] == child for _, trial, _ in splits]]
            fields: dict[str, Any] = vars(order) | {"picks": theirs, "splits": held}
            orders.append(Decisions(**fields))
        return orders

    def _copy(self, copies: list[list[int]]) -> None:
        for new, base, donor, first, end in copies:
            self.ranges[new] = self.ranges[base].copy()
            if first < end:
                self.ranges[new][:, :, first:end] = self.ranges[donor][:, :, first:end]
