"""What a bus carries from one solve to the next. It all follows from its last applied report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.context import WarmStart
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.protocol.messages.cycles import CycleOrder
from deeds.protocol.messages.reports import Report, StorageSchedule, WindowReport

MEMORY_HOURS, MEMORY_STEPS = 24.0, 288
"""How far back a bus remembers its prices: the lesser counts."""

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
        count = int(np.clip(MEMORY_HOURS / window.hours.mean(), 1, MEMORY_STEPS))
        before = () if self._window.past_prices is None else self._window.past_prices
        return np.append(before, self.last.prices[: self.applied])[-count:]

    def known_prices(self, window: Problem) -> Floats | None:
        """Those of the day that has passed, and of the rest of the last plan."""
        past = self.past_prices(window)
        return (
            None
            if past is None or self.last.prices is None
            else np.append(past, self.last.prices[self.applied :])
        )

    def moved(self, values: Floats, steps: int) -> Floats:
        """A series of the last plan, from the present step on. Its last value stands for any later ones."""
        return values[np.minimum(self.applied + np.arange(steps), len(values) - 1)]

    def warm_start(self, order: CycleOrder) -> WarmStart | None:
        if not order.warm:
            return None
        prices, duals = self.last.prices, self._window.duals if order.warm == "duals" else None
        return WarmStart(
            None if prices is None else self.moved(prices, order.steps),
            duals and replace(duals, values=self.moved(duals.values, order.steps)),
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
