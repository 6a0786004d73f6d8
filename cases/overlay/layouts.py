"""The layouts of a forecast table, each brought to one: a row per step and a column per profile."""

import re
from dataclasses import replace

from deeds.cases import limits
from deeds.cases.overlay.columns import FIELDS, SPELLINGS, is_reactive
from deeds.cases.overlay.headings import AMOUNTS, Headings
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import (
    HEADINGS,
    Cell,
    Label,
    folded,
    heading_parts,
    is_missing,
    is_number,
    spelt,
    split_unit,
)
from deeds.cases.spreadsheets.stated_units import is_units_row, unit_in
from deeds.cases.spreadsheets.summaries import names_a_total, without_footer, without_totals
from deeds.cases.spreadsheets.table import Table
from deeds.cases.spreadsheets.time_columns import is_timely
from deeds.cases.spreadsheets.time_headings import meanings

_BUS = ("bus", "node", "busi", "busid", "busno", "busnumber", "knoten", "noeud", "nœud")
_ID = ("id", "loadid", "generator")
WHO = (*_ID, *_BUS, "load", "name")
_DESCRIPTIVE = ("name", "type", "kind", "area", "zone", "ptid", "vm", "va", "basekv", "vmax", "vmin")
_ELECTRICAL = ("gs", "bs", "pf", "cosphi", "cosφ", "powerfactor", "mva", "kva")
_FIELD = ("field", "attribute", "quantity", "variable")
_PROFILES = {word for kind in FIELDS for word, key in SPELLINGS[kind].items() if FIELDS[kind][key].per_step}


def most_rows(headings: list[str]) -> int:
    by_load = any(heading_parts(text)[0] in (*WHO, *_DESCRIPTIVE) for text in headings)
    return limits.UNIT_STEPS if by_load else limits.HORIZON


def with_a_row_per_step(table: Table, headings: Headings, *, partial: bool = False) -> Table:
    """Also from a table with a row per load, or per load and step, of which a `partial` one may lack some."""
    table = _without_reactive(without_footer(table), headings)
    who = _who(table, headings)
    if who is None:
        return _with_unit_column(_with_row_numbers(table, headings, partial))
    words = ["" if headings.names_a_load(cell.text) else heading_parts(cell.text)[0] for cell in table.header]
    others = [i for i, word in enumerate(words) if i != who]
    table = without_totals(table, [i for i in others if meanings(table.header[i].text)])
    amounts = [
        i for i in others if words[i] in AMOUNTS or (words[i] in _PROFILES and words[i] not in ("min", "max"))
    ]
    units = [i for i in others if _holds_units(table, i)]
    fields = [i for i in others if words[i] in _FIELD]
    labels = _labels(table, who, fields, units)
    rest = [i for i in others if i not in (*amounts, *units, *fields)]
    unused = [i for i in rest if words[i] in (*WHO, *_DESCRIPTIVE, *_ELECTRICAL) or _is_text(table, i)]
    unused += [i for i in rest if words[i] in ("min", "max") and is_timely(table.header[rest[0]])]
    rest = [i for i in rest if i not in unused]
    unit = unit_in(table.header[who].text) or table.unit
    table = replace(table, unit=unit, remarks=table.skipping(unused).remarks)
    if amounts:
        return _pivoted(table, labels, rest, amounts, partial)
    return _transposed(table, labels, who, rest)


def _with_row_numbers(table: Table, headings: Headings, partial: bool) -> Table:
    """A data frame's unnamed index of numbers gives the steps, unless a column does."""
    others = [i for i, cell in enumerate(table.header) if not headings.names_a_device(cell.text)]
    timed = (
        meanings(table.header[i].text) or (is_timely(cell := table.rows[0][i]) and not is_number(cell))
        for i in others
    )
    if table.levels != 0 or any(timed):
        return table
    index = Label(0, "the index", is_index=True)
    cells = [Cell(getattr(row[0].row, "value", ""), row[0].row, index) for row in table.rows]
    if partial and cells[0].text != "0":
        raise cells[0].fault(
            "it has no name, so it may count from 0 or from 1; name it 'step', and count from 1"
        )
    rows = [[cell, *row] for cell, row in zip(cells, table.rows, strict=True)]
    return replace(table, header=[Cell("", HEADINGS, index), *table.header], rows=rows)


def _without_reactive(table: Table, headings: Headings) -> Table:
    texts = [folded(cell.text) for cell in table.header]
    reactive = [
        i
        for i, text in enumerate(texts)
        if not any(units.knows(text) for units in headings.units.values())
        and (is_reactive(text) or (re.fullmatch(r"q_?[0-9]+", text) and f"p{text[1:]}" in texts))
        and (heading_parts(text)[1].endswith("var") or not headings.names_a_device(text))
    ]
    if len(reactive) == len(texts):
        raise table.header[0].fault("this is reactive power, and a forecast needs MW", table.header[0].text)
    return table.skipping(reactive, "reactive power")


