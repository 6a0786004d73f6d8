"""A result as tidy CSV: one row for each device, line or bus at each step."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from deeds.analysis.cycles import cycles_of
from deeds.analysis.figures import is_limited, loading, problem_of, stated_problem
from deeds.analysis.labels import bus_labels, price_unit
from deeds.analysis.operation import actuals_of
from deeds.analysis.outputs import require_writable
from deeds.analysis.result import Result, Schedule
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.live.changes import NOUNS
from deeds.cases.model.problem import Problem

Row = dict[str, Any]
"""Cells by column. A column that a table does not always have is added if some row fills it."""
Table = tuple[list[str], Iterator[Row]]
"""The columns that it always has, and its rows."""

_ALWAYS = "schedule", "flows", "prices"
_FORMULA_STARTS = tuple("=+-@＝＋－＠")  # noqa: RUF001 (spreadsheets take the full-width signs too)


def export(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write schedule.csv, flows.csv, prices.csv and any breaches.csv, cycles.csv and outages.csv.

    An empty table has a header alone.
    """
    if result.schedule is None:
        raise InputError(f"there is no schedule to export: the result's status is {result.status}")
    files = {}
    for name, (columns, rows) in tables(result).items():
        path, listed = Path(folder, f"{name}.csv"), list(rows)
        # An earlier result's table must not pass for this one's.
        if listed or name in _ALWAYS or os.path.exists(path):  # noqa: PTH110 (never raises)
            files[path] = _csv(columns, listed)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for path in files:
        require_writable(path)
    for path, content in files.items():
        write_atomically(path, content)
    return list(files)


def tables(result: Result) -> dict[str, Table]:
    """Of a result with a schedule."""
    assert result.schedule
    problem = problem_of(result)
    parts = {
        "schedule": ("kind id bus step mw forecast_mw", _schedule_rows(result, result.schedule, problem)),
        "flows": ("line from_bus to_bus step mw loading", _flow_rows(result, problem)),
        "prices": ("bus step price", _price_rows(result, problem)),
        "breaches": ("kind bus line outage step mw", _breach_rows(result)),
        "cycles": ("cycle step steps source seconds rounds solves", _cycle_rows(result)),
        "outages": ("kind id step last_step", _outage_rows(result)),
    }
    return {name: (columns.split(), _labelled(rows, problem)) for name, (columns, rows) in parts.items()}


def all_columns(columns: list[str], rows: list[Row]) -> list[str]:
    return list(dict.fromkeys([*columns, *(key for row in rows for key in row)]))


def _by_step(fixed: Row, **series: Sequence[Any] | None) -> Iterator[Row]:
    known = {column: values for column, values in series.items() if values is not None}
    if len(set(map(len, known.values()))) > 1:
        raise InputError("the result's series have different numbers of steps")
    for step, cells in enumerate(zip(*known.values(), strict=True), 1):
        yield fixed | {"step": step} | dict(zip(known, cells, strict=True))


def _schedule_rows(result: Result, schedule: Schedule, problem: Problem | None) -> Iterator[Row]:
    held: dict[tuple[str, str], Any] = {
        (kind, device.id): device for kind in vars(schedule) for device in getattr(problem, kind, ())
    }

    planned = result.operation["planned"] if result.operation else {}
    stated = stated_problem(result) if result.operation else problem
    forecasts = {load.id: load.forecast for load in stated.loads} if stated else {}

    def plan(key: str, name: str) -> dict[str, Sequence[Any] | None]:
        return {"planned_mw": planned.get(key, {}).get(name)}

    def start(kind: str, key: str, name: str) -> Row:
        return {"kind": kind, "id": name, "bus": getattr(held.get((key, name)), "bus", None)}

    for name, mw in schedule.generators.items():
        yield from _by_step(start("generator", "generators", name), mw=mw, **plan("generators", name))
    for name, mw in schedule.loads.items():
        actual = getattr(held.get(("loads", name)), "forecast", None) if result.operation else None
        demands = {"forecast_mw": forecasts.get(name), "actual_mw": actual}
        yield from _by_step(start("load", "loads", name), mw=mw, **demands, **plan("loads", name))
    for name, store in schedule.storage.items():
        series = {f"{key}_mwh" if key == "energy" else f"{key}_mw": values for key, values in store.items()}
        for row in _by_step(start("storage", "storage", name), **series, **plan("storage", name)):
            yield row | {"mw": row["discharge_mw"] - row["charge_mw"]}
    for name, mw in schedule.links.items():
        far_end = {"to_bus": getattr(held.get(("links", name)), "to_bus", None)}
        yield from _by_step(start("link", "links", name) | far_end, mw=mw, **plan("links", name))


def _flow_rows(result: Result, problem: Problem | None) -> Iterator[Row]:
    lines = {line.id: line for line in problem.lines} if problem else {}
    for name, mw in (result.flows or {}).items():
        line = lines.get(name)
        ends = {"from_bus": line.from_bus, "to_bus": line.to_bus} if line else {}
        shares = loading(line, mw).round(6).tolist() if line and is_limited(line) else None
        yield from _by_step({"line": name} | ends, mw=mw, loading=shares)


def _price_rows(result: Result, problem: Problem | None) -> Iterator[Row]:
    unit = {"unit": price_unit(problem)} if problem and problem.costs_per == "hour" else {}
    for bus, prices in (result.prices or {}).items():
        yield from _by_step({"bus": bus} | unit, price=prices)


def _breach_rows(result: Result) -> Iterator[Row]:
    if result.breaches:
        for bus, series in result.breaches["shortage"].items():
            for step, mw in enumerate(series, 1):
                if mw:
                    yield {
                        "kind": "shortage" if mw > 0 else "surplus",
                        "bus": bus,
                        "step": step,
                        "mw": abs(mw),
                    }
        yield from ({"kind": "overload"} | row for row in result.breaches["overload"])


def _cycle_rows(result: Result) -> Iterator[Row]:
    for number, cycle in enumerate(cycles_of(result), 1):
        known = ("step", "steps", "source", "seconds", "rounds", "solves", "warm", "kept", "priced", "gap")
        yield {"cycle": number} | {key: value for key, value in cycle.items() if key in known}


def _outage_rows(result: Result) -> Iterator[Row]:
    horizon = len(result.imbalance_mw or ())
    for (kind, name), steps in actuals_of(result.operation).outages(horizon):
        yield {"kind": NOUNS[kind].split()[0], "id": name, "step": steps.start + 1, "last_step": steps.stop}


def _labelled(rows: Iterable[Row], problem: Problem | None) -> Iterator[Row]:
    names = bus_labels(problem) if problem and problem.bus_names else {}
    times = dict(enumerate(problem.timestamps or (), 1)) if problem else {}
    for row in rows:
        if names:
            row |= {f"{key}_name": names.get(row[key]) for key in ("bus", "from_bus", "to_bus") if key in row}
        if times:
            row["time"] = times.get(row["step"])
        yield row


def _csv(columns: list[str], rows: Iterable[Row]) -> bytes:
    table = [
        {key: _as_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()} for row in rows
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, all_columns(columns, table))
    writer.writeheader()
    writer.writerows(table)
    # Without a byte-order mark, Excel reads other characters than ASCII in the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell; ids that have one get another."""
    return "'" + cell if cell.lstrip().startswith((*_FORMULA_STARTS, "'")) or cell[:1].isspace() else cell
