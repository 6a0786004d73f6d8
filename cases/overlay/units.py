"""The `--generators` and `--loads` tables: a row per unit, where an empty cell changes nothing."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import declared
from deeds.cases.model.problem import KINDS
from deeds.cases.model.shunts import is_shunt
from deeds.cases.overlay.names import Entry, Units
from deeds.cases.remarks import notify, quoted, some, suggestion, within
from deeds.cases.spreadsheets.cells import POWER_UNITS, SHARE_UNITS, Cell, Numbers, folded, heading_parts
from deeds.cases.spreadsheets.table import Table, read_table

_RAMP_UNITS = POWER_UNITS | {f"{unit}/step": factor for unit, factor in POWER_UNITS.items() if unit}
_MONEY = re.compile(r"(?:[$€£]|[a-z]{3})?(?:/\(?(?:mwh?|h|step)[)^2h/*·]*)*|rad/mw|1/mw")
_UNITS = {"MW": POWER_UNITS, "MW/step": _RAMP_UNITS, "": SHARE_UNITS}
"""What a field's declared unit may be converted from. Money is never converted."""
_SHORTHANDS = {
    "generators": {"ramp": "MW/step", "zone_low": "MW", "zone_high": "MW"},
    "loads": {"flexibility": ""},
}
_ALIASES = {
    "id": "generator gen unit generatorid genid load loadid",
    "bus": "node",
    "p_min": "min minp",
    "p_max": "max maxp capacity",
    "constant": "c0",
    "linear": "c1",
    "quadratic": "c2",
    "ramp": "ramprate ramplimit",
    "initial": "p0",
    "prohibited": "zone zones prohibitedzone prohibitedzones poz",
    "zone_low": "zonemin prohibitedlow",
    "zone_high": "zonemax prohibitedhigh",
    "forecast": "demand",
    "flexibility": "flex",
    "alpha": "α",
    "beta": "β",
}
_FIELDS = {kind.key: declared(kind.part) for kind in KINDS}
_COLUMNS = {
    kind: {field.key: field.unit for field in _FIELDS[kind] if field.key != "piecewise"} | shorthands
    for kind, shorthands in _SHORTHANDS.items()
}
_DESCRIPTIVE = ("", "unnamed0", "name", "type", "fuel", "owner")
_CLEARING = ("none", "unlimited", "inf", "infinity", "∞")
_EVERY_UNIT = "*"


def apply_units(data: dict[str, Any], kind: str, path: Path) -> dict[tuple[str, str], str]:
    """Change and add `generators` or `loads`. Returns the row that last touched each, for errors."""
    units = Units(data, kind)
    spellings = {
        spelling: name
        for name in _COLUMNS[kind]
        for spelling in (name.replace("_", ""), *_ALIASES.get(name, "").split())
    }
    example = "id,ramp_up,ramp_down" if kind == "generators" else "id,flexibility,beta"
    table = read_table(
        path,
        kind,
        lambda text: heading_parts(text)[0] in spellings,
        ids=units.ids,
        example=example,
        most_rows=lambda _: limits.UNITS,
    )
    places: dict[tuple[str, str], str] = {}
    with within(path):
        columns = _columns(table, kind, spellings)
        rows = [(row[0].row, _values(row, columns, table)) for row in table.rows]
        rows_by_id: dict[str, int] = {}
        # The row for every unit comes first, so that a unit's own row wins.
        for number, values in sorted(rows, key=lambda row: row[1].get("id") != _EVERY_UNIT):
            with within(f"row {number}"):
                name, entries = _meant(values, units)
                if rows_by_id.setdefault(name, number) != number:
                    raise InputError(f"row {rows_by_id[name]} already gives {quoted(name)}")
                for entry in entries:
                    (_change_generator if kind == "generators" else _change_load)(entry, dict(values))
                    places[kind, entry["id"]] = f"{path}: row {number}"
    touched = (entry for entry in units.entries if kind == "loads" and (kind, entry["id"]) in places)
    if worthless := [entry["id"] for entry in touched if "p_min" in entry and not entry.get("beta")]:
        notify(f"flexible loads without a beta gain nothing from power and will be shed: {some(worthless)}")
    return places


@dataclass(frozen=True)
class _Column:
    position: int
    name: str
    units: dict[str, float]
    unit: str


