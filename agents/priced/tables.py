"""One step's table at one bus: its joins, and the way back from a row to the decisions behind it.

A row's loss is how much its units give up against their best priced trajectories. The rest of the network
must cancel the row's deviation from the mean; a Gaussian model of that cost decides which rows are kept.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.interface import Backend, Rows
from deeds.cases.grid import Ints
from deeds.cases.problem import Floats
from deeds.protocol.messages.prices import Ask, Table

LOSS, VARIANT, USAGE = 0, 1, slice(2, None)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Goal:
    """What the root asks of its last join."""

    low: Floats
    high: Floats
    prices: Floats
    keep: int


def unit_table(
    levels: Floats, loss: Floats, usage: Floats, mean: float, variance: float, variant: Floats | float
) -> Table:
    columns = np.empty((2 + len(usage), len(levels)))
    columns[LOSS], columns[VARIANT], columns[USAGE] = loss, variant, usage[:, None] * levels
    moments = np.empty((1 + len(usage), len(usage)))
    moments[0], moments[1:] = mean * usage, variance * usage[:, None] * usage
    return Table(columns=columns, moments=moments, complete=True)


def variant_of(levels: Floats, grain: float, salt: int) -> Floats:
    """A 24-bit hash of which grain each level is in. Sums of these tell rows with different futures apart."""
    mixed = (np.floor(levels / grain).astype(np.int64).view(np.uint64) + np.uint64(salt % 2**63)) * _MIXER
    return np.asarray((mixed ^ mixed >> np.uint64(29)) * _MIXER >> np.uint64(40), dtype=np.float64)


@cache
def _mixers(count: int) -> NDArray[np.uint64]:
    return (np.arange(1, count + 1, dtype=np.uint64) * _MIXER) ** np.uint64(3) | np.uint64(1)


class Joiner:
    """Joins tables one after another, and remembers where each row came from."""

    def __init__(self, ask: Ask, temperature: float, backend: Backend) -> None:
        self._ask, self._temperature, self._backend = ask, temperature * ask.firmness, backend
        size = ask.guide.shape[1]
        self.table = Table(columns=np.zeros((2 + size, 1)), moments=np.zeros((1 + size, size)), complete=True)
        self._origins: list[tuple[Ints, Ints]] = []

    def add(self, other: Table, goal: Goal | None = None) -> None:
        ours, theirs, keep = self.table.columns, other.columns, goal.keep if goal else self._ask.keep
        if not goal and not self._origins and theirs.shape[1] <= keep:
            self._origins.append((np.zeros(theirs.shape[1], np.int64), np.arange(theirs.shape[1])))
            self.table = other
            return
        moments = self.table.moments + other.moments
        if ours.shape[1] > theirs.shape[1]:  # the kernel's inner loop wants the longer side
            second, first = self._join(theirs, ours, moments, goal, keep)
            rows = first, second
        else:
            rows = self._join(ours, theirs, moments, goal, keep)
        self._origins.append(rows)
        complete = self.table.complete and other.complete and (goal is not None or len(rows[0]) < keep)
        if not complete and self._ask.loss_limit < math.inf:  # such a table is of use only whole
            rows = rows[0][:0], rows[1][:0]
        columns = ours.take(rows[0], axis=1) + theirs.take(rows[1], axis=1)
        self.table = Table(columns=columns, moments=moments, complete=complete)

    def trace(self, row: int) -> list[int]:
        """For each table that was added, the row of it that is part of this row."""
        parts = []
        for ours, theirs in reversed(self._origins):
            parts.append(int(theirs[row]))
            row = ours[row]
        return parts[::-1]

    def _join(
        self, left: Floats, right: Floats, moments: Floats, goal: Goal | None, keep: int
    ) -> tuple[Ints, Ints]:
        limit = self._ask.loss_limit
        if goal:
            # Room left on a priced line is a loss too.
            cells = left[VARIANT], right[VARIANT]
            sides = [
                Rows(side[LOSS] - goal.prices @ side[USAGE], side[USAGE], side[:0], cell.astype(np.uint64))
                for side, cell in zip((left, right), cells, strict=True)
            ]
            return self._backend.join_rows(sides[0], sides[1], goal.low, goal.high, keep)
        if limit < math.inf:
            sides = [Rows(side[LOSS], side[:1], side[:0], self._cells(side)) for side in (left, right)]
            return self._backend.join_rows(sides[0], sides[1], np.array([-np.inf]), np.array([limit]), keep)
        whiten, aim = self._whitening(moments), moments[0] + self._ask.guide[1]
        return self._backend.join_rows(
            Rows(left[LOSS], left[:0], whiten @ (left[USAGE] - aim[:, None]), self._cells(left)),
            Rows(right[LOSS], right[:0], whiten @ right[USAGE], self._cells(right)),
            aim[:0],
            aim[:0],
            keep,
        )

    def _whitening(self, moments: Floats) -> Floats:
        """W such that |W · deviation|² is what the rest of the network pays to cancel the deviation."""
        rest = self._ask.guide[2:] - moments[1:]
        if len(rest) == 1:
            return np.sqrt(self._temperature / 2 / np.maximum(np.abs(rest), 1e-6))
        variances, axes = np.linalg.eigh(rest)
        return np.asarray((axes * np.sqrt(self._temperature / 2 / np.maximum(np.abs(variances), 1e-6))).T)

    def _cells(self, columns: Floats) -> NDArray[np.uint64]:
        coordinates = np.rint(columns[USAGE] / self._ask.guide[0][:, None]).astype(np.int64)
        cells: NDArray[np.uint64] = _mixers(len(coordinates)) @ coordinates.view(np.uint64)
        if self._ask.variants > 1:
            # In the top bits, so that variants add up modulo their number, a power of two.
            cells += columns[VARIANT].astype(np.uint64) * np.uint64(2**64 // self._ask.variants)
        return cells
