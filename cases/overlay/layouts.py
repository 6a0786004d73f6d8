"""The layouts of a forecast table, each brought to one: a row per step and a column per load."""

from dataclasses import replace

from deeds.cases import limits
from deeds.cases.overlay.names import Units
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import POWER_UNITS, Cell, folded, heading_parts
from deeds.cases.spreadsheets.table import Table
from deeds.cases.spreadsheets.times import TIME_HEADINGS

WHO = ("id", "load", "loadid", "bus")
HOW_MUCH = ("forecast", "mw", "kw", "p", "value", "demand")


def most_rows(headings: list[str]) -> int:
    by_load = any(heading_parts(text)[0] in WHO for text in headings)
    return limits.UNIT_STEPS if by_load else limits.HORIZON


def with_a_row_per_step(table: Table, loads: Units) -> Table:
    """Also from a table with a row per load, or with a row per load and step. Time columns come first."""
    return _with_time_first(_turned(table, loads), loads)


def _turned(table: Table, loads: Units) -> Table:
    names = [None if loads.knows(cell.text) else heading_parts(cell.text)[0] for cell in table.header]
    who = next((i for i, name in enumerate(names) if name in WHO), None)
    if who is None:
        return table
    labels = [row[who] for row in table.rows]
    if names[who] == "bus":
        labels = [c._replace(value=f"bus {c.text}") if c.text.isdigit() else c for c in labels]
    elif names[who] == "load" and not any(loads.knows(cell.text) for cell in labels):
        return table
    amount = next((i for i, name in enumerate(names) if name in HOW_MUCH), None)
    if amount is not None:
        return _pivoted(table, labels, who, amount)
    steps = [i for i, name in enumerate(names) if name not in WHO]
    if not steps:
        raise table.header[who].fault("no column beside this one holds a forecast")
    rows = [[table.header[i], *(row[i] for row in table.rows)] for i in steps]
    return replace(table, header=[table.header[who]._replace(value="step"), *labels], rows=rows)


def _pivoted(table: Table, labels: list[Cell], who: int, amount: int) -> Table:
    others = [
        i for i, cell in enumerate(table.header) if i != amount and heading_parts(cell.text)[0] not in WHO
    ]
    if len(others) > 1:
        raise table.header[others[1]].fault(
            "with a row per load and step, the columns are step, id and forecast"
        )
    name, unit = heading_parts(table.header[amount].text)
    unit = name if name in POWER_UNITS else unit
    columns: dict[str, Cell] = {}
    steps: dict[str, tuple[Cell, dict[str, Cell]]] = {}
    for label, row in zip(labels, table.rows, strict=True):
        when = row[others[0]] if others else label._replace(value="1")
        key, cells = folded(label.text), steps.setdefault(when.text, (when, {}))[1]
        columns.setdefault(key, label._replace(value=f"{label.text} [{unit}]") if unit else label)
        if cells.setdefault(key, row[amount]) is not row[amount]:
            raise row[who].fault(f"row {cells[key].row} already gives {quoted(label.text)} at this step")
    for when, cells in steps.values():
        if missing := columns.keys() - cells.keys():
            raise when.fault(f"no row gives {quoted(columns[min(missing)].text)} at step {quoted(when.text)}")
    time = table.header[others[0]] if others else table.header[who]._replace(value="step")
    rows = [[when, *(cells[key] for key in columns)] for when, cells in steps.values()]
    return replace(table, header=[time, *columns.values()], rows=rows)


def _with_time_first(table: Table, loads: Units) -> Table:
    def rank(i: int) -> int:
        name = heading_parts(text := table.header[i].text)[0]
        if name in TIME_HEADINGS and not loads.knows(text):
            # The last of the time columns is read: the one most likely to give the step's length.
            return {"": 0, "step": 0, "date": 1}.get(name, 2)
        return 3

    order = sorted(range(len(table.header)), key=rank)
    header, *rows = ([row[i] for i in order] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)
