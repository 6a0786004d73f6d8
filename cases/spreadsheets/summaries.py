"""Rows that are not data: totals, averages, and the lines of text below a table."""

import re
from dataclasses import replace

from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, some
from deeds.cases.spreadsheets.cells import Cell, heading_parts, is_number
from deeds.cases.spreadsheets.stated_units import unit_in_titles
from deeds.cases.spreadsheets.table import Table
from deeds.cases.spreadsheets.time_columns import is_timely

_TOTAL = re.compile(
    r"(?:grand|daily|day|sub|zwischen|tages|sous)?(?:totals?|totaal|totale|sum|summe|somme|suma|somma)"
    r"|(?:ins)?gesamt(?:summe|ergebnis)?|totalgeneral|ergebnis|σ"
)
_AVERAGE = re.compile(r"average|avg|mean|median|mittelwert|durchschnitt|moyenne|ø")
_STATISTIC = re.compile(rf"{_AVERAGE.pattern}|m(?:in|ax)(?:imum)?|peak|mittel")
_AMONG_TIMES = re.compile(rf"{_STATISTIC.pattern}|.*(?:total|summe).*")


def names_a_total(text: str) -> bool:
    return text == "∑" or bool(_TOTAL.fullmatch(heading_parts(text)[0]))


def names_a_statistic(text: str) -> bool:
    return bool(_STATISTIC.fullmatch(heading_parts(text)[0]))


def without_footer(table: Table) -> Table:
    """Without the last rows that hold only a sentence, such as the source."""
    end = len(table.rows)
    while end > 1 and _is_sentence(table.rows[end - 1]):
        end -= 1
    lines = [row[0].text for row in table.rows[end:]]
    unit = unit_in_titles([f"in {table.unit}", *lines])
    return replace(_without(table, {i: table.rows[i][0] for i in range(end, len(table.rows))}), unit=unit)


def _is_sentence(row: list[Cell]) -> bool:
    first = row[0]
    alone = len(row) > 1 and not any(cell.text for cell in row[1:])
    return alone and bool(re.search(r"[^\W\d]{2}.*(?::| .* )", first.text[:200])) and not is_timely(first)


def without_totals(table: Table, labels: list[int]) -> Table:
    """Without the rows that one of the columns `labels` calls a total, an average or the like."""
    found: dict[int, Cell] = {}
    for i in labels:
        among_times = is_timely(table.rows[0][i])
        for position, cell in enumerate(table.column(i)):
            if cell.text[:1].isdigit() or is_number(cell):
                continue
            # A word such as `peak` may also label a step.
            words = _AMONG_TIMES if among_times else _AVERAGE
            if names_a_total(cell.text) or words.fullmatch(heading_parts(cell.text)[0]):
                found.setdefault(position, cell)
    return _without(table, found) if len(found) < len(table.rows) else table


def without_sum(table: Table, labels: list[int]) -> Table:
    """Without a last row that adds up the others, under a label in any language or none."""
    last, above = table.rows[-1], len(table.rows) - 1
    values = [i for i in range(len(last)) if i not in labels]
    if above < 2 or not values or any(is_timely(last[i]) for i in labels):
        return table
    try:
        columns = [[table.numbers.read(cell.value, {"": 1.0}) for cell in table.column(i)] for i in values]
    except InputError:
        return table
    if any(abs(sum(c[:-1]) - c[-1]) > 1e-3 * abs(c[-1]) for c in columns):
        return table
    terms = max(sum(map(bool, column[:-1])) for column in columns)
    if labels and (terms > 2 or (terms > 1 and len(columns) > 1) or not last[labels[0]].text):
        return _without(table, {above: last[labels[0]]})
    if terms > 2 and len(columns) > 1:
        raise last[0].fault(
            "this row is the sum of those above; delete it, or add a 'step' column to keep it"
        )
    # 10, 20, 30 is more likely a rising load.
    return (
        table.remarking("the last row is a step, though it is the sum of those above") if terms > 1 else table
    )


def _without(table: Table, rows: dict[int, Cell]) -> Table:
    """`rows` holds the cell that labels each, by its position."""
    if not rows:
        return table
    named = [quoted(cell.text) if cell.text else f"the sum in row {cell.row}" for cell in rows.values()]
    kept = [row for position, row in enumerate(table.rows) if position not in rows]
    return replace(table, rows=kept).remarking(f"skipped {some(named)} (not data)")
