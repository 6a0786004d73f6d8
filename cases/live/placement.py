"""Which of a problem's steps each row of an actuals table counts for."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.live.timing import StepTimes
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats, Problem
from deeds.cases.overlay.reading import Reading
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import Cell, folded
from deeds.cases.spreadsheets.time_headings import meanings
from deeds.cases.spreadsheets.times import Timeline


@dataclass(frozen=True, eq=False)
class Placement:
    """Pairs of a row and a step. A row may count for several steps, and a step may have several rows."""

    rows: Ints
    steps: Ints
    horizon: int

    def by_step(self, values: Sequence[float]) -> Floats:
        """The mean of each step's rows, with NaN where it has none."""
        mw = np.array(values, dtype=np.float64)[self.rows]
        steps, mw = self.steps[~np.isnan(mw)], mw[~np.isnan(mw)]
        counts, sums = np.bincount(steps, minlength=self.horizon), np.bincount(steps, mw, self.horizon)
        return np.asarray(np.divide(sums, counts, out=np.full(self.horizon, math.nan), where=counts > 0))


def by_number(problem: Problem, steps: Sequence[int], reading: Reading) -> Placement:
    return _within_horizon(np.arange(len(steps)), np.array(steps), problem.horizon, reading)


def by_time(
    problem: Problem, minutes: float | None, times: Timeline, first: Cell | None, reading: Reading
) -> Placement:
    """`minutes` is the length of the problem's steps, and `first` the time of the first row, if known."""
    length = times.minutes / minutes if times.minutes and minutes else 1.0
    parts, count, width = max(length, 1 / length), len(times.rows), max(round(length), 1)
    if abs(parts - round(parts)) > 1e-6:
        raise InputError(
            f"its rows are {times.minutes:g} min apart, which does not fit steps of {minutes:g} min"
        )
    if length != 1:
        how = "the rows of a step are averaged" if length < 1 else f"each counts for {parts:g} steps"
        reading.remarks.append(f"rows of {times.minutes:g} min, so {how}")
    start = 0.0 if first is None else _start(problem, times, first, length)
    if first is not None and start is None:
        reading.remarks.append(f"its first row, {quoted(first.text)}, is step 1")
    steps = np.floor((start or 0) + np.arange(count * width) * length / width + 1e-6).astype(np.int64)
    return _within_horizon(np.arange(count).repeat(width), steps, problem.horizon, reading)


def _start(problem: Problem, times: Timeline, first: Cell, length: float) -> float | None:
    """Where the first row lies, if a row lasts `length` steps. None if step 1 is only the likely place."""
    span = len(times.rows) * length
    is_whole = abs(span - problem.horizon) < 1e-6
    if first.text.isdigit():
        # Counted hours start at 0 or at 1, and minutes at 0.
        per_row = times.minutes if "minute" in meanings(times.read[0].text) else None
        rows = int(first.text) / per_row if per_row else max(int(first.text) - 1, 0)
        return 0 if is_whole else rows * length
    try:
        start = StepTimes(problem).position(first)
    except InputError as error:
        if span < problem.horizon and not re.search(
            r"(?:^|[ t])0?0:00(?::00)?(?:z|[-+][0-9:]+)?$", folded(first.text)
        ):
            raise first.fault(error) from None
        return None
    if is_whole and start and (not problem.timestamps or abs(start) >= span):
        return None
    if abs(start / min(length, 1) - round(start / min(length, 1))) > 1e-3:
        raise first.fault(f"{quoted(first.text)} lies between the starts of two steps")
    return start


def _within_horizon(rows: Ints, steps: Ints, horizon: int, reading: Reading) -> Placement:
    inside = (steps >= 0) & (steps < horizon)
    if not inside.any():
        raise InputError(f"none of its rows lies within the problem's {horizon:,} steps")
    if outside := len(np.setdiff1d(rows, rows[inside])):
        where = f"{outside:,} of its {rows[-1] + 1:,} rows lie outside the problem's steps"
        reading.warnings.append(f"{reading.path}: {where}")
    return Placement(rows[inside], steps[inside], horizon)
