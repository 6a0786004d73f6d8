"""The `--forecast` table: profiles of loads and of other devices' fields. Its rows set the horizon."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import Any

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Field
from deeds.cases.overlay.changes import change
from deeds.cases.overlay.columns import FIELDS, Quantity, Share, Step
from deeds.cases.overlay.demand import set_forecasts
from deeds.cases.overlay.headings import Headings, Target
from deeds.cases.overlay.horizon import Horizon
from deeds.cases.overlay.layouts import WHO, most_rows, with_a_row_per_step
from deeds.cases.overlay.names import Entry
from deeds.cases.overlay.reading import Reading
from deeds.cases.overlay.steps import steps_of
from deeds.cases.remarks import quoted, some, within
from deeds.cases.spreadsheets.cells import Cell, heading_parts
from deeds.cases.spreadsheets.sources import TableSource
from deeds.cases.spreadsheets.table import Table, read_table
from deeds.cases.spreadsheets.time_headings import meanings
from deeds.cases.spreadsheets.times import Timeline

_SYSTEM = {
    "total": Field("", "MW", check.power),
    "scale": Field("", "", check.not_negative),
    "discount": Field("", "", check.weight),
}


class ForecastTable:
    """Opening one finds its steps. The loads are set first, and the other profiles after the other tables."""

    sheet = "forecast"

    def __init__(self, data: dict[str, Any], path: TableSource) -> None:
        self._data, self._headings = data, Headings(data)
        self.reading = Reading(path)
        headings = self._headings

        knows = cache(self._knows)
        example = ",".join(["step", *(headings.loads.ids[:2] or ["bus 1"])])
        table = read_table(path, self.sheet, knows, ids=headings.ids, example=example, most_rows=most_rows)
        with within(path):
            self._table, self.times = self._steps(table)
        self.reading.remarks += self._table.remarks + self.times.remarks
        self._later: dict[tuple[str, str], tuple[Entry, Entry]] = {}

    def _knows(self, text: str) -> bool:
        if re.fullmatch(r"[-+0-9.,:/ ]+", text):
            return self._headings.names_a_load(text)
        name = heading_parts(text)[0]
        return name in WHO or bool(name and meanings(text)) or self._headings.knows(text)

    def _steps(self, table: Table) -> tuple[Table, Timeline]:
        table = with_a_row_per_step(table, self._headings)
        limits.require_at_most(len(table.rows), limits.HORIZON, "steps")
        devices = len(self._headings.ids)
        limits.require_at_most(len(table.rows) * devices, limits.UNIT_STEPS, "devices times steps")
        return steps_of(table, self._headings)

    def _value(self, cell: Cell, quantity: Quantity, field: Field) -> float:
        field.check(value := quantity.read(cell, self._table.numbers))
        return value

    def apply_to_loads(self, step: Step, *, step_given: bool) -> None:
        minutes = None if step_given else self.times.minutes
        # One minute is the format's default, by which MWh would become sixty times as many MW.
        stated = step.minutes if step_given or step.minutes != 1 else None
        data, reading = self._data, self.reading
        with within(reading.path):
            system, forecasts = self._read_columns(replace(step, minutes=self.times.minutes or stated))
            self._horizon = Horizon(data, len(self._table.rows), minutes)
            reading.warnings += self._horizon.apply({*forecasts, *system.keys() & {"discount"}})
            if system.keys() & {"total", "scale"}:
                self._horizon.require_fit(loads_only=True)
            reading.remarks += set_forecasts(data["loads"], system, forecasts) + self._horizon.remarks
        data["discount"] = system.get("discount", data["discount"])
        if self.times.timestamps:
            printable = ("".join(filter(str.isprintable, text)) for text in self.times.timestamps)
            data["timestamps"] = [text[: limits.NAME_LENGTH] for text in printable]

    def apply_to_others(self) -> None:
        """A profile wins over the single value in a device's own table, and a percentage refers to that."""
        for (kind, name), (entry, values) in self._later.items():
            self.reading.places[kind, name] = str(self.reading.path)
            self._tell_if_shares(entry, values)
            with within(f"{self.reading.path}: {quoted(name)}"):
                self.reading.displace(name, change(kind, entry, values))
        with within(self.reading.path):
            self._horizon.require_fit()

    def _tell_if_shares(self, entry: Entry, values: Entry) -> None:
        profile, capacity = values.get("p_max"), entry.get("p_max")
        if (
            profile
            and isinstance(capacity, float)
            and not isinstance(profile[0], Share)
            and 0 < max(profile) <= 1 < capacity / 2
        ):
            self.reading.warnings.append(
                f"the p_max of {quoted(entry['id'])} is now at most {max(profile):g} MW; if its column holds "
                f"shares of its {capacity:g} MW, add [pu] to the heading"
            )

    def _read_columns(self, step: Step) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
        """The columns for the whole system by name, and the loads' forecasts by id."""
        table = self._table
        system: dict[str, list[float]] = {}
        forecasts: dict[str, list[float]] = {}
        told = defaultdict(list)
        for i, heading in enumerate(table.header):
            cell = heading
            try:
                if (target := self._headings.find(heading.text)) is None:
                    raise self._headings.unknown(heading.text)
                found, key, name = self._place(target, system, forecasts)
                if key in found:
                    raise InputError(f"an earlier column already gives {quoted(key)}")
                field = FIELDS[target.kind][target.field] if target.kind else _SYSTEM[target.field]
                quantity = Quantity(target.kind, field, target.unit, table.unit, step, profile=True)
                found[key] = []
                for cell in table.column(i):
                    found[key].append(self._value(cell, quantity, field))
            except InputError as error:
                raise cell.fault(error, heading.text) from None
            told[target.field + quantity.told, "for" if name else "from"].append(name or quoted(heading.text))
        if system.keys() >= {"total", "scale"}:
            raise InputError("give a total or a scale, not both")
        self.reading.columns += [f"{what} {link} {some(names)}" for (what, link), names in told.items()]
        return system, forecasts

    def _place(self, target: Target, system: Entry, forecasts: Entry) -> tuple[Entry, str, str]:
        """Where a column's values go, under which key, and the id of its device."""
        if not target.kind:
            return system, target.field, ""
        entry = target.entry or self._load_at(target.bus or 0)
        name = entry["id"]
        if target.field == "forecast":
            self.reading.places["loads", name] = str(self.reading.path)
            return forecasts, name, name
        return self._later.setdefault((target.kind, name), (entry, {}))[1], target.field, name

    def _load_at(self, bus: int) -> Entry:
        loads = self._headings.loads
        if entry := loads.at(bus):
            return entry
        name = f"d{bus}" if not loads.knows(f"d{bus}") else f"bus {bus}"
        self.reading.warnings.append(f"bus {bus} had no load, so the forecast adds {name!r}")
        return loads.add({"id": name, "bus": bus, "forecast": [0.0]})
