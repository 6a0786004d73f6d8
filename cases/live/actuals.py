"""An `--actuals` table: laid out like a forecast, but placed among the steps that the problem has."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes, Series
from deeds.cases.live.placement import by_number, by_time
from deeds.cases.model.declaration import Field, Floats
from deeds.cases.model.problem import Problem
from deeds.cases.overlay.columns import BOTH_WAYS, Quantity, Share, Step, absolute
from deeds.cases.overlay.demand import set_forecasts
from deeds.cases.overlay.forecast import ForecastTable
from deeds.cases.overlay.horizon import Horizon, common_minutes
from deeds.cases.overlay.layouts import with_a_row_per_step
from deeds.cases.overlay.names import Entry
from deeds.cases.overlay.steps import steps_of
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.remarks import notify, quoted, within
from deeds.cases.spreadsheets.cells import Cell, is_missing
from deeds.cases.spreadsheets.sources import TableSource
from deeds.cases.spreadsheets.table import Table
from deeds.cases.spreadsheets.time_headings import meanings
from deeds.cases.spreadsheets.times import Timeline

_ACTUAL = re.compile(r"(?i)(?:^|[\s_.:-]+)(?:actuals?|measured|observed|reali[sz]ed|ist)(?:[\s_.:-]+|$)")
_FORECAST = re.compile(r"(?i)forecast|prognose|pr[ée]vision")


class ActualsTable(ForecastTable):
    """An empty cell, a missing row or a missing column means that the forecast came true."""

    sheet = "actuals"

    def __init__(
        self, problem: Problem, path: TableSource, without_forecast: Callable[[], Problem] | None
    ) -> None:
        self._problem, self._without_forecast = problem, without_forecast
        self._numbers: list[int] | None = None
        """Each row's step from 0, where the table numbers them."""
        self._first_time: Cell | None = None
        super().__init__(problem_to_dict(problem), path)
        self._unforecast = self._data

    def changes(self) -> Changes:
        problem, reading = self._problem, self.reading
        # One minute is the format's default, which says nothing of how long a step is.
        minutes = common_minutes(self._data)
        self._minutes = None if minutes == 1 and problem.costs_per == "step" else minutes
        with within(reading.path):
            step = Step(self.times.minutes or self._minutes, problem.costs_per == "hour")
            system, forecasts = self._read_columns(step)
            if "discount" in system:
                reading.remarks.append("skipped the discount, which only a forecast has")
            if self._numbers is not None and len(self._numbers) == len(self._table.rows):
                self._placement = by_number(problem, self._numbers, reading)
            else:
                self._placement = by_time(problem, self._minutes, self.times, self._first_time, reading)
            found = [("loads", name, "forecast", mw) for name, mw in self._loads(system, forecasts).items()]
            for (kind, name), (entry, columns) in self._later.items():
                self._tell_if_shares(entry | {"p_max": float(np.max(entry.get("p_max", 0)))}, columns)
                for key, values in columns.items():
                    placed = self._absolute(kind, entry, values)
                    found += [(kind, name, field, placed) for field in BOTH_WAYS.get(key, (key,))]
        first, last = self._placement.steps.min() + 1, self._placement.steps.max() + 1
        steps = f"step {first}" if first == last else f"steps {first} to {last}"
        parts = [f"{steps} of {problem.horizon}", *reading.columns, *dict.fromkeys(reading.remarks)]
        notify(f"{reading.path}: actuals at {'; '.join(parts)}")
        for text in reading.warnings:
            notify(text)
        return Changes(tuple(_series(*each) for each in found if not np.isnan(each[3]).all()))

    def _plain(self, text: str) -> str:
        """`wind actual` names what `wind` does, and `actual` alone what `value` does."""
        if any(units.knows(text) for units in self._headings.units.values()) or not _ACTUAL.search(text):
            return text
        rest = _ACTUAL.sub(" ", text).strip()
        return f"value {rest}".strip() if not rest or rest[0] in "[(" else rest

    def _knows(self, text: str) -> bool:
        return super()._knows(self._plain(text))

    def _steps(self, table: Table) -> tuple[Table, Timeline]:
        header = [cell._replace(value=self._plain(cell.text)) for cell in table.header]
        if any(new.text != old.text for new, old in zip(header, table.header, strict=True)):
            forecasts = [i for i, cell in enumerate(table.header) if self._is_forecast(cell.text)]
            table = replace(table, header=header).skipping(forecasts, "a forecast")
        table = self._renumbered(with_a_row_per_step(table, self._headings, partial=True))
        values, times = steps_of(table, self._headings)
        if times.timestamps:
            self._first_time = Cell(times.timestamps[0], values.rows[0][0].row, times.read[0].column)
        elif times.read and self._numbers is None:
            counts = [table.column(table.header.index(heading)) for heading in times.read]
            if len(counts) == 1 and counts[0][0].text.isdigit():
                self._first_time = counts[0][0]
        return values, times

    def _is_forecast(self, text: str) -> bool:
        is_id = any(units.knows(text) for units in self._headings.units.values())
        return bool(_FORECAST.search(text)) and not (is_id or meanings(text) or _ACTUAL.search(text))

    def _renumbered(self, table: Table) -> Table:
        """Unlike a forecast's, steps that are given by number may have gaps, and come in any order."""
        timed = [i for i, cell in enumerate(table.header) if meanings(cell.text)]
        timed = [i for i in timed if not self._headings.names_a_device(table.header[i].text)]
        if len(timed) != 1 or meanings(table.header[i := timed[0]].text) - {""} != {"step"}:
            return table
        numbered = [row for row in table.rows if re.fullmatch(r"[0-9]{1,7}", row[i].text)]
        others = [row for row in table.rows if not re.fullmatch(r"[0-9]{1,7}", row[i].text)]
        if not numbered:
            return table
        numbered.sort(key=lambda row: int(row[i].text))
        numbers = [int(row[i].text) for row in numbered]
        for earlier, later in pairwise(numbered):
            if int(earlier[i].text) == int(later[i].text):
                raise later[i].fault(f"step {later[i].text} is given twice")
        self._numbers = [number - (numbers[0] > 0) for number in numbers]
        if numbers[0] == 0:
            table = table.remarking("its step 0 is step 1")
        rows = [[*row[:i], row[i]._replace(value=str(n)), *row[i + 1 :]] for n, row in enumerate(numbered, 1)]
        return replace(table, rows=rows + others)

    def _value(self, cell: Cell, quantity: Quantity, field: Field) -> float:
        if is_missing(cell):
            self.reading.remarks.append("where a cell holds no value, the forecast stands")
            return math.nan
        return super()._value(cell, quantity, field)

    def _load_at(self, bus: int) -> Entry:
        if entry := self._headings.loads.at(bus):
            return entry
        raise InputError(f"bus {bus} has no load; give it one in the problem, or with --forecast")

    def _absolute(self, kind: str, entry: Entry, values: list[float]) -> Floats:
        shares = [isinstance(value, Share) for value in values]
        if not any(shares):
            return self._placement.by_step(values)
        if kind != "loads":
            entry = next((own for own in self._base().get(kind, ()) if own["id"] == entry["id"]), entry)
        with within(quoted(entry["id"])):
            whole = absolute(Share(1), kind, entry)
        if kind != "loads":
            self.reading.remarks.append(f"shares of {entry['id']} refer to {whole:g}")
        parts = [
            self._placement.by_step(np.where(part, values, 0).tolist())
            for part in (shares, np.logical_not(shares))
        ]
        placed: Floats = np.round(parts[0] * whole + parts[1], 9)
        return placed

    def _loads(self, system: dict[str, list[float]], columns: dict[str, list[float]]) -> dict[str, Floats]:
        placed = {name: self._placement.by_step(values) for name, values in columns.items()}
        for key in system.keys() & {"total", "scale"}:
            figure = self._placement.by_step(system[key])
            given = ~np.isnan(figure)
            data = self._base() if key == "scale" else self._data
            loads = [{"id": own["id"], "forecast": np.array(own["forecast"])[given]} for own in data["loads"]]
            before = {own["id"]: own["forecast"] for own in loads}
            known = {
                name: np.where(np.isnan(mw[given]), before.get(name, 0), mw[given]).tolist()
                for name, mw in placed.items()
            }
            if given.any():
                self.reading.remarks += set_forecasts(loads, {key: figure[given].tolist()}, known)
            for own in loads:
                if own["id"] not in placed and own["forecast"] is not before[own["id"]]:
                    placed[own["id"]] = np.full(len(given), math.nan)
                    placed[own["id"]][given] = own["forecast"]
        return placed

    def _base(self) -> dict[str, Any]:
        """What a scale or a share refers to: the same as it would in the forecast table."""
        if self._without_forecast is not None:
            self._unforecast = problem_to_dict(self._without_forecast())
            Horizon(self._unforecast, self._problem.horizon, self._minutes).apply(set())
            self._without_forecast = None
        return self._unforecast


def _series(kind: str, name: str, field: str, values: Floats) -> Series:
    first, last = np.flatnonzero(~np.isnan(values))[[0, -1]].tolist()
    listed = values[first : last + 1].tolist()
    return Series(kind, name, field, first, tuple(None if math.isnan(mw) else mw for mw in listed))
