"""The rows in play, with their slacks and multipliers.

Every row is elastic: usage + slack − excess = limit, with both at least 0. The excess costs the overload
price or, on a hard row, far more than any price; so does the slack of a balance row. The problem then
always has an interior and bounded multipliers, and infeasibility shows as an excess that will not go.
"""

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.newton.reference import longest_step
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.constraints import Flowgates
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

_SIDES = np.array([[1.0], [-1.0]])
"""The signs of the slack and of the excess in a row."""


class ActiveRows:
    def __init__(
        self, flowgates: Flowgates, prices: Floats, barrier: float, hard: float, overload: Floats | None
    ) -> None:
        """`prices`, and `overload` for soft lines, are by step. Breaking a hard row costs `hard`."""
        self._flowgates, self._typical, self._hard, self._overload = flowgates, prices, hard, overload
        self._islands = islands = flowgates.power_flow.islands
        self.steps: Ints = np.repeat(np.arange(len(prices)), islands)
        self.numbers: Ints = np.tile(np.arange(islands), len(prices))
        self.prices = prices[self.steps]
        self._multiplier = hard + _SIDES * self.prices
        self._elastic = barrier / self._multiplier
        """Both [slack or excess, row]."""
        self._is_priced = overload is not None
        self._left: set[tuple[int, int]] = set()
        self.changed, self.entered, self._free_lines = True, 0, False

    @property
    def is_line(self) -> NDArray[np.bool_]:
        return np.asarray(self.numbers >= self._islands)

    @property
    def complementarity(self) -> float:
        return float(np.vdot(self._elastic, self._multiplier))

    @property
    def pairs(self) -> int:
        return 2 * len(self.steps)

    @property
    def compliance(self) -> Floats:
        """What the elastic variables add to the diagonal of the Schur complement."""
        return np.asarray((self._elastic / self._multiplier).sum(axis=0))

    @property
    def strain(self) -> float:
        """The largest multiplier of a hard row, as a share of what breaking that row costs."""
        hard = ~self.is_line if self._overload is not None else slice(None)
        return float(np.abs(self.prices[hard]).max()) / self._hard

    def over_limit(self, flows: Floats) -> Floats:
        return self._flowgates.usage(flows, self.numbers, self.steps) - self._flowgates.limit[self.numbers]

    def breach(self, over_limit: Floats) -> tuple[float, float]:
        """The most MW by which a hard row fails, and the cost of the soft rows' overloads."""
        excess = np.where(self.is_line, np.maximum(over_limit, 0), np.abs(over_limit))
        if self._overload is None:
            return float(excess.max()), 0.0
        return float(excess[~self.is_line].max()), float((excess * self._overload[self.steps]) @ self.is_line)

    def owed(self, over_limit: Floats) -> float:
        """What the rows' residuals are worth at their prices."""
        return float(np.abs(self.prices) @ np.abs(over_limit + self._elastic[0] - self._elastic[1]))

    def aim(self, target: Floats | float) -> Floats:
        """What aiming each product of an elastic variable and its multiplier at `target` adds to a row."""
        aim = target / self._multiplier
        return np.asarray(aim[0] - aim[1])

    def direction(self, price_change: Floats, target: Floats | float) -> tuple[float, float]:
        """Returns the longest primal and dual steps."""
        self._price_change = price_change
        self._multiplier_change = _SIDES * price_change
        relative = self._multiplier_change / self._multiplier
        self._change = target / self._multiplier - self._elastic * (1 + relative)
        return longest_step(self._change / self._elastic), longest_step(relative)

    @property
    def second_order(self) -> Floats:
        return np.asarray(self._change * self._multiplier_change)

    @property
    def terms(self) -> Floats:
        """As in `Prediction`."""
        terms = np.vdot(self._change, self._multiplier), np.vdot(self._elastic, self._multiplier_change)
        return np.array([*terms, self.second_order.sum()])

    def step(self, primal: float, dual: float) -> None:
        self._elastic = self._elastic + primal * self._change
        self._multiplier = self._multiplier + dual * self._multiplier_change
        self.prices = np.where(self.is_line, self._multiplier[0], self.prices + dual * self._price_change)

    def without_prices(self, *, free_lines: bool) -> None:
        """For the feasibility solve: prices start at 0, and lines that the user has priced do not count."""
        self._multiplier, self.prices = np.full(self._multiplier.shape, self._hard), 0 * self.prices
        self._free_lines, self._is_priced = free_lines, False

    def violated(self, flows: Floats, tolerance: float) -> tuple[Floats, Ints, Ints]:
        """As `Flowgates.violated`, of the rows that are not in play, worst first."""
        flowgates = self._flowgates
        excess, steps, gates = flowgates.violated(flows, np.inf if self._free_lines else tolerance)
        in_play = flowgates.keys(self.steps, flowgates.known[:, self.numbers])
        new = np.flatnonzero(~np.isin(flowgates.keys(steps, gates), in_play))
        new = new[np.argsort(-excess[new], kind="stable")]
        return excess[new], steps[new], gates[:, new]

    def revise(self, flows: Floats, ahead: Floats, barrier: float, tolerance: float) -> None:
        """Idle rows leave. Those of each step most violated, by `flows` or by those `ahead`, enter."""
        self._drop_idle(flows, ahead)
        _, steps, gates = (
            np.concatenate(parts, axis=-1)
            for parts in zip(self.violated(flows, tolerance), self.violated(ahead, tolerance), strict=True)
        )
        # A hard line's worst outage stands for its others. A soft line pays for each.
        alike = gates if self._is_priced else gates * [[1], [0], [1]]
        first = np.sort(np.unique(self._flowgates.keys(steps, alike), return_index=True)[1])
        first = first[np.argsort(steps[first], kind="stable")]
        rank = np.arange(len(first)) - steps[first].searchsorted(steps[first])
        allowed = max(PARAMETERS.new_rows, len(self.steps) // 2) // len(self._typical)
        chosen = first[rank < max(allowed, PARAMETERS.new_rows_per_step)]
        self.entered = len(chosen)
        self.add(steps[chosen], self._flowgates.number(gates[:, chosen]), flows, barrier)

    def add(self, steps: Ints, numbers: Ints, flows: Floats | None, barrier: float) -> None:
        """Each new row starts on the central path, with as much slack as it lacks or has."""
        if not len(steps) or self._free_lines:
            return
        limit = self._flowgates.limit[numbers]
        over = limit if flows is None else self._flowgates.usage(flows, numbers, steps) - limit
        cost = np.full(len(steps), self._hard) if self._overload is None else self._overload[steps]
        price = np.minimum(barrier / np.maximum(np.abs(over), barrier / self._typical[steps]), cost / 2)
        multiplier = np.array([price, cost - price])
        self.steps, self.numbers = np.append(self.steps, steps), np.append(self.numbers, numbers)
        self.prices = np.append(self.prices, price)
        self._multiplier = np.hstack([self._multiplier, multiplier])
        self._elastic = np.hstack([self._elastic, barrier / multiplier])
        self._select(np.lexsort((self.numbers, self.steps)))

    def with_prices(self, prices: Floats, barrier: float) -> None:
        """Starts from these [flowgate, step] prices, with a row for each line that has one."""
        numbers, steps = np.nonzero(prices[self._islands :] > 0)
        self.add(steps, self._islands + numbers, None, barrier)
        is_line, wanted = self.is_line, prices[self.numbers, self.steps]
        most = self._multiplier.sum(axis=0) / np.where(is_line, 2, 4)
        self.prices = np.clip(wanted, np.where(is_line, self.prices, -most), most)
        middle = np.where(is_line, np.outer([0, 2], most), self._hard)
        self._multiplier = middle + _SIDES * self.prices
        self._elastic = barrier / self._multiplier

    def _drop_idle(self, flows: Floats, ahead: Floats) -> None:
        """Rows with much slack, now and after a full step, and hardly a price. A row leaves only once."""
        free = -np.maximum(self.over_limit(flows), self.over_limit(ahead))
        idle = self.is_line & (free > PARAMETERS.leaving_slack * np.abs(self._flowgates.limit[self.numbers]))
        idle &= self.prices < PARAMETERS.leaving_price * self._typical[self.steps]
        for row in np.flatnonzero(idle).tolist():
            idle[row] = (key := (self.numbers.item(row), self.steps.item(row))) not in self._left
            self._left.add(key)
        if idle.any():
            self._select(np.flatnonzero(~idle))

    def _select(self, rows: Ints) -> None:
        self.steps, self.numbers, self.prices = self.steps[rows], self.numbers[rows], self.prices[rows]
        self._elastic, self._multiplier = self._elastic[:, rows], self._multiplier[:, rows]
        self.changed = True

    def by_flowgate(self, by_row: Floats) -> Floats:
        """[flowgate, step], with 0 where no row is in play."""
        values = np.zeros((len(self._flowgates), len(self._typical)))
        values[self.numbers, self.steps] = by_row
        return values
