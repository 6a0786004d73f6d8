"""Finds where a date or a time of day lies among a problem's steps."""

from functools import cached_property

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats, Problem
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import Cell, folded
from deeds.cases.spreadsheets.dates import DAY, Moment, day_numbers, moments


class StepTimes:
    """A position counts steps from 0. It may lie between two steps, or outside the horizon."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._stamps = problem, problem.timestamps or ()
        self._minutes = 60 * problem.hours
        self._starts = np.append(0, self._minutes.cumsum())

    def position(self, cell: Cell) -> float:
        """Raises `InputError` where the problem's steps do not settle it."""
        if (step := self._by_label.get(folded(cell.text))) is not None:
            return step
        if (moment := moments([cell])[0]) is None:
            raise InputError(f"{quoted(cell.text)} is neither a step's number nor a time")
        found = sorted(self._positions(moment))
        inside = [position for position in found if 0 <= position <= self._problem.horizon]
        if len(inside) > 1 and moment.day:
            raise InputError(f"{quoted(cell.text)} could be day first or month first; write 2024-12-31")
        if not found:
            why = (
                "the problem's steps have no dates" if moment.day else "the problem's steps do not say which"
            )
            raise InputError(f"cannot place {quoted(cell.text)}, as {why}; give the step's number instead")
        return min(inside or found, key=abs)

    def _positions(self, moment: Moment) -> set[float]:
        clock = moment.clock or 0.0
        if not moment.day:
            # A time of day is clear in a horizon of a day or less, which starts at midnight unless it says.
            start = self._moments[0].clock or 0.0 if self._moments else 0.0
            lasts = self._starts[-1]
            if lasts > DAY + 60 or (not self._moments and lasts != DAY):
                return set()
            return {self._after(clock - start + DAY * (clock < start), self._starts)}
        if not self._moments or not self._moments[0].day:
            return set()
        in_utc = moment.offset is not None and all(own.offset is not None for own in self._moments)
        found = set()
        for days in day_numbers({moment.day, *(own.day for own in self._moments)}):
            at = [
                days[m.day] * DAY + (m.clock or 0) - (m.offset or 0) * in_utc
                for m in (moment, *self._moments)
            ]
            own = np.array(at[1:])
            # An hour that the clocks repeat is the only way back, and one that they skip the only gap.
            if (np.abs(np.diff(own) - self._minutes[:-1]) <= 60).all() or self._problem.step_weights:
                starts = np.maximum.accumulate(np.append(own, own[-1] + self._minutes[-1]))
                found.add(self._after(at[0], starts))
        return found

    def _after(self, minutes: float, starts: Floats) -> float:
        step = int(np.clip(np.searchsorted(starts, minutes + 1e-6) - 1, 0, len(starts) - 2))
        return round(step + float((minutes - starts[step]) / self._minutes[step]), 6)

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {folded(text): step for step, text in reversed(list(enumerate(self._stamps)))}

    @cached_property
    def _moments(self) -> list[Moment]:
        found = moments([Cell(text, 0, 0) for text in self._stamps]) if self._stamps else []
        return [moment for moment in found if moment] if all(found) else []