def _columns(table: Table, kind: str, spellings: dict[str, str]) -> list[_Column]:
    columns: dict[str, _Column] = {}
    parts = [heading_parts(cell.text) for cell in table.header]
    if not any(spellings.get(word) in ("id", "bus") for word, _ in parts):
        spellings = spellings | {"name": "id", "": "id"}
    for i, (cell, (word, unit)) in enumerate(zip(table.header, parts, strict=True)):
        if (name := spellings.get(word)) is None:
            if word in _DESCRIPTIVE:
                continue
            hint = suggestion(cell.text, _COLUMNS[kind]) or f"; the columns are {', '.join(_COLUMNS[kind])}"
            raise cell.fault(f"unknown column (a heading that begins with # is skipped){hint}", cell.text)
        if name in columns:
            raise cell.fault(f"an earlier column already gives {name}", cell.text)
        units = _UNITS.get(_COLUMNS[kind][name])
        if units is None:
            units = {"": 1.0, unit: 1.0} if _MONEY.fullmatch(unit) else {"": 1.0, "$/MWh and the like": 1.0}
        if name not in ("id", "bus") and unit not in units:
            raise cell.fault(f"the unit must be one of {', '.join(filter(None, units))}", cell.text)
        columns[name] = _Column(i, name, units, unit)
    if not columns.keys() & {"id", "bus"}:
        raise InputError(f"row {table.header[0].row}: the header needs an id or a bus column")
    if not columns.keys() - {"id", "bus"}:
        raise InputError(f"row {table.header[0].row}: the header names nothing to change")
    return list(columns.values())


def _values(row: list[Cell], columns: list[_Column], table: Table) -> Entry:
    values: Entry = {}
    for column in columns:
        if (cell := row[column.position]).text:
            try:
                values[column.name] = _value(cell, column, table.numbers)
            except InputError as error:
                raise cell.fault(error, table.header[column.position].text) from None
    return values


def _value(cell: Cell, column: _Column, numbers: Numbers) -> Any:
    if column.name in ("id", "bus"):
        return cell.text
    if folded(cell.text) in _CLEARING[: None if column.name.startswith(("ramp", "p_max")) else 1]:
        return None
    if column.name == "prohibited":
        return _zones(cell, column, numbers)
    value = check.number(numbers.read(cell.value, column.units, column.unit))
    if column.name == "flexibility" and not 0 <= value <= 1:
        raise check.must_be("a share from 0 to 1, or a percentage such as 20%", value)
    return value


def _zones(cell: Cell, column: _Column, numbers: Numbers) -> list[list[float]]:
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
    return [[numbers.read(end, column.units, column.unit) for end in pair] for pair in pairs]


def _meant(values: Entry, units: Units) -> tuple[str, list[Entry]]:
    """The units that a row is about. Takes its id and bus out of `values`."""
    name, bus_text = values.pop("id", None), values.pop("bus", None)
    bus = None if bus_text is None else units.bus_in(bus_text)
    if bus_text is not None and bus is None:
        raise InputError(f"the problem has no bus {quoted(bus_text)}")
    if name == _EVERY_UNIT and not units.knows(name):
        chosen = (entry for entry in units.entries if bus in (None, entry["bus"]))
        return f"* at bus {bus}" if bus_text else name, [e for e in chosen if not is_shunt(e["id"])]
    if name is None and bus is None:
        raise InputError("the row has neither an id nor a bus")
    entry = units.at(bus) if name is None and bus is not None else units.named(name)
    if entry is None:
        entry = _added(name, bus, values, units)
    elif bus not in (None, entry["bus"]):
        raise InputError(f"{units.noun} {quoted(entry['id'])} is at bus {entry['bus']}, not at bus {bus}")
    return entry["id"], [entry]


def _added(name: str | None, bus: int | None, values: Entry, units: Units) -> Entry:
    needed = [field.key for field in _FIELDS[f"{units.noun}s"] if field.required and field.unit]
    if name is None or bus is None or not values.keys() >= set(needed):
        missing = f"at bus {bus}" if name is None else quoted(name)
        hint = "" if name is None else units.hint(name)
        raise InputError(
            f"the problem has no {units.noun} {missing} "
            f"(a new one needs id, bus, {' and '.join(needed)}){hint}"
        )
    notify(f"the table adds the {units.noun} {quoted(name)} at bus {bus}")
    return units.add({"id": name, "bus": bus})


def _change_generator(entry: Entry, values: Entry) -> None:
    if None in (values.get("p_min", 0), values.get("p_max", 0)):
        raise InputError("a generator's p_min and p_max must be finite numbers")
    if "ramp" in values:
        ramp = values.pop("ramp")
        values = {"ramp_up": ramp, "ramp_down": ramp} | values
    if values.keys() & {"zone_low", "zone_high"}:
        zone = [values.pop("zone_low", None), values.pop("zone_high", None)]
        if None in zone:
            raise InputError("a zone needs both zone_low and zone_high")
        values["prohibited"] = [*(values.get("prohibited") or ()), zone]
    if values.keys() & {"linear", "quadratic"}:
        entry.pop("piecewise", None)
    entry |= values


def _change_load(entry: Entry, values: Entry) -> None:
    if values.keys() >= {"flexibility", "p_min"}:
        raise InputError("give p_min or flexibility, not both")
    if "flexibility" not in values:
        entry |= values
        return
    share = values.pop("flexibility")
    entry |= values | {"p_min": None}
    if share and (forecast := entry["forecast"]) is not None:
        cap = float("inf") if entry.get("p_max") is None else entry["p_max"]
        tops = (min(mw, cap) for mw in (forecast if isinstance(forecast, list) else [forecast]))
        entry["p_min"] = [min(top, round(top * (1 - share), 9)) for top in tops]
