"""The `--generators`, `--loads` and `--storage` tables: a row per device. An empty cell changes nothing."""

import re
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.shunts import is_shunt
from deeds.cases.overlay.changes import change
from deeds.cases.overlay.columns import BOTH_WAYS, FIELDS, SPELLINGS, Quantity, Step, is_reactive
from deeds.cases.overlay.names import Entry, Units
from deeds.cases.overlay.reading import Reading
from deeds.cases.remarks import quoted, some, suggestion, within
from deeds.cases.spreadsheets.cells import Cell, Numbers, folded, heading_parts
from deeds.cases.spreadsheets.sources import TableSource
from deeds.cases.spreadsheets.summaries import names_a_total, without_footer
from deeds.cases.spreadsheets.table import read_table

_EXAMPLES = {
    "generators": "id,ramp_up,ramp_down",
    "loads": "id,flexibility,beta",
    "storage": "id,bus,power,energy_max",
}
_DESCRIPTIVE = ("", "unnamed0", "name", "type", "fuel", "owner", "technology", "carrier")
_CLEARING = ("none", "unlimited", "inf", "infinity", "∞")
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "wahr", "ja", "vrai", "oui"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "nein", "faux", "non"), False
)
_EVERY_UNIT = "*"


class UnitTable:
    """Opening one adds its new devices, so that a forecast can name them. `apply` fills in the values."""

    def __init__(self, data: dict[str, Any], kind: str, path: TableSource) -> None:
        self._units = Units(data, kind)
        self.reading = Reading(path)
        self._table = read_table(
            path,
            kind,
            lambda text: heading_parts(text)[0] in SPELLINGS[kind],
            ids=self._units.ids,
            example=_EXAMPLES[kind],
            most_rows=lambda _: limits.UNITS,
        )
        with within(path):
            self._table = without_footer(self._table)
            self._columns = self._find_columns()
            self._rows = self._find_devices()

    def _find_columns(self) -> dict[str, int]:
        kind, header = self._units.kind, self._table.header
        words = [heading_parts(cell.text)[0] for cell in header]
        spellings = SPELLINGS[kind]
        keys = {spellings.get(word) for word in words}
        if "id" not in keys and self._table.levels and words[0] in ("", "name"):
            spellings = spellings | {words[0]: "id"}
        elif "id" not in keys and ("bus" not in keys or not self._units.entries):
            spellings = spellings | {"name" if "name" in words or "bus" in keys else "": "id"}
        columns: dict[str, int] = {}
        for i, (cell, word) in enumerate(zip(header, words, strict=True)):
            if (key := spellings.get(word)) is None:
                if word in _DESCRIPTIVE or is_reactive(cell.text):
                    continue
                hint = suggestion(cell.text, FIELDS[kind]) or f"; the columns are {', '.join(FIELDS[kind])}"
                if word == "efficiency" and kind == "storage":
                    hint = "; say which: round_trip_efficiency, charge_efficiency or discharge_efficiency"
                raise cell.fault(f"unknown column (a heading that begins with # is skipped){hint}", cell.text)
            if columns.setdefault(key, i) != i:
                raise cell.fault(f"an earlier column already gives {key}", cell.text)
        is_file = self._table.levels is None
        place, index = (
            (f"row {header[0].row}: ", "") if is_file else ("", ", or an index named 'id' or 'bus'")
        )
        if not columns.keys() & {"id", "bus"}:
            raise InputError(f"{place}the header needs an id or a bus column{index}")
        if not columns.keys() - {"id", "bus"}:
            raise InputError(f"{place}the header names nothing to change")
        unused = [i for i in range(len(header)) if i not in columns.values()]
        self.reading.remarks += self._table.skipping(unused).remarks
        return columns

    def _find_devices(self) -> list[tuple[dict[str, Cell], list[Entry]]]:
        """Each row's filled cells and its devices. The rows for all come first, so that others win."""
        rows = [
            (row[0].row, {key: row[i] for key, i in self._columns.items() if row[i].text})
            for row in self._table.rows
        ]
        found, first_rows = [], dict[str, int]()
        for number, cells in sorted(
            rows, key=lambda row: "id" not in row[1] or row[1]["id"].text != _EVERY_UNIT
        ):
            name, bus = (cells.pop(key).text if key in cells else None for key in ("id", "bus"))
            label, below = name or bus or "", len(rows) > 1 and number == rows[-1][0]
            if names_a_total(label) and (below or not name or not bus) and not self._units.knows(label):
                self.reading.remarks.append(f"skipped {quoted(label)} (not data)")
                continue
            with within(f"row {number}"):
                name, entries = self._meant(name, bus, cells)
                if first_rows.setdefault(name, number) != number:
                    raise InputError(f"row {first_rows[name]} already gives {quoted(name)}")
            for entry in entries:
                self.reading.places[self._units.kind, entry["id"]] = f"{self.reading.path}: row {number}"
            found.append((cells, entries))
        return found

    def _meant(
        self, name: str | None, bus_text: str | None, cells: dict[str, Cell]
    ) -> tuple[str, list[Entry]]:
        units = self._units
        bus = None if bus_text is None else units.bus_in(bus_text)
        if bus_text is not None and bus is None:
            raise InputError(f"the problem has no bus {quoted(bus_text)}")
        if name == _EVERY_UNIT and not units.knows(name):
            chosen = (entry for entry in units.entries if bus in (None, entry["bus"]))
            return f"* at bus {bus}" if bus_text else name, [e for e in chosen if not is_shunt(e["id"])]
        if name is not None:
            entry = units.named(name)
        elif bus is not None:
            entry = units.at(bus)
            name = f"s{bus}" if units.kind == "storage" else None
        else:
            raise InputError("the row has neither an id nor a bus")
        if entry is None:
            entry = self._added(name, bus, cells)
        elif bus not in (None, entry["bus"]):
            raise InputError(f"{units.noun} {quoted(entry['id'])} is at bus {entry['bus']}, not at bus {bus}")
        return entry["id"], [entry]

    def _added(self, name: str | None, bus: int | None, cells: dict[str, Cell]) -> Entry:
        units = self._units
        needed = [key for key, field in FIELDS[units.kind].items() if field.required]
        given = {"id", "bus", *cells, *(key for short in cells for key in BOTH_WAYS.get(short, ()))}
        if name is None or bus is None or not given >= set(needed):
            missing = f"at bus {bus}" if name is None else quoted(name)
            hint = "" if name is None else units.hint(name)
            raise InputError(
                f"the problem has no {units.noun} {missing} "
                f"(a new one needs {', '.join(needed[:-1])} and {needed[-1]}){hint}"
            )
        self.reading.added.append((units.kind, name))
        return units.add({"id": name, "bus": bus})

    def apply(self, step: Step) -> None:
        kind, reading = self._units.kind, self.reading
        with within(reading.path):
            quantities = {key: self._quantity(key, step) for key in self._columns if key not in ("id", "bus")}
            for cells, entries in self._rows:
                values = {key: self._value(key, cell, quantities[key]) for key, cell in cells.items()}
                for entry in entries if cells else ():
                    with within(f"row {next(iter(cells.values())).row}"):
                        reading.displace(entry["id"], change(kind, entry, values))
        touched = [entry for entry in self._units.entries if (kind, entry["id"]) in reading.places]
        columns = ", ".join(key + quantity.told for key, quantity in quantities.items())
        reading.columns.append(f"{columns} for {some([entry['id'] for entry in touched]) or 'no device'}")
        if worthless := [entry["id"] for entry in touched if kind == "loads" and _is_worthless(entry)]:
            reading.warnings.append(
                f"flexible loads without a beta gain nothing from power and will be shed: {some(worthless)}"
            )

    def _quantity(self, key: str, step: Step) -> Quantity:
        kind, heading = self._units.kind, self._table.header[self._columns[key]]
        try:
            return Quantity(kind, FIELDS[kind][key], heading_parts(heading.text)[1], self._table.unit, step)
        except InputError as error:
            raise heading.fault(error, heading.text) from None

    def _value(self, key: str, cell: Cell, quantity: Quantity) -> Any:
        text, field = folded(cell.text), FIELDS[self._units.kind][key]
        try:
            if text in _CLEARING[: None if key.startswith(("ramp", "p_max")) else 1]:
                return None
            if field.check is check.flag:
                return check.flag(_FLAGS.get(text, cell.text))
            if key == "prohibited":
                return _zones(cell, quantity, self._table.numbers)
            check.number(value := quantity.read(cell, self._table.numbers))
            if not field.unit and not 0 <= value <= 1:
                raise check.must_be("a share from 0 to 1, or a percentage such as 20%", value)
        except InputError as error:
            raise cell.fault(error, self._table.header[self._columns[key]].text) from None
        return value


