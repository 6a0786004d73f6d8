"""One step's table at one bus: its joins, and the way back from a row to the decisions behind it.

A row's loss is how much its units give up against their best priced trajectories. The rest of the network
must cancel the row's deviation from the mean; a Gaussian model of that cost decides which rows are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from deeds.agents.backends.interface import Backend, Rows
from deeds.agents.backends.step_tables.arrays import LOSS, USAGE, VARIANT, Guide
from deeds.agents.backends.step_tables.reference import cells_of, paired
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Ask, Table

LEAST_VARIANCE = 1e-6


class Goal(NamedTuple):
    """What the root asks of its last join."""

    low: Floats
    high: Floats
    prices: Floats
    keep: int


class Joiner:
    """Joins tables one after another, and remembers where each row came from."""

    def __init__(self, ask: Ask, temperature: float, backend: Backend) -> None:
        self._ask, self._temperature, self._backend = ask, temperature * ask.firmness, backend
        self._table: Table | None = None
        self._origins: list[Ints | None] = []
        """By table added: [ours or theirs, row] row numbers, or None if it was taken as it came."""

    def add(self, other: Table, goal: Goal | None = None) -> None:
        keep = goal.keep if goal else self._ask.keep
        if not goal and not self._table and other.columns.shape[1] <= keep:
            self._origins.append(None)
            self._table = other
            return
        table = self._table or self._nothing()
        ours, theirs, moments = table.columns, other.columns, table.moments + other.moments
        if ours.shape[1] > theirs.shape[1]:  # the kernel's inner loop wants the longer side
            columns, rows = self._join(theirs, ours, moments, goal, keep)
            rows = rows[::-1]
        else:
            columns, rows = self._join(ours, theirs, moments, goal, keep)
        self._origins.append(rows)
        complete = table.complete and other.complete and (goal is not None or rows.shape[1] < keep)
        if not complete and self._ask.loss_limit < math.inf:  # such a table is of use only whole
            columns = columns[:, :0]
        self._table = Table(columns=columns, moments=moments, complete=complete)

    def finish(self) -> Table:
        """Hands the table over. Only the way back stays in memory."""
        table, self._table = self._table or self._nothing(), None
        return table

    def trace(self, row: int) -> list[int]:
        """For each table that was added, the row of it that is part of this row."""
        parts = []
        for origins in reversed(self._origins):
            row, theirs = (0, row) if origins is None else (origins.item(0, row), origins.item(1, row))
            parts.append(theirs)
        return parts[::-1]

    def _nothing(self) -> Table:
        size = self._ask.guide.shape[1]
        return Table(columns=np.zeros((2 + size, 1)), moments=np.zeros((1 + size, size)), complete=True)

    def _join(
        self, left: Floats, right: Floats, moments: Floats, goal: Goal | None, keep: int
    ) -> tuple[Floats, Ints]:
        ask = self._ask
        if goal:
            # Room left on a priced line is a loss too.
            sides = [
                Rows(
                    side[LOSS] - goal.prices @ side[USAGE], side[USAGE], side[:0], side[VARIANT].astype("u8")
                )
                for side in (left, right)
            ]
            low, high = goal.low, goal.high
        elif ask.loss_limit < math.inf:
            sides = [
                Rows(side[LOSS], side[:1], side[:0], cells_of(side, ask.guide[0], ask.variants))
                for side in (left, right)
            ]
            low, high = np.array([-np.inf]), np.array([ask.loss_limit])
        else:
            guide = Guide(
                self._whitening(moments), moments[0] + ask.guide[1], ask.guide[0], ask.variants, keep
            )
            return self._backend.join_guided(left, right, guide)
        return paired(left, right, self._backend.join_rows(sides[0], sides[1], low, high, keep))

    def _whitening(self, moments: Floats) -> Floats:
        """W such that |W · deviation|² is what the rest of the network pays to cancel the deviation."""
        if moments.shape[1] == 1:
            return np.array([[self._weight(self._ask.guide.item(2) - moments.item(1))]])
        variances, axes = np.linalg.eigh(self._ask.guide[2:] - moments[1:])
        return np.asarray((axes * list(map(self._weight, variances.tolist()))).T.copy())

    def _weight(self, variance: float) -> float:
        return math.sqrt(self._temperature / 2 / max(abs(variance), LEAST_VARIANCE))
