"""The constraints that couple the buses, and which of them carry a price."""

import numpy as np

from deeds.agents.priced.tables import Goal
from deeds.cases.model.grid import Ints, balance_levels
from deeds.cases.model.problem import TOLERANCE_MW, Floats
from deeds.cases.view import BusView
from deeds.protocol.messages.prices import Survey

MOST_NEW_LINES = 12


class Limits:
    """Arrays are [step, constraint], numbered as in protocol/messages/prices.py."""

    def __init__(self, view: BusView, survey: Survey) -> None:
        self.line_ids = view.line_ids
        lines = len(view.line_ids)
        fixed = np.zeros((view.horizon, lines)) if survey.fixed_flows is None else survey.fixed_flows
        room = np.hstack([view.flow_upper - fixed, fixed - view.flow_lower]) + TOLERANCE_MW / 2
        supply = balance_levels(survey.injection[0], view.step_mw)
        self.limit: Floats = np.hstack([-supply[:, None], room / view.step_mw])
        self.width = self.limit.shape[1]
        self.watched = np.zeros(self.limit.shape, bool)
        self.watched[:, 0] = True
        passable = self.limit[:, 1:].min(axis=0) < np.concatenate([survey.swing[1], -survey.swing[0]])
        self.monitored: Ints = np.flatnonzero(passable[:lines] | passable[lines:])
        """The lines that some choice of levels could overload."""
        self._columns = np.concatenate([1 + self.monitored, 1 + lines + self.monitored])

    def priced(self, first: int, end: int) -> Ints:
        return np.asarray(np.flatnonzero(self.watched[first:end]) + first * self.width)

    def goal(self, constraints: Ints, prices: Floats, resolution: int, keep: int) -> Goal:
        """The rows of one step that balance, as nearly as levels `resolution` apart can, within limits."""
        high, low = self.limit.take(constraints), np.full(len(constraints), -np.inf)
        low[0], high[0] = high[0] - resolution // 2, high[0] + resolution // 2
        return Goal(low, high, np.append(0.0, prices[1:]), keep)

    def room(self, first: int, flows: Floats) -> Floats:
        """What [step from `first`, monitored line] flows leave of each limit, forwards and then backwards."""
        usage: Floats = np.hstack([flows, -flows])
        return np.asarray(self.limit[first : first + len(flows), self._columns] - usage)

    def hold(self, first: int, flows: Floats) -> bool:
        return bool((self.room(first, flows) >= 0).all())

    def watch(self, first: int, flows: Floats, margin: float = 0.0) -> bool:
        """Prices the lines with less room than `margin` from now on. Returns whether any is new."""
        if not len(flows):
            return False
        room = np.where(
            self.watched[first : first + len(flows), self._columns], np.inf, self.room(first, flows)
        )
        # The worst few at a time: pricing those often relieves the others.
        worst = np.argsort(room, axis=1, kind="stable")[:, :MOST_NEW_LINES]
        steps, ranks = np.nonzero(np.take_along_axis(room, worst, axis=1) < margin)
        self.watched[first + steps, self._columns[worst[steps, ranks]]] = True
        return len(steps) > 0

    def line_id(self, column: int) -> str:
        return self.line_ids[(column - 1) % len(self.line_ids)]
