"""One column about time, read as dates and times, as a count, or as mere labels."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise

from deeds.cases.errors import InputError
from deeds.cases.spreadsheets.cells import Cell, Numbers, folded
from deeds.cases.spreadsheets.dates import DAY, Moment, moments
from deeds.cases.spreadsheets.time_headings import meanings, minutes_per_count

# Markets write HE01, and mark the hour that a clock change repeats as 02X, 2* or 2B.
_HOUR = re.compile(r"(?:he|hb|h|hour) ?([0-9]{1,2})[abx*]?|([0-9]{1,2})[abx*]?")
_COMPACT = re.compile(
    r"((?:19[89]|20[0-9])[0-9])(0[1-9]|1[0-2])([0-3][0-9])(?:[t _]?([0-9]{2})([0-9]{2})?([0-9]{2})?z?)?"
)
_SERIALS = (
    (20_000, 80_000, datetime(1899, 12, 30), 86_400),
    (1e9, 1e10, datetime(1970, 1, 1), 1),
    (1e12, 1e13, datetime(1970, 1, 1), 1e-3),
)
"""A date that lost its format is a spreadsheet's day number or Unix time: its range, origin and seconds."""


@dataclass
class TimeColumn:
    """At most one of `moments` and `counts` is filled."""

    heading: Cell
    cells: list[Cell]
    words: frozenset[str]
    moments: list[Moment] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)
    unit: float | None = None
    """The minutes in one of its counts."""
    parts: list[Cell] = field(default_factory=list)
    """The headings of the year and the month, where other columns gave them."""

    @cached_property
    def has_days(self) -> bool:
        return bool(self.moments) and all(moment.day for moment in self.moments)

    @cached_property
    def has_clocks(self) -> bool:
        """Midnight on every row is how a workbook holds plain dates."""
        if self.has_days and not ("start" in self.words and len(self.cells) == 1):
            return any(moment.clock or moment.end for moment in self.moments)
        return any(moment.clock is not None for moment in self.moments)

    @property
    def is_dates(self) -> bool:
        return self.has_days and not self.has_clocks

    @property
    def is_utc(self) -> bool:
        return "utc" in self.words or all(moment.offset is not None for moment in self.moments)


def is_timely(cell: Cell) -> bool:
    return bool(
        re.fullmatch(r"[0-9.,]+", cell.text) or _HOUR.fullmatch(folded(cell.text)) or moments([cell])[0]
    )


def time_column(heading: Cell, cells: list[Cell], numbers: Numbers) -> TimeColumn:
    words = meanings(heading.text)
    column = TimeColumn(heading, cells, words, unit=minutes_per_count(words))
    if "flag" in words:
        return column
    counts: list[float] = []
    with suppress(InputError):
        counts = [numbers.read(cell.value, {"": 1.0}) for cell in cells]
    written = _as_times(column, counts)
    read = moments([c._replace(value=v) for c, v in zip(cells, written, strict=True)] if written else cells)
    found = [moment for moment in read if moment]
    alike = len(found) == len(cells) and len({bool(moment.day) for moment in found}) == 1
    if alike and (written or not counts):
        column.moments = found
        return column
    column.counts = counts
    hours = [_HOUR.fullmatch(folded(cell.text)) for cell in cells]
    if not counts and all(hours) and (column.unit == 60 or all(match and match[1] for match in hours)):
        column.counts, column.unit = [float(match[1] or match[2]) for match in hours if match], 60
    return column


def _as_times(column: TimeColumn, counts: list[float]) -> list[str] | list[datetime]:
    """The dates or times that a column writes as plain numbers, if it does."""
    texts, words = [folded(cell.text) for cell in column.cells], column.words
    if not words and not all(re.fullmatch(r"[0-9]{4}|[0-9]{8,14}", text) for text in texts):
        return []
    if all(compact := [_COMPACT.fullmatch(text) for text in texts]):
        return ["{}-{}-{} {}:{}:{}".format(*match.groups("00")) for match in compact if match]
    if counts and column.unit not in (1, 60) and words - {"step"}:
        for least, most, origin, seconds in _SERIALS:
            if least < min(counts) and max(counts) < most and (column.unit in (None, DAY) or least > 1e6):
                return [origin + timedelta(seconds=count * seconds) for count in counts]
    if column.unit not in (None, 60) or words & {"month", "year"}:
        return []
    return _as_clocks(
        texts, counts, says_time=bool(words & {"time", "hour", "start", "end"} and "step" not in words)
    )


def _as_clocks(texts: list[str], counts: list[float], *, says_time: bool) -> list[str]:
    """0130, 130 and 1.30 are times only where that gives a usual step; 0.0625 is a spreadsheet's 01:30."""
    padded = any(re.fullmatch(r"0[0-9][.,]?[0-9]{2}", text) for text in texts)
    if all(re.fullmatch(r"[0-9]{1,2}[.,][0-5][0-9]", text) for text in texts):
        clocks = [divmod(int(re.sub(r"\D", "", text)), 100) for text in texts]
        likely = says_time and (padded or any(minute for _, minute in clocks))
    elif all(re.fullmatch(r"[0-9]{1,4}", text) for text in texts):
        clocks = [divmod(int(text), 100) for text in texts]
        counting = any(later - earlier == 1 for earlier, later in pairwise(counts))
        likely = (padded or (says_time and max(clocks) >= (1, 0))) and not counting
    elif counts and says_time and min(counts) >= 0 and max(counts) <= 1 and max(map(len, texts)) > 5:
        clocks, likely = [divmod(round(count * DAY), 60) for count in counts], True
    else:
        return []
    minutes = [60 * hour + minute for hour, minute in clocks]
    step = min((gap for a, b in pairwise(minutes) if (gap := (b - a) % DAY)), default=60)
    valid = max(minutes) <= DAY and all(minute < 60 for _, minute in clocks)
    if likely and valid and (step in (1, 5, 10, 15, 20, 30) or step % 60 == 0):
        return [f"{hour:02}:{minute:02}" for hour, minute in clocks]
    return []
