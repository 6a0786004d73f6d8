"""Finds the table in a CSV file, a workbook or a data frame: its sheet, its delimiter and its header."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from typing import Any

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, some, within
from deeds.cases.spreadsheets.cells import Cell, Numbers, folded, heading_parts, is_number
from deeds.cases.spreadsheets.sources import Frame, TableSource
from deeds.cases.spreadsheets.stated_units import is_blank_units_row, is_units_row, unit_in_titles, with_units
from deeds.cases.text import is_unicode, read_bytes, text_of

Row = tuple[int, list[Any]]
Knows = Callable[[str], bool]
"""Whether a heading is one that the table's reader understands."""

_ROWS_ABOVE_HEADER = 100
_NUMBER = re.compile(r"[0-9.,]+")
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
)
_REMARKS = re.compile(
    r"(?:note|comment|remark|description|kommentar|commentaire|remarque)s?|bemerkung(?:en)?"
)


@dataclass(frozen=True)
class Table:
    """Every row is as long as the header."""

    header: list[Cell]
    rows: list[list[Cell]]
    numbers: Numbers
    unit: str = ""
    """Of the power or energy in columns that name none, where a title states it."""
    remarks: tuple[str, ...] = ()
    """What was skipped or assumed, for the note on how the table was read."""
    levels: int | None = None
    """Of a data frame: how many of the first columns were its index. If none, that only numbered the rows."""

    def column(self, position: int) -> list[Cell]:
        return [row[position] for row in self.rows]

    def remarking(self, remark: str) -> "Table":
        return replace(self, remarks=(*self.remarks, remark))

    def without_columns(self, positions: Collection[int]) -> "Table":
        kept = [i for i in range(len(self.header)) if i not in positions]
        header, *rows = ([row[i] for i in kept] for row in (self.header, *self.rows))
        return replace(self, header=header, rows=rows)

    def skipping(self, positions: Collection[int], why: str = "") -> "Table":
        """Without these columns, and with a remark that names them."""
        table = self.without_columns(positions)
        named = [quoted(self.header[i].text) for i in positions if self.header[i].text]
        return table.remarking(f"skipped {some(named)}{why and f' ({why})'}") if named else table


def read_table(
    path: TableSource,
    kind: str,
    knows: Knows,
    *,
    ids: Collection[str],
    example: str,
    most_rows: Callable[[list[str]], int],
) -> Table:
    """`kind` names the sheet to prefer, `ids` settle the code page, and `example` shows a header.

    `most_rows` gives the limit on the rows below a header.
    """
    if isinstance(path, Frame):
        with within(path):
            return _from_frame(path, knows, most_rows)
    data = read_bytes(path, limits.SOURCE_BYTES)
    is_workbook = data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    text = "" if is_workbook else text_of(data, path, _code_page(data, ids))
    with within(path):
        delimiter, rows = (None, _sheet(data, kind, knows)) if is_workbook else _delimited(text, knows)
        if not rows:
            raise InputError("the table is empty")
        start, known = _header(rows, knows)
        if not known:
            first = quoted(", ".join(map(str, rows[0][1])))
            raise InputError(f"found no header such as {example!r}; the table begins with {first}")
        limit = most_rows([str(value) for value in rows[start][1]])
        return _below_titles(rows[:start], rows[start:], limit, delimiter)


def _from_frame(frame: Frame, knows: Knows, most_rows: Callable[[list[str]], int]) -> Table:
    from deeds.cases.spreadsheets.frame import read_frame  # It imports pandas.

    rows, columns, levels, title = read_frame(frame.data, knows)
    table = _below_titles([(0, [title])], rows, most_rows(rows[0][1]), ",", columns)
    return replace(table, levels=levels)


def _below_titles(
    titles: list[Row], rows: list[Row], limit: int, delimiter: str | None, columns: Sequence[int] = ()
) -> Table:
    """`columns` are a data frame's."""
    header, *body = rows
    if body and (is_units_row(body[0][1]) or (not columns and is_blank_units_row(body[0][1]))):
        header = header[0], with_units(header, body.pop(0))
    elif titles and is_units_row(titles[-1][1]) and len(_filled(titles[-1][1])) > 1:
        header = header[0], with_units(header, titles[-1])
        titles = titles if heading_parts(str(titles[-1][1][0]))[0] else titles[:-1]
    limits.require_at_most(len(body), limit, "rows")
    titles += [row for row in body if _is_comment(row[1])]
    table = _table([header, *(row for row in body if not _is_comment(row[1]))], delimiter, columns)
    return replace(table, unit=unit_in_titles(" ".join(_filled(values)) for _, values in titles))


def _code_page(data: bytes, ids: Collection[str]) -> str:
    """The code page in which the file spells most of the problem's ids."""
    foreign = [folded(name) for name in ids if not name.isascii()][:100]
    if not foreign or is_unicode(data):
        return _CODE_PAGES[0]

    def spelt(page: str) -> int:
        text = folded(data[: limits.MIB].decode(page, errors="replace"))
        return sum(name in text for name in foreign)

    return max(_CODE_PAGES, key=spelt)


def _sheet(data: bytes, kind: str, knows: Knows) -> list[Row]:
    if not data.startswith(b"PK"):
        raise InputError("this is an old .xls or a password-protected workbook; save it as plain xlsx or CSV")
    from deeds.cases.spreadsheets.workbook import Uncalculated, read_sheets  # openpyxl is slow to import

    sheets = {title: rows for title, rows in read_sheets(data).items() if rows}
    fitting = [title for title in sheets if folded(title).rstrip("s") == kind.rstrip("s")]
    fitting = (
        fitting or [title for title, rows in sheets.items() if _header(rows, knows)[1]] or list(sheets)[:1]
    )
    if len(fitting) > 1:
        raise InputError(f"the sheets {some([*map(quoted, fitting)])} could each be meant; name one {kind!r}")
    rows = sheets[fitting[0]] if fitting else []
    for number, values in rows[_header(rows, knows)[0] :]:
        for column, value in enumerate(values, 1):
            if isinstance(value, Uncalculated):
                raise Cell(value, number, column).fault(
                    f"the formula {quoted(value)} has no saved result; open and save it in a spreadsheet"
                )
    return rows


