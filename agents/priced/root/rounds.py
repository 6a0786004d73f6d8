"""The root's end of a round: it numbers plans, collects decisions until the next order, and counts work."""

import itertools
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from deeds.agents.priced.bus import Bus
from deeds.agents.priced.root.stopping import Stopping
from deeds.agents.priced.tables import Goal
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints
from deeds.protocol.messages.prices import Decisions, Prices, Spacing, Sums, Survey, Tables


@dataclass(frozen=True, eq=False)
class Plan:
    """Stands for ranges that the units keep, for as long as the root holds on to this."""

    number: int


FREE = Plan(0)
WHOLE_GRID = Spacing(stride=1)


class OutOfTimeError(Exception):
    """Raised between rounds, when every bus is waiting for the next order."""


class Rounds:
    def __init__(self, bus: Bus, survey: Survey, monitored: Ints, stopping: Stopping) -> None:
        self._bus, self._survey, self._stopping = bus, survey, stopping
        self._numbers = itertools.count(1)
        self._alive: WeakValueDictionary[int, Plan] = WeakValueDictionary()
        self._edits: dict[str, list[tuple[int, ...]]] = {"copies": [], "picks": [], "splits": []}
        self._news: dict[str, Any] = {"monitored": monitored}
        self.count = 0
        self.work = 0.0
        """Roughly the seconds that the rounds take on one small machine, but counted, so that runs repeat."""
        self.levels = survey.levels

    @property
    def hurried(self) -> bool:
        return self._stopping.hurried

    def splice(self, base: Plan, donor: Plan = FREE, first: int = 0, end: int = 0) -> Plan:
        plan = Plan(next(self._numbers))
        self._alive[plan.number] = plan
        self._edits["copies"].append((plan.number, base.number, donor.number, first, end))
        return plan

    def pick(self, base: Plan, table: int, row: int) -> Plan:
        plan = self.splice(base)
        self._edits["picks"].append((plan.number, table, row))
        return plan

    def split(self, base: Plan, trial: int, side: int) -> Plan:
        plan = self.splice(base)
        self._edits["splits"].append((plan.number, trial, side))
        return plan

    def respace(self, spacing: Spacing) -> None:
        self._news["spacing"] = spacing
        self.levels = self._survey.levels / spacing.stride
        if spacing.around is not None:
            lists = self._survey.units * self._survey.injection.shape[1]
            self.levels = min(self.levels, 2 * lists * spacing.radius / spacing.stride)

    def add_up(self, order: Prices) -> Program[Sums]:
        return self._bus.add_up(self._dispatch(order))

    def tabulate(self, order: Prices, goals: list[Goal]) -> Program[Tables]:
        return self._bus.tabulate(self._dispatch(order), goals)

    def _dispatch(self, order: Prices) -> Prices:
        if self._stopping.expired:
            raise OutOfTimeError
        self.count += 1
        self.work += self._cost(order)
        order, self._news = replace(order, round=self.count, **self._news), {}
        if not self._edits["copies"]:
            return order
        edits: dict[str, Any] = {
            name: np.array(rows, dtype=np.int64).reshape(-1, 5 if name == "copies" else 3)
            for name, rows in self._edits.items()
        }
        self._edits = {name: [] for name in edits}
        return Decisions(**vars(order), **edits, alive=np.array(sorted(self._alive), dtype=np.int64))

    def _cost(self, order: Prices) -> float:
        buses, units, size = self._survey.buses, self._survey.units, len(order.constraints)
        trial = 2e-4 + 2e-8 * self.levels + 5e-9 * buses * min(size**2, 10_000)
        rows = [min(ask.keep, 1000) for ask in order.asks]
        joins = sum(1e-4 + 3e-7 * keep + 1e-9 * keep**2 for keep in rows)
        return 4e-4 * buses + trial * len(order.plans) + joins * (units + buses / 4)
