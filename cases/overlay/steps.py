"""Tells a forecast table's times and text from its values, and its steps from its other rows."""

import re
from dataclasses import replace

from deeds.cases.overlay.headings import Headings
from deeds.cases.spreadsheets.cells import heading_parts, is_missing, is_number
from deeds.cases.spreadsheets.stated_units import unit_in
from deeds.cases.spreadsheets.summaries import names_a_statistic, without_sum, without_totals
from deeds.cases.spreadsheets.table import Table
from deeds.cases.spreadsheets.time_columns import is_timely, time_column
from deeds.cases.spreadsheets.time_headings import meanings
from deeds.cases.spreadsheets.times import Timeline, timeline


def steps_of(table: Table, headings: Headings) -> tuple[Table, Timeline]:
    """The table with only its values and a row for each step, in order, and what its times say."""
    numbers = (re.fullmatch(r"[-+0-9.,]+", c.text) and not headings.loads.knows(c.text) for c in table.header)
    if table.levels is None and all(numbers):
        raise table.header[0].fault(
            "this row of numbers could be data or bus numbers; head each column with a load's id or "
            "'bus N', or add a 'step' column"
        )
    corner = table.header[0]
    table = _without_statistics(table, headings)
    worded = [i for i, c in enumerate(table.rows[0]) if not is_number(c) or _may_be_time(table, i, headings)]
    table = without_totals(table, worded)
    times = [i for i in range(len(table.header)) if _is_time(table, i, headings)]
    texts = [i for i in range(len(table.header)) if i not in times and _is_text(table, i, headings)]
    if not times and texts[:1] == [0]:
        times.append(texts.pop(0))
    if len(times) + len(texts) == len(table.header):
        raise corner.fault("no column beside the time holds a forecast")
    table = without_sum(table, times + texts)
    labels = {*times, *texts}
    blank = [
        i
        for i, row in enumerate(table.rows)
        if all(is_missing(c) for k, c in enumerate(row) if k not in labels)
    ]
    found = timeline(
        [time_column(table.header[i], table.column(i), table.numbers) for i in times], len(table.rows), blank
    )
    unit = next(filter(None, (unit_in(table.header[i].text) for i in times)), table.unit)
    read = {cell.column for cell in found.read}
    table = replace(table, rows=[table.rows[i] for i in found.rows], unit=unit)
    remarks = table.skipping([i for i in sorted(labels) if table.header[i].column not in read]).remarks
    return _without_actuals(replace(table.without_columns(labels), remarks=remarks), headings), found


def _without_statistics(table: Table, headings: Headings) -> Table:
    texts = {i: cell.text for i, cell in enumerate(table.header) if i and not headings.knows(cell.text)}
    found = [i for i, text in texts.items() if names_a_statistic(text)]
    # On its own, `min` counts minutes.
    return table if all(meanings(texts[i]) for i in found) else table.skipping(found)


def _may_be_time(table: Table, i: int, headings: Headings) -> bool:
    text = table.header[i].text
    return not headings.names_a_load(text) and (i == 0 or bool(meanings(text)))


def _is_time(table: Table, i: int, headings: Headings) -> bool:
    """By its heading, or under any other that names no device, by its times or its count from 0 or 1."""
    heading, cells = table.header[i], table.column(i)
    if meanings(heading.text) and not headings.names_a_load(heading.text):
        return True
    if headings.names_a_device(heading.text) or not is_timely(cells[0]):
        return False
    # A unit or a word such as `load` in the corner may head the times too.
    is_total = headings.knows(heading.text)
    if not is_number(cells[0]):
        return True
    column = time_column(heading, cells, table.numbers)
    after_dates = (
        i == 1 and not is_total and time_column(table.header[0], table.column(0), table.numbers).is_dates
    )
    may_count = after_dates or (
        i == 0
        and len(table.header) > 1
        and (not is_total or heading_parts(heading.text)[0] == unit_in(heading.text))
    )
    counts = column.counts if may_count else []
    return bool(column.moments) or counts in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def _is_text(table: Table, i: int, headings: Headings) -> bool:
    """Such as an area's name. A column of numbers under an unknown heading is refused instead."""
    text, cells = table.header[i].text, table.column(i)
    if headings.names_a_device(text) or any(map(is_number, cells)):
        return False
    return not headings.knows(text) or (i == 0 and len(table.header) > 1 and not any(map(is_missing, cells)))


def _without_actuals(table: Table, headings: Headings) -> Table:
    """Operators publish the actual load beside its forecast."""
    totals = [
        i
        for i, cell in enumerate(table.header)
        if not headings.names_a_device(cell.text) and headings.knows(cell.text)
    ]
    words = {i: heading_parts(table.header[i].text)[0] for i in totals}
    actual = [i for i, word in words.items() if word.startswith("actual")]
    return table.skipping(actual) if any("forecast" in word for word in words.values()) else table
