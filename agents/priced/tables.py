"""One step's table at one bus: its joins, and the way back from a row to the decisions behind it.

A row's reduced cost is how much its units give up against their best priced trajectories. The rest of the
network must cancel the row's deviation from the mean; a Gaussian model of that cost decides which rows stay.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from deeds.agents.backends.interface import Backend, Rows
from deeds.agents.backends.step_tables.arrays import COVARIANCE, MEAN, REDUCED_COST, USAGE, VARIANT, Guide
from deeds.agents.backends.step_tables.reference import cells_of, paired
from deeds.agents.priced.parameters import Parameters
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Sums, TableRequest, Tables


class Table(NamedTuple):
    """The fields of `Tables` for one table, stacked as the back ends take them."""

    columns: Floats
    moments: Floats
    complete: bool


class Target(NamedTuple):
    """What the root asks of its last join."""

    low: Floats
    high: Floats
    prices: Floats
    keep: int


def to_message(number: int, tables: list[Table], sums: Sums | None) -> Tables:
    columns = np.concatenate([table.columns for table in tables], axis=1)
    moments = np.array([table.moments for table in tables])
    return Tables(
        round=number,
        sizes=tuple([table.columns.shape[1] for table in tables]),
        complete=tuple([table.complete for table in tables]),
        reduced_cost=columns[REDUCED_COST],
        variant=columns[VARIANT],
        usage=columns[USAGE],
        mean=moments[:, MEAN],
        covariance=moments[:, COVARIANCE].reshape(len(tables), -1),
        sums=sums,
    )


def from_message(sent: Tables) -> list[Table]:
    columns = np.concatenate([sent.reduced_cost[None], sent.variant[None], sent.usage])
    moments = np.concatenate([sent.mean, sent.covariance], axis=1).reshape(
        len(sent.mean), -1, len(sent.usage)
    )
    return [
        Table(np.ascontiguousarray(columns[:, end - size : end]), moments[i], sent.complete[i])
        for i, (size, end) in enumerate(zip(sent.sizes, accumulate(sent.sizes), strict=True))
    ]


class Joiner:
    """Joins tables one after another, and remembers where each row came from."""

    def __init__(self, request: TableRequest, trial: int, smoothing: float, backend: Backend) -> None:
        self._request, self._trial, self._backend = request, trial, backend
        self._penalty = smoothing * request.penalty
        self._table: Table | None = None
        self._origins: list[Ints | None] = []
        """By table added: [ours or theirs, row] row numbers, or None if it was taken as it came."""

    def add(self, other: Table, target: Target | None = None) -> None:
        keep = target.keep if target else self._request.keep
        if not target and not self._table and other.columns.shape[1] <= keep:
            self._origins.append(None)
            self._table = other
            return
        table = self._table or self._identity()
        ours, theirs, moments = table.columns, other.columns, table.moments + other.moments
        if ours.shape[1] > theirs.shape[1]:  # the kernel's inner loop runs over its second argument
            columns, rows = self._join(theirs, ours, moments, target, keep)
            rows = rows[::-1]
        else:
            columns, rows = self._join(ours, theirs, moments, target, keep)
        self._origins.append(rows)
        complete = table.complete and other.complete and (target is not None or rows.shape[1] < keep)
        if not complete and self._request.cost_limit < math.inf:  # such a table is of use only whole
            columns = columns[:, :0]
        self._table = Table(columns, moments, complete)

    def finish(self) -> Table:
        """Hands the table over. Only the way back stays in memory."""
        table, self._table = self._table or self._identity(), None
        return table

    def trace(self, row: int) -> list[int]:
        """For each table that was added, the row of it that is part of this row."""
        parts = []
        for origins in reversed(self._origins):
            row, theirs = (0, row) if origins is None else (origins.item(0, row), origins.item(1, row))
            parts.append(theirs)
        return parts[::-1]

    def _identity(self) -> Table:
        size = self._request.widths.shape[1]
        return Table(np.zeros((USAGE.start + size, 1)), np.zeros((COVARIANCE.start + size, size)), True)

    def _join(
        self, left: Floats, right: Floats, moments: Floats, target: Target | None, keep: int
    ) -> tuple[Floats, Ints]:
        request, widths = self._request, self._request.widths[self._trial]
        if target:
            # Slack on a priced line adds to the reduced cost.
            sides = [
                Rows(x[REDUCED_COST] - target.prices @ x[USAGE], x[USAGE], x[:0], x[VARIANT].astype("u8"))
                for x in (left, right)
            ]
            low, high = target.low, target.high
        elif request.cost_limit < math.inf:
            sides = [
                Rows(x[REDUCED_COST], x[REDUCED_COST, None], x[:0], cells_of(x, widths, request.variants))
                for x in (left, right)
            ]
            low, high = np.array([-np.inf]), np.array([request.cost_limit])
        else:
            aim = moments[MEAN] + request.shortfall[self._trial]
            guide = Guide(self._whitening(moments[COVARIANCE]), aim, widths, request.variants, keep)
            return self._backend.join_guided(left, right, guide)
        return paired(left, right, self._backend.join_rows(sides[0], sides[1], low, high, keep))

    def _whitening(self, own: Floats) -> Floats:
        """W such that |W · deviation|² is what the rest of the network pays to cancel the deviation."""
        network = self._request.covariance
        if len(own) == 1:
            variance = abs(network.item(self._trial) - own.item(0))
            return np.array([[math.sqrt(self._penalty / 2 / max(variance, Parameters.least_variance))]])
        variances, axes = np.linalg.eigh(network[self._trial].reshape(own.shape) - own)
        weights = np.sqrt(self._penalty / 2 / np.maximum(np.abs(variances), Parameters.least_variance))
        return np.ascontiguousarray(axes.T * weights[:, None])
