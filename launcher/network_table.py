"""Reads a table of latencies and bandwidths by link."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.overlay.names import Buses
from deeds.cases.remarks import notify, quoted, some, suggestion, within
from deeds.cases.spreadsheets.cells import Cell, folded, heading_parts, is_missing
from deeds.cases.spreadsheets.sources import TableLike, table_source
from deeds.cases.spreadsheets.table import Table, read_table
from deeds.protocol.network_model import LinkDelay

_MOST_ROWS = 1_000_000
_NAMES = {
    "from": "from frombus busfrom fbus sender source",
    "to": "to tobus busto tbus receiver target",
    "line": "line lineid link linkid id branch",
    "latency_ms": "latency delay onewaylatency onewaydelay",
    "bandwidth_mbps": "bandwidth rate datarate bitrate",
}
_UNITS = {
    "latency_ms": {"": 1.0, "ms": 1.0, "s": 1e3, "us": 1e-3, "μs": 1e-3},
    # Not MB/s, which differs from Mb/s in letter case alone.
    "bandwidth_mbps": {"": 1.0}
    | {
        prefix + unit: factor
        for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))
        for unit in ("bps", "bit/s", "bits")
    },
}
_COLUMNS = {
    word + heading_parts(unit)[0]: (key, unit)
    for key, words in _NAMES.items()
    for word in words.split()
    for unit in _UNITS.get(key, [""])
}
_UNLIMITED = ("inf", "infinity", "unlimited", "∞")
Pair = tuple[int, int]
T = TypeVar("T")


def with_network_table(settings: Settings, given: TableLike | None, problem: Problem | None) -> Settings:
    """A row holds both ways, unless the other way has a row too. An empty cell takes the settings' value.

    Without a problem, buses go by their numbers and are not checked.
    """
    if given is None:
        return settings
    source = table_source(given, "network_table")
    table = read_table(
        source,
        "network",
        lambda text: heading_parts(text)[0] in _COLUMNS,
        ids=[*(problem.bus_names or ()), *(line.id for line in problem.lines)] if problem else (),
        example="from,to,latency_ms,bandwidth_mbps",
        most_rows=lambda headings: _MOST_ROWS,
    )
    with within(source):
        links = _links(table := _with_units_row(table), settings, _Ends(problem))
    for i, heading in enumerate(table.header):
        key, _ = _COLUMNS.get(heading_parts(heading.text)[0], ("", ""))
        empty = [cell.row for cell in table.column(i) if is_missing(cell)]
        if heading.text and not key:
            notify(f"{source}: skipped the column {quoted(heading.text)}{suggestion(heading.text, _NAMES)}")
        elif empty and key in _UNITS and getattr(settings, key) is None:
            meaning = "no latency" if key == "latency_ms" else "no limit"
            notify(f"{source}: {quoted(heading.text)} is empty in row {some(empty)}, which means {meaning}")
    back = {
        (there, here): replace(link, sender=there, receiver=here) for (here, there), link in links.items()
    }
    return replace(settings, network_table=tuple((back | links).values()))


def table_text(links: Iterable[LinkDelay], problem: Problem) -> str:
    """A CSV table that reads back as these links."""
    labels: dict[int, object] = {bus: bus for bus in problem.buses}
    buses = Buses(problem.buses, problem.bus_names or ())
    if any(buses.find(str(bus)) != bus for bus in problem.buses):  # Some name is a number.
        labels |= dict(zip(problem.buses, problem.bus_names or (), strict=True))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [("from", "to", "latency_ms", "bandwidth_mbps")]
        + [(labels[x.sender], labels[x.receiver], x.latency_ms, x.bandwidth_mbps or "inf") for x in links]
    )
    return text.getvalue()


class _Ends:
    def __init__(self, problem: Problem | None) -> None:
        self._buses = Buses(problem.buses, problem.bus_names or ()) if problem else None
        self._lines: dict[str, Pair] = {}
        self._pairs: set[Pair] = set()
        if problem:
            ends = [(part.id, (part.from_bus, part.to_bus)) for part in problem.links]
            ends += [(part.id, (part.from_bus, part.to_bus)) for part in problem.lines]
            self._lines = {folded(name): pair for name, pair in ends} | dict(ends)
            self._pairs = {pair for _, pair in ends}

    def bus(self, cell: Cell) -> int:
        if self._buses is None:
            if not (number := re.fullmatch(r"(?:bus ?)?([0-9]{1,18})(?:[.,]0+)?", folded(cell.text))):
                raise InputError(f"{quoted(cell.text)} is not a bus number; to use names, give the problem")
            return int(number[1])
        if (bus := self._buses.find(cell.text)) is None:
            raise InputError(f"the problem has no bus {quoted(cell.text)}" if cell.text else "name a bus")
        return bus

    def line(self, cell: Cell) -> Pair:
        if self._buses is None:
            raise InputError("to name links by their lines, give the problem")
        if not (pair := self._lines.get(cell.text) or self._lines.get(folded(cell.text))):
            raise InputError(
                f"the problem has no line {quoted(cell.text)}{suggestion(cell.text, self._lines)}"
            )
        return pair

    def are_neighbours(self, pair: Pair) -> bool:
        return self._buses is None or pair in self._pairs or pair[::-1] in self._pairs


def _links(table: Table, settings: Settings, ends: _Ends) -> dict[Pair, LinkDelay]:
    columns = _columns(table)
    links: dict[Pair, LinkDelay] = {}
    first_rows: dict[Pair, object] = {}

    def read(row: list[Cell], key: str, reader: Callable[[Cell], T]) -> T:
        position = columns[key][0]
        try:
            return reader(row[position])
        except InputError as error:
            raise row[position].fault(error, table.header[position].text) from None

    def figure(row: list[Cell], key: str) -> float | None:
        if key not in columns or is_missing(row[columns[key][0]]):
            usual: float | None = getattr(settings, key)
            return usual
        return read(row, key, lambda cell: _figure(cell, key, columns[key][1], table))

    for row in table.rows:
        if "from" in columns:
            pair, place = (read(row, "from", ends.bus), read(row, "to", ends.bus)), row[columns["to"][0]]
        else:
            pair, place = read(row, "line", ends.line), row[columns["line"][0]]
        between = f"bus {pair[0]} and bus {pair[1]}"
        if not ends.are_neighbours(pair):
            raise place.fault(f"no line joins {between}, so no message passes between them")
        link = LinkDelay(*pair, figure(row, "latency_ms") or 0.0, figure(row, "bandwidth_mbps"))
        # Parallel lines share one link.
        if links.setdefault(pair, link) != link:
            raise place.fault(f"row {first_rows[pair]} gives other figures for the link between {between}")
        first_rows.setdefault(pair, place.row)
    return links


def _with_units_row(table: Table) -> Table:
    first, *rest = table.rows
    units = ["" if is_missing(cell) else folded(cell.text).strip("()[]") for cell in first]
    if not rest or not all(any(unit in known for known in _UNITS.values()) for unit in units):
        return table
    header = [
        cell._replace(value=f"{cell.text} [{unit}]") if unit and not heading_parts(cell.text)[1] else cell
        for cell, unit in zip(table.header, units, strict=True)
    ]
    return replace(table, header=header, rows=rest)


def _columns(table: Table) -> dict[str, tuple[int, str]]:
    """The position and unit of each."""
    found: dict[str, tuple[int, str]] = {}
    for position, heading in enumerate(table.header):
        name, stated = heading_parts(heading.text)
        if name not in _COLUMNS:
            continue
        key, unit = _COLUMNS[name]
        if key in found:
            other = quoted(table.header[found[key][0]].text)
            raise heading.fault(f"{other} already gives this column", heading.text)
        if key in _UNITS and stated not in _UNITS[key]:
            raise heading.fault(_unit_advice(key), heading.text)
        if key in _UNITS and stated and unit and _UNITS[key][stated] != _UNITS[key][unit]:
            raise heading.fault("this names two units", heading.text)
        found[key] = position, stated or unit
    if table.levels == 1 and not table.header[0].text:
        found.setdefault("line", (0, ""))
    if ("from" in found) != ("to" in found) or not found.keys() & {"from", "line"}:
        raise InputError("name each link with the columns 'from' and 'to', or with 'line'")
    if not found.keys() & _UNITS.keys():
        raise InputError("there is no column 'latency_ms' or 'bandwidth_mbps'")
    return found


def _figure(cell: Cell, key: str, unit: str, table: Table) -> float | None:
    value, text = cell.value, folded(cell.text)
    if key == "bandwidth_mbps" and text in _UNLIMITED:
        return None
    if isinstance(value, str) and (own := re.fullmatch(r"(.*[0-9]) ?([^\W\d][\w/]*)", text)):
        value, unit = (value, unit) if re.fullmatch(r"e[0-9]+", own[2]) else own.groups()
    if unit not in _UNITS[key]:
        raise InputError(_unit_advice(key))
    figure = table.numbers.read(value, {"": _UNITS[key][unit]})
    Settings(**{key: figure})  # type: ignore[arg-type]
    return figure


def _unit_advice(key: str) -> str:
    return f"the unit must be {'s, ms or us' if key == 'latency_ms' else 'bps, kbps, Mbps or Gbps'}"
