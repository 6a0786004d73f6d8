"""A pandas DataFrame or Series as rows of plain values, with its index in the first columns."""

import math
import re
from collections.abc import Callable
from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import HEADINGS, Label, folded
from deeds.cases.spreadsheets.time_headings import meanings

_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")
_KINDS = {"generators": "generator", "loads": "load", "links": "link", "buses": "bus"}


class FrameRows(NamedTuple):
    rows: list[tuple[int, list[Any]]]
    """The headings come first."""
    columns: list[Label]
    levels: int
    """How many of the columns come from the index. Whole numbers without a name give none."""
    title: str


def read_frame(data: Any, knows: Callable[[str], bool]) -> FrameRows:
    frame = _framed(data) if isinstance(data, pd.Series) else data
    if 0 in frame.shape:
        raise InputError("the table is empty")
    limits.require_at_most(frame.size, limits.CELLS, "cells")
    names = frame.columns.names
    parts = zip(*(_values(frame.columns.get_level_values(i)) for i in range(len(names))), strict=True)
    headings = [_heading(each, names, knows) for each in parts]
    columns = [_values(column) for _, column in frame.items()]
    labels = [Label(i, quoted(_shown(label))) for i, label in enumerate(frame.columns, frame.index.nlevels)]

    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    index_values, from_index = [*map(_values, levels)], 0
    for i, (level, values) in reversed([*enumerate(zip(levels, index_values, strict=True))]):
        heading = _level_heading(frame, level, i, knows)
        # As after set_index(drop=False).
        is_column = level.name in headings and columns[headings.index(level.name)] == values
        if heading is not None and not is_column:
            headings, columns, from_index = [heading, *headings], [values, *columns], from_index + 1
            labels.insert(0, Label(i, "the index" if len(levels) == 1 else f"level {i} of the index", True))

    numbers = _row_labels(index_values, frame.index.is_unique)
    body = [
        (number, list(values)) for number, values in zip(numbers, zip(*columns, strict=True), strict=True)
    ]
    title = " ".join(str(name) for name in names if name is not None)
    return FrameRows([(HEADINGS, headings), *body], labels, from_index, title)


def _framed(series: Any) -> Any:
    if series.name is not None:
        return series.to_frame()
    if series.index.nlevels == 1 and (_is_time(series.index) or series.index.inferred_type != "string"):
        raise InputError(
            "the Series has no name to say what it holds; give it its column's heading, with .rename(...)"
        )
    return series.to_frame("value")


def _is_time(index: Any) -> bool:
    return _starts(index).inferred_type in _TIMES


def _starts(values: Any) -> Any:
    return pd.IntervalIndex(values).left if isinstance(values.dtype, pd.IntervalDtype) else values


def _level_heading(frame: Any, level: Any, position: int, knows: Callable[[str], bool]) -> str | None:
    """None if the level only numbers the rows."""
    name = "" if level.name is None else str(level.name)
    if _is_time(level):
        return name if name and meanings(name) else "time"
    if name:
        return name
    if _is_time(frame.columns):
        return "id"
    if level.inferred_type not in ("integer", "floating"):
        return ""
    if frame.index.nlevels == 1:
        return None
    if not knows(heading := "bus" if position else "step"):
        raise InputError(f"level {position} of the index has no name; give each one, with .rename_axis(...)")
    return heading


def _heading(parts: tuple[Any, ...], names: list[Any], knows: Callable[[str], bool]) -> str:
    """The levels of a column's label, joined as a file's heading would have them."""
    words = [
        f"bus {text}" if text.isdigit() and folded(str(name)) == "bus" else text
        for part, name in zip(parts, names, strict=True)
        if (text := _text(part)) and not (len(parts) > 1 and re.fullmatch(r"Unnamed: \d+_level_\d+", text))
    ]
    if len(words) < 2 or knows(joined := " ".join(words)):
        return " ".join(words)
    singular = " ".join([_KINDS.get(folded(words[0]), words[0]), *words[1:]])
    # As under its bare id, a generator's column holds its p_max.
    readings = [singular, *[f"p_max {singular}"] * folded(singular).startswith("generator ")]
    return next(filter(knows, readings), joined)


def _row_labels(levels: list[list[Any]], is_unique: bool) -> list[Label]:
    labels = [row if len(row) > 1 else row[0] for row in zip(*levels, strict=True)]
    return [
        Label(i + 1, quoted(label) + f" (position {i})" * (not is_unique), value=label)
        for i, label in enumerate(labels)
    ]


def _values(column: Any) -> list[Any]:
    """Times become the text that `to_csv` writes, and every missing value an empty cell."""
    column = _starts(column)
    missing = np.asarray(pd.isna(column)).tolist()
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        values = column.astype(str).tolist()
    elif column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) < 8:
        values = [*map(_plain, column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan))]
    else:
        values = [*map(_plain, column.tolist())]
    return ["" if is_missing else value for value, is_missing in zip(values, missing, strict=True)]


def _plain(value: Any) -> Any:
    if type(value) in (float, int, str, bool):
        return value
    if isinstance(value, np.floating | Decimal):
        return float(str(value))  # A float32 of 0.1 means 0.1, and not 0.10000000149.
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if isinstance(value, Fraction):
        return float(value) if abs(value) < 1e300 else math.inf
    if isinstance(value, list | tuple | np.ndarray):
        return str(_listed(value))
    return str(value)


def _listed(value: Any) -> Any:
    """Such as a generator's prohibited zones."""
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    if is_sequence:
        return [*map(_listed, value)]
    return _plain(value[()] if isinstance(value, np.ndarray) else value)


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _shown(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_shown, label))
    return str(label) if isinstance(label, date | time | timedelta) else _plain(label)
