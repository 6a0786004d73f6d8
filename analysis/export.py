"""A result as tidy CSV: one row for each unit, line or bus at each step."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from deeds.analysis.figures import is_limited, loading, problem_of
from deeds.analysis.outputs import require_writable
from deeds.analysis.result import Result, Schedule
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.model.problem import Problem

Row = Sequence[str | float | None]

_FORMULA_STARTS = tuple("=+-@＝＋－＠")  # noqa: RUF001 (spreadsheets take the full-width signs too)


def export(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write schedule.csv, flows.csv and prices.csv. A table that the result lacks has a header alone."""
    if result.schedule is None:
        raise InputError(f"there is no schedule to export: the result's status is {result.status}")
    problem = problem_of(result)
    tables = {
        Path(folder, "schedule.csv"): _csv(_schedule_rows(result.schedule, problem)),
        Path(folder, "flows.csv"): _csv(_flow_rows(result, problem)),
        Path(folder, "prices.csv"): _csv(_price_rows(result)),
    }
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for path in tables:
        require_writable(path)
    for path, content in tables.items():
        write_atomically(path, content)
    return list(tables)


def _schedule_rows(schedule: Schedule, problem: Problem | None) -> Iterator[Row]:
    generators = {unit.id: unit for unit in problem.generators} if problem else {}
    loads = {unit.id: unit for unit in problem.loads} if problem else {}
    yield "kind", "id", "bus", "step", "mw", "forecast_mw"
    for name, values in schedule.generators.items():
        bus = generators[name].bus if name in generators else None
        yield from (("generator", name, bus, t + 1, mw, None) for t, mw in enumerate(values))
    for name, values in schedule.loads.items():
        load = loads.get(name)
        for t, mw in enumerate(values):
            yield "load", name, load.bus if load else None, t + 1, mw, load.forecast[t] if load else None


def _flow_rows(result: Result, problem: Problem | None) -> Iterator[Row]:
    lines = {line.id: line for line in problem.lines} if problem else {}
    yield "line", "from_bus", "to_bus", "step", "mw", "loading"
    for name, values in (result.flows or {}).items():
        line = lines.get(name)
        ends = (line.from_bus, line.to_bus) if line else (None, None)
        shares = (
            loading(line, values).round(6).tolist() if line and is_limited(line) else [None] * len(values)
        )
        yield from ((name, *ends, t + 1, mw, shares[t]) for t, mw in enumerate(values))


def _price_rows(result: Result) -> Iterator[Row]:
    yield "bus", "step", "price"
    for bus, values in (result.prices or {}).items():
        yield from ((bus, t + 1, price) for t, price in enumerate(values))


def _csv(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    # Without a byte-order mark, Excel reads other characters than ASCII in the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell; ids that have one get another."""
    return "'" + cell if cell.lstrip().startswith((*_FORMULA_STARTS, "'")) or cell[:1].isspace() else cell
