"""From the tables that a user names to what really happened."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.live.actuals import ActualsTable
from deeds.cases.live.changes import Changes
from deeds.cases.live.checks import require_valid
from deeds.cases.live.events import read_events
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import Notice, quoted, within
from deeds.cases.spreadsheets.sources import TableLike, TableSource, table_source

Tables = TableLike | Sequence[TableLike] | None


def read_changes(
    problem: Problem,
    actuals: Tables = None,
    events: Tables = None,
    *,
    without_forecast: Callable[[], Problem] | None = None,
) -> Changes:
    """`without_forecast` gives the problem before its forecast table, to which scales and shares refer."""

    @cache
    def base() -> Problem:
        with warnings.catch_warnings(), within("a scale or a share refers to the problem without --forecast"):
            warnings.simplefilter("ignore", Notice)
            return without_forecast() if without_forecast else problem

    changes = Changes()
    for source in _listed(actuals, "actuals"):
        table = ActualsTable(problem, source, without_forecast and base)
        more = table.changes()
        with within(table.reading.path):
            _require_new(changes, more, problem.horizon)
            require_valid(problem, changes := changes + more)
    for source in _listed(events, "events"):
        changes += read_events(problem, source)
    return changes


def _listed(tables: Tables, argument: str) -> list[TableSource]:
    listed = [] if tables is None else tables if isinstance(tables, list | tuple) else [tables]
    return [table_source(table, argument) for table in listed]


def _require_new(earlier: Changes, later: Changes, horizon: int) -> None:
    for series in later.series:
        if (old := earlier.values((series.kind, series.id), 0, horizon).get(series.field)) is not None:
            for step in np.flatnonzero(np.abs(old - series.between(0, horizon)) > 0)[:1]:
                raise InputError(
                    f"an earlier table gives another {series.field} of {quoted(series.id)} at step {step + 1}"
                )