def _who(table: Table, headings: Headings) -> int | None:
    """The column that names each row's device, if there is one."""
    words = ["" if headings.loads.knows(cell.text) else heading_parts(cell.text)[0] for cell in table.header]
    for names in (_ID, _BUS):
        if (i := next((i for i, word in enumerate(words) if word in names), None)) is not None:
            return i
    for i, cell in enumerate(table.rows[0]):
        if words[i] in ("load", "name") and any(headings.loads.knows(cell.text) for cell in table.column(i)):
            return i
        if cell.text and not is_timely(cell) and not is_number(cell) and headings.names_a_device(cell.text):
            return i
    return None


def _holds_units(table: Table, i: int) -> bool:
    return not is_number(table.rows[0][i]) and is_units_row([*{cell.text for cell in table.column(i)}])


def _is_text(table: Table, i: int) -> bool:
    cells = table.column(i)
    if meanings(table.header[i].text) or is_timely(table.header[i]) or is_timely(cells[0]):
        return False
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _with_unit_column(table: Table) -> Table:
    for i in (i for i in range(len(table.header)) if _holds_units(table, i)):
        first, *cells = table.column(i)
        for cell in (first, *cells):
            if folded(cell.text) != folded(first.text) or not unit_in(cell.text):
                raise cell.fault("a column of units must name one unit of power or energy, on every row")
        return replace(table.without_columns([i]), unit=unit_in(first.text))
    return table


def _labels(table: Table, who: int, fields: list[int], units: list[int]) -> list[Cell]:
    """Each row's device, as a heading would name it."""
    by_bus = heading_parts(table.header[who].text)[0] in _BUS
    labels = []
    for row in table.rows:
        parts = [f"bus {row[who].text}" if by_bus and row[who].text.isdigit() else row[who].text]
        parts += [row[i].text for i in fields] + [f"[{row[i].text}]" for i in units if row[i].text]
        labels.append(row[who]._replace(value=" ".join(parts)))
    return labels


def _transposed(table: Table, labels: list[Cell], who: int, steps: list[int]) -> Table:
    corner = table.header[who]
    if not steps:
        raise corner.fault("no column beside this one holds a forecast")
    times = [table.header[i] for i in steps]
    for cell in (cell for cell in times if heading_parts(cell.text)[0] in SPELLINGS["loads"]):
        raise cell.fault("this is a load's field and no step; give the table with --loads", cell.text)
    if stated := {unit_in(cell.text) for cell in times if not names_a_total(cell.text)} - {""}:
        if len(stated) > 1:
            raise times[0].fault("the steps' headings name different units; use one for all")
        table = replace(table, unit=stated.pop())
        times = [cell._replace(value=split_unit(cell.text)[0]) for cell in times]
    rows = [[time, *table.column(i)] for time, i in zip(times, steps, strict=True)]
    heading = corner if corner.text and meanings(corner.text) else corner._replace(value="")
    return replace(table, header=[heading, *labels], rows=rows)


def _pivoted(table: Table, labels: list[Cell], times: list[int], amounts: list[int], partial: bool) -> Table:
    if strange := [i for i in times if not meanings(table.header[i].text)][len(times) == 1 :]:
        heading = table.header[strange[-1]]
        raise heading.fault(
            "with a row per load and step, the columns are the time, id and forecast", heading.text
        )
    columns: dict[str, Cell] = {}
    steps: dict[tuple[str, ...], tuple[list[Cell], dict[str, Cell]]] = {}
    suffixes = {i: _suffix(table.header[i].text) for i in amounts}
    for label, row in zip(labels, table.rows, strict=True):
        when = [row[i] for i in times]
        cells = steps.setdefault(tuple(cell.text for cell in when), (when, {}))[1]
        for i in (i for i in amounts if row[i].text or len(amounts) == 1):
            key = folded(label.text + suffixes[i])
            columns.setdefault(key, label._replace(value=label.text + suffixes[i]))
            if (earlier := cells.setdefault(key, row[i])) is not row[i]:
                raise label.fault(f"row {earlier.row} already gives {quoted(label.text)} at this step")
    for when, cells in steps.values():
        if not partial and (missing := columns.keys() - cells.keys()):
            step = " ".join(cell.text for cell in when)
            raise (when or labels)[0].fault(
                f"no row gives {quoted(columns[min(missing)].text)} at step {quoted(step)}"
            )
    header = [table.header[i] for i in times]
    rows = [[*when, *(cells.get(key, Cell("", 0, 0)) for key in columns)] for when, cells in steps.values()]
    return replace(table, header=[*header, *columns.values()], rows=rows)


def _suffix(heading: str) -> str:
    """What a column of amounts adds to a device's id to make a heading."""
    word, unit = heading_parts(heading)
    unit = unit or unit_in(heading)
    return f" {word}" * (word not in AMOUNTS) + f" [{spelt(unit)}]" * bool(unit)
