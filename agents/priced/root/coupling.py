"""The constraints that couple the buses, and which of them are active, that is, carry a price."""

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.tables import Target
from deeds.cases.model.grid import Ints, balance_levels
from deeds.cases.model.problem import TOLERANCE_MW, Floats
from deeds.cases.view import BusView
from deeds.protocol.messages.survey import PriceSurvey


class Coupling:
    """Arrays are [step, constraint], numbered as in protocol/messages/prices.py."""

    def __init__(self, view: BusView, survey: PriceSurvey) -> None:
        self.line_ids = view.line_ids
        lines = len(view.line_ids)
        fixed = np.zeros((view.horizon, lines)) if survey.fixed_flows is None else survey.fixed_flows
        slack = np.hstack([view.flow_upper - fixed, fixed - view.flow_lower]) + TOLERANCE_MW / 2
        supply = balance_levels(survey.fixed_mw, view.step_mw)
        self.limit: Floats = np.hstack([-supply[:, None], slack / view.step_mw])
        self.imbalance: Floats = supply + survey.fixed_mw / view.step_mw
        """[step]: the surplus, in levels, that rounding leaves when the units balance."""
        self.width = self.limit.shape[1]
        self.active = np.zeros(self.limit.shape, bool)
        self.active[:, 0] = True
        passable = self.limit[:, 1:].min(axis=0) < np.concatenate([survey.flow_high, -survey.flow_low])
        self.monitored: Ints = np.flatnonzero(passable[:lines] | passable[lines:])
        """The lines that some choice of levels could overload."""
        self._columns = np.concatenate([1 + self.monitored, 1 + lines + self.monitored])
        self.ptdf: Floats
        """[bus with units, monitored line], once the buses have answered one by one."""
        self.later_worth: Floats
        """[step]: what the limits from that step on are worth at the prices of the latest outlook."""

    def usage_per_level(self, constraints: Ints) -> Floats:
        """[constraint, bus with units]"""
        columns = constraints % self.width
        usage, (lines,) = np.full((len(columns), len(self.ptdf)), -1.0), columns.nonzero()
        backwards, line = np.divmod(self._columns.searchsorted(columns[lines]), max(len(self.monitored), 1))
        usage[lines] = self.ptdf.T[line] * (1 - 2 * backwards)[:, None]
        return usage

    def resume(self, prices: Floats, columns: Ints, earlier: Floats) -> bool:
        """Puts [step, column] prices of an earlier solve into `prices`, if they fit these constraints."""
        if (
            not len(columns)
            or columns[0] != 0
            or earlier.shape[1] != len(columns)
            or not np.isfinite(earlier).all()
        ):
            return False
        known = np.isin(columns, self._columns)
        prices[:, 0], prices[:, columns[known]] = earlier[:, 0], np.maximum(earlier[:, known], 0)
        self.active |= prices > 0
        return True

    def active_between(self, first: int, end: int) -> Ints:
        return np.asarray(np.flatnonzero(self.active[first:end]) + first * self.width)

    def part_at(self, constraints: Ints, step: int) -> slice:
        return slice(*constraints.searchsorted([step * self.width, (step + 1) * self.width]).tolist())

    def target(self, constraints: Ints, prices: Floats, stride: int, keep: int) -> Target:
        """The rows of one step that balance, as nearly as levels `stride` apart can, within limits."""
        high, low = self.limit.take(constraints), np.full(len(constraints), -np.inf)
        low[0], high[0] = high[0] - stride // 2, high[0] + stride // 2
        return Target(low, high, np.append(0.0, prices[1:]), keep)

    def slack(self, first: int, flows: Floats) -> Floats:
        """What [step from `first`, monitored line] flows leave of each limit, forwards and then backwards."""
        usage: Floats = np.hstack([flows, -flows])
        return np.asarray(self.limit[first : first + len(flows), self._columns] - usage)

    def holds(self, first: int, flows: Floats) -> bool:
        return bool((self.slack(first, flows) >= 0).all())

    def overload(self, flows: Floats) -> float:
        """The largest over the whole horizon, on a line without a price."""
        return float(-self.slack(0, flows)[~self.active[:, self._columns]].min(initial=0.0))

    def activate(self, first: int, flows: Floats, margin: float = 0.0) -> bool:
        """Prices the lines with less slack than `margin` from now on. Returns whether any is new."""
        if not len(flows):
            return False
        known = self.active[first : first + len(flows), self._columns]
        slack = np.where(known, np.inf, self.slack(first, flows))
        # The worst few at a time: pricing those often relieves the others.
        worst = np.argsort(slack, axis=1, kind="stable")[:, : Parameters.new_lines]
        steps, ranks = np.nonzero(np.take_along_axis(slack, worst, axis=1) < margin)
        self.active[first + steps, self._columns[worst[steps, ranks]]] = True
        return len(steps) > 0

    def line_id(self, column: int) -> str:
        return self.line_ids[(column - 1) % len(self.line_ids)]