def _delimited(text: str, knows: Knows) -> tuple[str, list[Row]]:
    if stated := re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE):
        return stated[1], list(_split("\n" + text[stated.end() :], stated[1]))

    def fit(delimiter: str) -> tuple[int, bool]:
        rows = list(islice(_split(text[: limits.MIB], delimiter, strict=False), 2 * _ROWS_ABOVE_HEADER))
        start, known = _header(rows, knows)
        return known, all(len(values) <= len(rows[start][1]) for _, values in rows[start:])

    delimiter = max(",;\t|", key=fit)
    return delimiter, list(_split(text, delimiter))


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    limits.require_at_most(text.count(delimiter) + text.count("\n"), limits.CELLS, "cells")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for values in reader:
            if any(map(str.strip, values)):
                yield number, values
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"row {number}: {error}; is a quotation mark left open?") from None


def _header(rows: list[Row], knows: Knows) -> tuple[int, int]:
    """The header's position, and how many of its headings are known. Titles and notes may stand above."""
    filled = [_filled(values) for _, values in rows[: _ROWS_ABOVE_HEADER + 1]]
    known = [[text for text in texts if knows(text)] for texts in filled]
    # A bare number may be a bus, but as well a value in a row of data. Only words vouch for a header.
    words = [sum(not _NUMBER.fullmatch(text) for text in texts) for texts in known]
    plausible = (
        i
        for i, texts in enumerate(filled)
        if words[i] and 2 * len(known[i]) >= len(texts) and not _is_data(i, filled, words)
    )
    if any(words):
        best = next((i for i in plausible if not _is_title(i, filled, words)), words.index(max(words)))
        return best - _is_below_header(rows, best), len(known[best])
    first = next((i for i, texts in enumerate(filled) if len(texts) > 1), 0)
    if filled and not any(re.search(r"\d", text) for text in filled[first] if text not in known[first]):
        return first, len(known[first])
    return 0, 0


def _filled(values: list[Any]) -> list[str]:
    return [text for value in values if (text := Cell(value, 0, 0).text)]


def _is_data(i: int, filled: list[list[str]], words: list[int]) -> bool:
    """An id and values that happen to be bus numbers, below a header of the same width."""
    numbers = all(map(_NUMBER.fullmatch, filled[i][1:]))
    return i > 0 and numbers and words[i - 1] > 0 and len(filled[i - 1]) == len(filled[i]) > 2


def _is_title(i: int, filled: list[list[str]], words: list[int]) -> bool:
    """A title, a row of units or a line such as `Date, 2030-01-15` may hold known words too."""
    if i + 1 == len(filled):
        return False
    if len(filled[i]) < len(filled[i + 1]) < 2 * words[i + 1] or (
        is_units_row(filled[i]) and words[i + 1] > 1
    ):
        return True
    for texts, count in zip(filled[i + 1 :], words[i + 1 :], strict=True):
        if len(filled[i]) > 2 or not texts or texts[0][0].isdigit():
            break
        if count > words[i] and not is_units_row(texts):
            return True
    return False


def _is_below_header(rows: list[Row], i: int) -> bool:
    """Whether this row is a name and its values, under a row of steps with an empty corner."""
    first, *values = (Cell(value, 0, 0) for value in rows[i][1])
    above = rows[i - 1][1] if i else []
    return (
        bool(values and first.text)
        and all(map(is_number, values))
        and len(_filled(above)) == len(_filled(above[1:])) == len(values)
        and not is_units_row(above)
    )


def _table(rows: list[Row], delimiter: str | None, columns: Sequence[int]) -> Table:
    width = max(len(values) for _, values in rows)
    limits.require_at_most(width * len(rows), limits.CELLS, "cells")
    numbers = columns or range(1, width + 1)
    header, *body = (
        [
            Cell(value, number, column)
            for column, value in zip(numbers, chain(values, repeat("")), strict=False)
        ]
        for number, values in rows
    )
    first_heading = next((i for i, cell in enumerate(header) if cell.text), 0)
    kept = []
    for i, heading in enumerate(header):
        used = next((row[i] for row in body if row[i].text), None)
        if used and not heading.text and i > first_heading and not getattr(heading.column, "is_index", False):
            hint = "; a decimal comma needs quotes, or semicolons between cells" * (
                delimiter == "," and not columns
            )
            raise used.fault(f"{quoted(used.text)} has no heading{hint}")
        is_remark = (i > 0 and heading.text.startswith("#")) or _REMARKS.fullmatch(
            heading_parts(heading.text)[0]
        )
        if (used or heading.text) and not is_remark:
            kept.append(i)
    # In a frame of numbers alone, a row of NaN is a step, and no other cell would show that it was lost.
    keeps_blank = bool(columns) and all(is_number(c) or not c.text for row in body for c in row)
    body = [
        [row[i] for i in kept] for row in body if kept and (keeps_blank or any(row[i].text for i in kept))
    ]
    if not body:
        raise InputError(f"there are no values below the header in row {rows[0][0]}")
    return Table([header[i] for i in kept], body, Numbers(chain.from_iterable(body), delimiter))


def _is_comment(values: list[Any]) -> bool:
    return str(values[0]).startswith("# ") or values == ["#"]
