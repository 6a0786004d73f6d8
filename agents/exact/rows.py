"""DEEDS's tables. A row is one combination of decisions; it is dropped only if it cannot be the optimum."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import mul

import numpy as np

from deeds.agents.backends.interface import Rows
from deeds.agents.context import Context
from deeds.agents.memory import require_memory
from deeds.agents.units import Unit
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.tables import Slack

REMEDY = "--algorithm r-deeds or p-deeds, or a larger --step"
SAMPLE_ROWS = 257
BLOCK_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Part:
    """The table of some units. `columns` is as in `RowTable`."""

    welfare: Floats
    columns: Floats
    ends: Floats
    """[2, column]: the least and the most that these units can reach, whether or not a row does."""

    def take(self, rows: Ints | slice) -> "Part":
        return Part(self.welfare[rows], self.columns[:, rows], self.ends)


class Tables:
    """Builds and joins one bus's tables within its memory budget."""

    def __init__(self, context: Context, slack: Slack) -> None:
        self._context, self._slack = context, slack
        self._horizon = context.view.horizon
        # A join holds both sides, its result and the message made of it; the search takes 96 bytes a row.
        self._row_bytes = 4 * 8 * (len(slack.rise) + 1) + 96
        self._held_bytes = 0

    def of_nothing(self) -> Part:
        """The table that changes no other when joined to it."""
        count = len(self._slack.rise)
        return Part(np.zeros(1), np.zeros((count, 1)), np.zeros((2, count)))

    def of_fixed(self) -> Part:
        """The one row of what this bus does not decide."""
        flows = self._flows(self._context.holdings.fixed_mw[:, None])
        columns = np.vstack([np.zeros((self._horizon, 1)), flows])
        return Part(np.zeros(1), columns, np.hstack([columns, columns]).T)

    def of_unit(self, unit: Unit) -> Part:
        """A row for each trajectory that keeps to the unit's ramps and zones."""
        ends = np.sort(self._columns(unit.reach.T), axis=1).T
        low, high = self._bounds(ends)
        allowed = []
        for step in range(self._horizon):
            levels = unit.levels(step)
            allowed.append(levels[(levels >= low[step]) & (levels <= high[step])])
        self._require(_most_trajectories(unit, allowed))
        paths = allowed[0][None]
        for levels in allowed[1:]:
            first = np.searchsorted(levels, paths[-1] - unit.ramp_down)
            counts = np.searchsorted(levels, paths[-1] + unit.ramp_up, side="right") - first
            places = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
            paths = np.vstack([np.repeat(paths, counts, axis=1), levels[places]])
        welfare = unit.welfare(np.arange(self._horizon)[:, None], paths).sum(axis=0)
        part = Part(welfare, self._columns(paths), ends)
        self._held_bytes += part.columns.nbytes
        return part

    def join(self, left: Part, right: Part, *, one_bus: bool) -> tuple[Part, Ints, Ints]:
        """Every pair that can still be completed, with its row numbers in `left` and `right`."""
        ends = left.ends + right.ends
        low, high = self._bounds(ends)
        widths = [max(int(b - a) + 1, 1) for a, b in zip(low[: self._horizon], high, strict=False)]
        keys = math.prod(widths)
        # Where the injections settle every flow, only the best row for each can be part of the optimum.
        keyed = (one_bus or not len(self._slack.lines)) and keys < 2**63
        likely = self._likely_rows(left, right)
        self._require(min(likely, keys) if keyed else likely)
        if keyed:
            radix = np.array(list(accumulate(widths[:-1], mul, initial=1)), dtype=np.int64)
            cells = [radix @ side.columns[: self._horizon].astype(np.int64) for side in (left, right)]
        else:
            cells = _unique_cells(left, right)
        fitting = int(self._context.settings.memory_mb * 2**20 - self._held_bytes) // self._row_bytes
        keep = min(fitting, len(left.welfare) * len(right.welfare)) + 1
        i, j = self._pairs(left, right, cells, ends, keep)
        self._require(len(i))
        self._held_bytes += i.nbytes + j.nbytes
        return Part(left.welfare[i] + right.welfare[j], left.columns[:, i] + right.columns[:, j], ends), i, j

    def best_pair(self, left: Part, right: Part) -> tuple[Ints, Ints]:
        """The root's last join: the best pair that meets every constraint, or no pair."""
        ends = left.ends + right.ends
        target = self._bounds(ends)[0][: self._horizon, None]
        # Sorted by injection, a block of left rows can balance only one run of right rows.
        keys = np.hstack([left.columns[: self._horizon], target - right.columns[: self._horizon]])
        groups = np.unique(keys.astype(np.int64), axis=1, return_inverse=True)[1].ravel()
        ours, theirs = np.split(groups, [len(left.welfare)])
        lefts, rights = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
        theirs = theirs[rights]
        best, most = (lefts[:0], rights[:0]), -np.inf
        for start in range(0, len(lefts), BLOCK_ROWS):
            block = lefts[start : start + BLOCK_ROWS]
            run = rights[slice(*np.searchsorted(theirs, [ours[block[0]], ours[block[-1]] + 1]))]
            cells = [np.zeros(len(rows), np.int64) for rows in (block, run)]
            i, j = self._pairs(left.take(block), right.take(run), cells, ends, 1)
            if len(i) and (welfare := (left.welfare[block[i]] + right.welfare[run[j]])[0]) > most:
                best, most = (block[i], run[j]), welfare
        return best

    def _likely_rows(self, left: Part, right: Part) -> int:
        """From a sample of the pairs, so that a hopeless join is refused before it starts."""
        a, b = (side.take(slice(None, None, len(side.welfare) // SAMPLE_ROWS + 1)) for side in (left, right))
        tried = max(len(a.welfare) * len(b.welfare), 1)
        kept, _ = self._pairs(a, b, _unique_cells(a, b), left.ends + right.ends, tried)
        return len(left.welfare) * len(right.welfare) * len(kept) // tried

    def _pairs(
        self, left: Part, right: Part, cells: list[Ints], ends: Floats, keep: int
    ) -> tuple[Ints, Ints]:
        ours, theirs = (
            Rows(-side.welfare, side.columns, side.columns[:0], cell.view(np.uint64))
            for side, cell in zip((left, right), cells, strict=True)
        )
        return self._context.backend.join_rows(ours, theirs, *self._bounds(ends), keep)

    def _bounds(self, ends: Floats) -> tuple[Floats, Floats]:
        """What the rest of the network can complete. For the whole network, these are the constraints."""
        low, high = ends[1] - self._slack.fall, ends[0] + self._slack.rise
        steps = slice(self._horizon)
        low[steps], high[steps] = np.maximum(low, ends[0])[steps], np.minimum(high, ends[1])[steps]
        return low, high

    def _columns(self, levels: Ints) -> Floats:
        injection = levels.astype(np.float64)
        return np.vstack([injection, self._flows(injection * self._context.view.step_mw)])

    def _flows(self, injection_mw: Floats) -> Floats:
        return self._context.view.ptdf[self._slack.lines, None] * injection_mw[self._slack.steps]

    def _require(self, rows: int) -> None:
        require_memory(self._context, rows, self._held_bytes + rows * self._row_bytes, REMEDY)


def _unique_cells(left: Part, right: Part) -> list[Ints]:
    return [np.arange(len(left.welfare)) * len(right.welfare), np.arange(len(right.welfare))]


def _most_trajectories(unit: Unit, allowed: list[Ints]) -> int:
    """The most rows that the unit's table has while it grows step by step, counted without building it."""
    counts = np.ones(len(allowed[0]), dtype=object)
    most = len(counts)
    for before, levels in pairwise(allowed):
        sums = np.concatenate([[0], counts.cumsum()])
        first = np.searchsorted(before, levels - unit.ramp_up)
        counts = sums[np.searchsorted(before, levels + unit.ramp_down, side="right")] - sums[first]
        most = max(most, int(counts.sum()))
    return most
