"""A bus's part of each set of variable bounds, and how the root's decisions change them."""

from typing import Any, NamedTuple

import numpy as np

from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.priced.tables import Joiner
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Decisions, Picks, Prices

OWN = None
"""In place of a child's bus number."""


class Joined(NamedTuple):
    """One of the latest tables: the own units' tables came first, then each child's."""

    step: int
    joiner: Joiner
    withdrawals: list[Floats]
    """By own unit and row of its table: its usage of balance, which is minus its level."""


class VariableBounds:
    def __init__(self, units: int, horizon: int, children: tuple[int, ...]) -> None:
        self._units, self._children = units, children
        free = np.zeros((3, units, horizon))
        free[0], free[1] = -np.inf, np.inf
        self.sets: dict[int, Floats] = {0: free}
        """By number: [lowest level, highest level or the welfare of a fixed level, unit, step]."""
        self.lattice: Lattice
        self.joined: list[Joined] = []
        self.holders: list[int | None] = []
        """By trial of the latest branching probe: OWN, or the child, with the best candidate."""
        self.candidates: list[tuple[int, int, float]] = []
        """By the same trials: the own candidate's unit and step, and the level below its mean."""

    def levels(self, bounds: int) -> Ints:
        """[unit, step], of a set that fixes every step."""
        return np.asarray(self.sets[bounds][0], dtype=np.int64)

    def fixed_welfare(self, bounds: int, since: int, until: int) -> float:
        """Of the steps outside `since` to `until` - 1, which the set must fix."""
        welfare = self.sets[bounds][2]
        return float(welfare[:, :since].sum() + welfare[:, until:].sum())

    def edit(self, order: Decisions) -> list[Prices]:
        """Carries out the decisions, and returns the order as each child must get it."""
        picks = order.picks or Picks(bounds=(), tables=(), rows=())
        rows = [self.joined[i].joiner.trace(row) for i, row in zip(picks.tables, picks.rows, strict=True)]
        if self._units:
            self._edit_own(order, picks, rows)
        orders: list[Prices] = []
        for operand, child in enumerate(self._children, self._units):
            theirs = tuple([parts[operand] for parts in rows])
            fields: dict[str, Any] = vars(order) | {
                "picks": order.picks and Picks(bounds=picks.bounds, tables=picks.tables, rows=theirs),
                "branches": tuple([each for each in order.branches if self.holders[each.trial] == child]),
            }
            orders.append(Decisions(**fields))
        return orders

    def _edit_own(self, order: Decisions, picks: Picks, rows: list[list[int]]) -> None:
        sets = self.sets
        for new, base in zip(order.new, order.copied_from, strict=True):
            sets[new] = sets[base].copy()
        for freed in order.freeings:
            steps = slice(freed.first, freed.end)
            sets[freed.bounds][:, :, steps] = sets[freed.source][:, :, steps]
        for bounds, table, parts in zip(picks.bounds, picks.tables, rows, strict=True):
            step, _, withdrawals = self.joined[table]
            for unit, by_row in enumerate(withdrawals):
                level = -by_row.item(parts[unit])
                sets[bounds][:, unit, step] = level, level, self._welfare(unit, step, level)
        for branch in order.branches:
            if self.holders[branch.trial] is OWN:
                unit, step, level = self.candidates[branch.trial]
                sets[branch.bounds][0 if branch.above else 1, unit, step] = level + branch.above
        self.sets = {number: sets[number] for number in (0, *order.alive.tolist())}

    def _welfare(self, unit: int, step: int, level: float) -> float:
        starts, levels, welfare, _ = self.lattice
        first = starts.item(at := unit * self.sets[0].shape[2] + step)
        return float(welfare.item(first + levels[first : starts.item(at + 1)].searchsorted(level)))