def _is_worthless(load: Entry) -> bool:
    least, forecast = load.get("p_min"), load.get("forecast")
    return (
        least is not None
        and forecast is not None
        and not load.get("beta")
        and np.any(np.less(least, forecast)).item()
    )


def _zones(cell: Cell, quantity: Quantity, numbers: Numbers) -> list[list[float]]:
    """From `25-35; 60-70`, `25 to 35` or `[[25, 35], [60, 70]]`."""
    text = folded(cell.text)
    if text.startswith(("[", "(")):
        pairs = [
            re.split(r"; ?|, " if re.search(";|, ", p) else ",", p)
            for p in re.findall(r"[\[(]([^][()]+)[\])]", text)
        ]
        rest = re.sub(r"[\[(][^][()]+[\])]|[][(),; ]", "", text)
    else:
        zones = re.split(r"[;|/]|, | and ", text.strip(";"))
        pairs, rest = [re.split(r"(?<=[0-9w]) ?(?:-|\.\.|to) ?", zone.strip()) for zone in zones], ""
    if not isinstance(cell.value, str):
        raise InputError(
            f"{quoted(cell.text)} is no zone; did the spreadsheet make it a date? Write '10 to 20'"
        )
    if rest or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{quoted(cell.text)} is not a list of zones such as '25-35; 60-70'")
    return [[quantity.read(cell._replace(value=end), numbers) for end in pair] for pair in pairs]
