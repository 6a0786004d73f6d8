"""Reads a message trace back, and sums it."""

import contextlib
import csv
import math
import operator
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from deeds.broker.trace import VERSION
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, within
from deeds.cases.text import read_bytes, text_of

MAX_TRACE_BYTES = 2**31
GROUPS = {
    "type": ("type",),
    "link": ("sender", "receiver"),
    "bus": ("bus", "direction"),
    "round": ("round",),
}
"""The columns that name a row of each table of sums."""
_START = b"time_s,type,sender,receiver,"
_PLAIN = {str: "([A-Z][A-Z0-9_]*)", int: "([0-9]{1,19})", float: r"([0-9]{1,19}\.[0-9]+)"}
"""Rows of such cells need none of the slower checks."""


class Row(NamedTuple):
    """One message. docs/messages.md defines each figure."""

    time_s: float
    type: str
    sender: int
    receiver: int
    round: int
    rows: int
    bytes: int
    wire_bytes: int = 0
    clock_s: float = 0.0
    repeated: int = 0
    version: int = VERSION
    solve: int = 1
    sent_event: int = 0
    taken_event: int = 0
    ready_s: float = 0.0
    end_s: float = 0.0


@dataclass(slots=True)
class Sum:
    count: int = 0
    rows: int = 0
    bytes: int = 0
    largest_bytes: int = 0
    wire_bytes: int = 0

    def add(self, row: Row) -> None:
        self.count += 1
        self.rows += row.rows
        self.bytes += row.bytes
        self.largest_bytes = max(self.largest_bytes, row.bytes)
        self.wire_bytes += row.wire_bytes


class Sums:
    """Messages of abandoned attempts count under `repeated` alone."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.total, self.repeated = Sum(), Sum()
        self.by: dict[str, dict[tuple[str | int, ...], Sum]] = {group: defaultdict(Sum) for group in GROUPS}
        for row in rows:
            if row.repeated:
                self.repeated.add(row)
                continue
            self.total.add(row)
            self.by["type"][row.type,].add(row)
            self.by["link"][row.sender, row.receiver].add(row)
            self.by["bus"][row.sender, "sent"].add(row)
            self.by["bus"][row.receiver, "received"].add(row)
            self.by["round"][row.round,].add(row)


def read_trace(path: str | os.PathLike[str]) -> Iterator[Row]:
    """Also as a spreadsheet saves it again: in another encoding, with semicolons, or with more columns."""
    lines = enumerate(_lines(Path(path)), 1)
    with within(path):
        names, delimiter = _header(lines)
        columns = [
            (name, names.index(name), kind) for name, kind in Row.__annotations__.items() if name in names
        ]
        kinds = [kind for _, _, kind in columns]
        is_plain = delimiter == "," and tuple(names) == Row._fields[: len(names)]
        plain = re.compile(",".join(_PLAIN[kind] for kind in kinds) + r"\n?")
        for number, line in lines:
            if is_plain and (match := plain.fullmatch(line)):
                row = Row(*map(operator.call, kinds, match.groups()))
                if row.version == VERSION:
                    yield row
                    continue
            cells = _cells(line, delimiter)
            if any(cells):
                with within(f"line {number}"):
                    yield _row(cells, len(names), columns)


def _lines(path: Path) -> Iterator[str]:
    """A file as the broker wrote it is read a line at a time."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size <= MAX_TRACE_BYTES:
            with path.open("rb") as file:
                if file.read(len(_START)) == _START:
                    return _streamed(path)
    return (line[0] for line in re.finditer(r".+\n?|\n", text_of(read_bytes(path, MAX_TRACE_BYTES), path)))


def _streamed(path: Path) -> Iterator[str]:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            yield from file
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _header(lines: Iterator[tuple[int, str]]) -> tuple[list[str], str]:
    required = [name for name in Row._fields if name not in Row._field_defaults]
    for number, line in lines:
        for delimiter in ",;\t|":
            names = [name.lower() for name in _cells(line, delimiter)]
            if set(required) <= set(names):
                return names, delimiter
        if number >= 10:
            break
    raise InputError(f"this is not a trace from --trace: it has no header with {', '.join(required)}")


def _row(cells: list[str], width: int, columns: list[tuple[str, int, type]]) -> Row:
    if len(cells) <= max(index for _, index, _ in columns) or any(cells[width:]):
        raise InputError(f"{len(cells)} values, where the header has {width}")
    row = Row(**{name: _value(name, cells[index], kind) for name, index, kind in columns})
    if row.version != VERSION:
        raise InputError(f"version: this DEEDS reads traces of version {VERSION}, not {row.version}")
    return row


def _value(name: str, cell: str, kind: type) -> Any:
    try:
        if kind is str and cell.isidentifier():
            return cell.upper()
        if kind is int and (digits := cell.removesuffix(".0")).isdecimal() and len(digits) < 20:
            return int(digits)
        if kind is float and math.isfinite(seconds := float(cell.replace(",", "."))):
            return seconds
    except ValueError:
        pass
    wanted = {str: "a message type", int: "a whole number, in plain digits", float: "a number"}[kind]
    raise InputError(f"{name}: expected {wanted}, not {quoted(cell)}")
