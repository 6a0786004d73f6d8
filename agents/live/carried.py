"""What a bus carries from one solve to the next. It all follows from its last applied report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.context import WarmStart
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.protocol.messages.cycles import CycleOrder
from deeds.protocol.messages.reports import Report, StorageSchedule, WindowReport

DAY_HOURS = 24.0
MEMORY_STEPS = 288
"""A bus remembers its prices for a day, but for no more steps than this."""
SPIKE_SHARE = 0.1
"""Of the prices, at either end."""

_NOTHING = Report(bus=0, parent=None, backend="", window=WindowReport(first=0, held=0))


class Carried:
    def __init__(self, last: Report | None, first: int) -> None:
        """Steps before `first` have been applied."""
        self.last = last or _NOTHING
        assert self.last.window
        self._window = self.last.window
        self.first, self.applied = self._window.first, first - self._window.first
        """Of the last plan: its first step, and how many were applied."""

    @property
    def cyclic_start(self) -> Mapping[str, float]:
        return self._window.cyclic_start

    def output(self, name: str) -> float | None:
        return self.last.generators[name].item(self.applied - 1) if self.applied else None

    def energy(self, name: str, initial: float) -> float:
        return self.last.storage[name].energy.item(self.applied - 1) if self.applied else initial

    def owed(self, name: str) -> float:
        return self._window.owed[name].item(self.applied - 1) if name in self._window.owed else 0.0

    def expected(self, updates: int) -> bool:
        """Whether the last plan assumed what is now known, given the checksum of the owner's updates."""
        return self._window.held > self.applied and self._window.updates == updates

    def past_prices(self, window: Problem) -> Floats | None:
        if self.last.prices is None:
            return None
        count = int(np.clip(DAY_HOURS / window.hours.mean(), 1, MEMORY_STEPS))
        before = () if self._window.past_prices is None else self._window.past_prices
        return np.append(before, self.last.prices[: self.applied])[-count:]

    def usual_prices(self, window: Problem) -> Floats | None:
        """Those of the day that has passed and of the rest of the last plan, with their spikes cut off."""
        if (past := self.past_prices(window)) is None or self.last.prices is None:
            return None
        prices = np.append(past, self.last.prices[self.applied :])
        return np.clip(prices, *np.quantile(prices, [SPIKE_SHARE, 1 - SPIKE_SHARE]))

    def moved(self, values: Floats, steps: int, period: int = 1) -> Floats:
        """A series of the last plan, from the present step on. After its end, `period` steps repeat."""
        wanted, known = self.applied + np.arange(steps), len(values)
        period = period if period <= known else 1
        return values[np.where(wanted < known, wanted, known - period + (wanted - known) % period)]

    def warm_start(self, order: CycleOrder, window: Problem) -> WarmStart | None:
        if not order.warm:
            return None
        prices, duals = self.last.prices, self._window.duals if order.warm == "duals" else None
        day = max(round(DAY_HOURS / window.hours.mean()), 1)
        return WarmStart(
            None if prices is None else self.moved(prices, order.steps, day),
            duals and replace(duals, values=self.moved(duals.values, order.steps, day)),
        )

    def plan(self, steps: int) -> dict[str, dict[str, Any]]:
        """The last plan from the present step on, by kind and id."""

        def moved(entry: Floats | StorageSchedule) -> Floats | StorageSchedule:
            if not isinstance(entry, StorageSchedule):
                return self.moved(entry, steps)
            used = {key: self.moved(mw, steps) for key, mw in vars(entry).items() if mw is not None}
            return StorageSchedule(**used)

        tables = {kind.key: getattr(self.last, kind.key) for kind in KINDS}
        return {key: {name: moved(entry) for name, entry in table.items()} for key, table in tables.items()}
