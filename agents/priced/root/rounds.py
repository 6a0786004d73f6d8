"""The root's end of a round: it numbers variable bounds, holds decisions for the next order, counts work."""

import itertools
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from deeds.agents.priced.bus import Bus
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.stopping import Stopping
from deeds.agents.priced.tables import Table, Target
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Branch, Decisions, Freeing, Outlook, Picks, Prices, Spacing, Sums
from deeds.protocol.messages.survey import PriceSurvey


@dataclass(frozen=True, eq=False)
class Bounds:
    """Stands for a set of variable bounds. The buses keep it for as long as this object lives."""

    number: int


FREE = Bounds(0)
WHOLE_GRID = Spacing(stride=1)


class OutOfTimeError(Exception):
    """Raised between rounds, when every bus is waiting for the next order."""


class Rounds:
    def __init__(self, bus: Bus, survey: PriceSurvey, monitored: Ints, stopping: Stopping) -> None:
        self._bus, self._survey, self.stopping = bus, survey, stopping
        self._numbers = itertools.count(1)
        self._alive: WeakValueDictionary[int, Bounds] = WeakValueDictionary()
        self._copies: dict[int, int] = {}
        self._freeings: list[Freeing] = []
        self._picks: list[tuple[int, int, int]] = []
        self._branches: list[Branch] = []
        self._changed: dict[str, Any] = {"monitored": monitored}
        self._levels = survey.levels
        self.count = 0
        self.work = 0.0
        """Roughly the seconds that the rounds take on one small machine, but counted, so that runs repeat."""

    def free(self, base: Bounds, first: int, end: int, source: Bounds = FREE) -> Bounds:
        new = self._copy(base)
        self._freeings.append(Freeing(bounds=new.number, first=first, end=end, source=source.number))
        return new

    def pick(self, base: Bounds, table: int, row: int) -> Bounds:
        new = self._copy(base)
        self._picks.append((new.number, table, row))
        return new

    def branch(self, base: Bounds, trial: int, above: bool) -> Bounds:
        new = self._copy(base)
        self._branches.append(Branch(bounds=new.number, trial=trial, above=above))
        return new

    def respace(self, spacing: Spacing) -> None:
        self._changed["spacing"] = spacing
        self._levels = self._survey.levels / spacing.stride
        if spacing.around is not None:
            lists = self._survey.units * len(self._survey.low)
            self._levels = min(self._levels, 2 * lists * spacing.radius / spacing.stride)

    def look_ahead(self, bounds: Bounds, constraints: Ints, prices: Floats) -> None:
        self._changed["outlook"] = Outlook(bounds=bounds.number, constraints=constraints, prices=prices)

    def add_up(self, order: Prices) -> Program[Sums]:
        return self._bus.add_up(self._dispatch(order))

    def tabulate(self, order: Prices, targets: list[Target]) -> Program[tuple[list[Table], Sums | None]]:
        return self._bus.tabulate(self._dispatch(order), targets)

    def _copy(self, base: Bounds) -> Bounds:
        new = Bounds(next(self._numbers))
        self._alive[new.number], self._copies[new.number] = new, base.number
        return new

    def _dispatch(self, order: Prices) -> Prices:
        if self.stopping.expired:
            raise OutOfTimeError
        self.count += 1
        self.work += self._work(order)
        order, self._changed = replace(order, round=self.count, **self._changed), {}
        if not self._copies:
            return order
        bounds, tables, rows = zip(*self._picks, strict=True) if self._picks else ((), (), ())
        decisions = Decisions(
            **vars(order),
            new=tuple(self._copies),
            copied_from=tuple(self._copies.values()),
            freeings=tuple(self._freeings),
            picks=Picks(bounds=bounds, tables=tables, rows=rows) if rows else None,
            branches=tuple(self._branches),
            alive=np.array(sorted(self._alive), dtype=np.int64),
        )
        self._copies, self._freeings, self._picks, self._branches = {}, [], [], []
        return decisions

    def _work(self, order: Prices) -> float:
        fit, buses, units = Parameters, self._survey.buses, self._survey.units
        entries = min(len(order.constraints) ** 2, fit.most_entries)
        levels = self._levels * (order.until - order.since) / len(self._survey.low)
        trial = fit.trial_work + fit.level_work * levels + fit.entry_work * buses * entries
        sizes = [min(order.tables.keep, fit.most_rows)] * len(order.tables.widths) if order.tables else []
        joins = sum(fit.join_work + fit.row_work * rows + fit.pair_work * rows**2 for rows in sizes)
        return fit.bus_work * buses + trial * len(order.bounds) + joins * (units + buses / fit.buses_per_join)
