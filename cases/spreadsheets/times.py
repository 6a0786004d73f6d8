"""A table's time columns taken together. They are checked, and give the order and length of the steps."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise

from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import Cell
from deeds.cases.spreadsheets.dates import DAY, Moment, clock_change, day_numbers
from deeds.cases.spreadsheets.time_columns import TimeColumn, is_timely

_WHOLE = {DAY: (24, 48, 96, 288), 60: (4, 12)}
"""The usual numbers of periods in a day and in an hour."""


@dataclass(frozen=True)
class Timeline:
    rows: list[int]
    """The position of each step's row."""
    minutes: float | None = None
    read: list[Cell] = field(default_factory=list)
    """The headings of the columns that were read."""
    timestamps: list[str] | None = None
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Times:
    """Each row's day as written, if it has one, and its time within that day or from any origin."""

    columns: list[TimeColumn]
    days: list[str]
    clocks: list[float]
    offsets: list[float] | None = None
    ends: list[float | None] | None = None
    in_minutes: bool = True

    def label(self, row: int) -> Cell:
        cells = [column.cells[row] for column in self.columns]
        return cells[-1]._replace(value=" ".join(cell.text for cell in cells))


def timeline(columns: list[TimeColumn], length: int, blank: Collection[int] = ()) -> Timeline:
    """Gaps and repeats are refused. The rows in `blank` hold no values, as in the hour that clocks skip."""
    unread = [c for c in columns if not c.moments and not c.counts and "flag" not in c.words]
    for column in unread:
        _require_alike(column)
    if (times := _combined(columns)) is None:
        labels = [quoted(column.cells[0].text) for column in unread[:1]]
        remarks = (f"labels such as {text} are not read as times, so the rows go in order" for text in labels)
        return Timeline([*range(length)], read=[c.heading for c in unread[:1]], remarks=tuple(remarks))
    found = _agreed(times, blank)
    stamped = [column for column in times.columns if column.moments]
    return replace(
        found,
        minutes=found.minutes if times.in_minutes else None,
        read=[heading for column in times.columns for heading in (*column.parts, column.heading)],
        timestamps=[_stamp(times, row) for row in found.rows] if stamped and times.in_minutes else None,
    )


def _stamp(times: _Times, row: int) -> str:
    def part(column: TimeColumn) -> str:
        if not column.moments:
            return f"{column.heading.text[:40]} {column.cells[row].text}"
        return column.moments[row].text if column.has_clocks else column.moments[row].day

    return " ".join(" ".join(map(part, times.columns)).split())


def _require_alike(column: TimeColumn) -> None:
    timely = [*map(is_timely, column.cells)]
    if any(timely) and not all(timely):
        odd = column.cells[timely.index(False)]
        raise odd.fault(f"{quoted(odd.text)} is not a time like those in the other rows")


def _combined(columns: list[TimeColumn]) -> _Times | None:
    """The columns that tell the time best: a date and a clock, else counts of hours, else any count."""
    dates = _dates(columns)
    clocked = [column for column in columns if column.has_clocks]
    # A column that never changes says when the forecast was made.
    clocked = [column for column in clocked if _varies(column)] or [
        column for column in clocked if len(column.cells) == 1 or not any(map(_varies, columns))
    ]
    if clocked:
        best = min(clocked, key=lambda c: (not c.has_days, not c.is_utc, "end" in c.words))
        return _by_clock(best, clocked, dates)
    times = dates
    for unit in sorted({column.unit for column in columns if column.counts and column.unit}, reverse=True):
        column = next(column for column in columns if column.counts and column.unit == unit)
        if not (dates and unit == DAY):
            times = _refined(times, column, unit)
    counts = [c for c in columns if c.counts and not c.unit and not c.words & {"month", "year"}]
    count = max(counts, key=lambda c: (_varies(c), bool(c.heading.text), "time" in c.words), default=None)
    if times is None:
        count = count or next((column for column in columns if column.counts), None)
        return _Times([count], [], count.counts, in_minutes=False) if count else None
    return _subdivided(times, count) if count else times


def _varies(column: TimeColumn) -> bool:
    return len({cell.text for cell in column.cells}) > 1


def _dates(columns: list[TimeColumn]) -> _Times | None:
    """From a column of dates, or from columns for the year, the month and the day."""
    zeros = [0.0] * len(columns[0].cells) if columns else []
    if column := next((column for column in columns if column.is_dates), None):
        return _Times([column], [moment.day for moment in column.moments], zeros)
    year, month, day = (
        next((column for column in columns if column.counts and column.words == {part}), None)
        for part in ("year", "month", "day")
    )
    if not month or not day:
        return None
    years = year.counts if year else [2001.0] * len(zeros)
    days = [
        "{:04.0f}-{:02.0f}-{:02.0f}".format(*parts)
        for parts in zip(years, month.counts, day.counts, strict=True)
    ]
    whole = replace(
        day,
        parts=[column.heading for column in (year, month) if column],
        cells=[cell._replace(value=text) for cell, text in zip(day.cells, days, strict=True)],
        moments=[Moment(text, text, None) for text in days] if year else [],
    )
    return _Times([whole], days, zeros)


def _by_clock(best: TimeColumn, clocked: list[TimeColumn], dates: _Times | None) -> _Times:
    ends = [moment.end for moment in best.moments]
    for column in clocked:
        if "end" in column.words - best.words and column.is_utc == best.is_utc:
            ends = [moment.clock or 0 for moment in column.moments]
    offsets = [moment.offset for moment in best.moments if moment.offset is not None]
    clocks = [moment.clock or 0 for moment in best.moments]
    times = _Times([best], [], clocks, offsets if len(offsets) == len(clocks) else None, ends)
    if best.has_days:
        return replace(times, days=[moment.day for moment in best.moments])
    if dates:
        return replace(times, columns=[*dates.columns, best], days=dates.days)
    return replace(times, clocks=_unwrapped(clocks))


def _span(times: _Times) -> float:
    """The minutes in what the finest column counts."""
    return DAY if times.columns[-1].moments else times.columns[-1].unit or DAY


def _repeats(times: _Times) -> int:
    return sum(a == b for a, b in pairwise(zip(times.days or times.clocks, times.clocks, strict=True)))


def _refined(times: _Times | None, column: TimeColumn, unit: float) -> _Times:
    """With a count of hours within the day, or of minutes within the hour. One that runs on stands alone."""
    minutes = [count * unit for count in column.counts]
    if times is not None and all(clock % _span(times) == 0 for clock in times.clocks):
        # Hours may end at 24, or at 25 when the clocks go back.
        most = DAY + 60 if _span(times) == DAY else _span(times) - (not _repeats(times)) * unit
        if max(minutes) <= most:
            clocks = [clock + more for clock, more in zip(times.clocks, minutes, strict=True)]
            return replace(times, columns=[*times.columns, column], clocks=clocks)
    return _Times([column], [], _unwrapped(minutes) if unit >= 15 and unit != DAY else minutes)


def _subdivided(times: _Times, column: TimeColumn) -> _Times:
    """With periods numbered within the day or the hour. The last number says how many there are."""
    counts, span = column.counts, _span(times)
    if 2 * _repeats(times) < max(len(counts) - 1, 1):
        return times
    periods = max(counts) + (min(counts) == 0)
    restarts = any(later < earlier for earlier, later in pairwise(counts))
    if periods >= 1 and (
        restarts or (_repeats(times) + 1 == periods and periods in _WHOLE.get(int(span), ()))
    ):
        clocks = [clock + (n - 1) * span / periods for clock, n in zip(times.clocks, counts, strict=True)]
        return replace(times, columns=[*times.columns, column], clocks=clocks)
    return _Times([column], [], counts, in_minutes=False)


def _unwrapped(clocks: list[float]) -> list[float]:
    """Times of day, counted on past midnight."""
    unwrapped, days = clocks[:1], 0
    for earlier, later in pairwise(clocks):
        days += later <= earlier - DAY / 2
        unwrapped.append(later + days * DAY)
    return unwrapped


def _agreed(times: _Times, blank: Collection[int]) -> Timeline:
    """01/02/2024 has two readings. That matters only if both are evenly spaced, and differently."""
    readings = [[found[day] for day in times.days] for found in day_numbers(set(times.days))]
    first, faults = times.label(0), []
    if not readings:
        raise first.fault("the dates fit neither day first nor month first on every row; write 2024-12-31")
    for may_sort in (False, True)[: 1 + bool(times.days)]:
        found = []
        for days in readings:
            try:
                found.append(_spaced(times, days, blank, may_sort=may_sort))
            except InputError as error:
                faults.append(error)
        if any(other != found[0] for other in found):
            raise first.fault(f"{quoted(first.text)} could be day first or month first; write 2024-12-31")
        if found:
            return found[0]
    raise faults[0]


def _spaced(times: _Times, days: list[int], blank: Collection[int], *, may_sort: bool) -> Timeline:
    at = [
        clock + (days[i] * DAY if days else 0) - (times.offsets[i] if times.offsets else 0)
        for i, clock in enumerate(times.clocks)
    ]
    is_local = bool(days) and not times.offsets and "utc" not in times.columns[-1].words
    changes = {day: clock_change(day) for day in set(days)} if is_local else {}
    skipped = {i for i in blank if is_local and changes[days[i]] > 0 and 60 <= times.clocks[i] <= 180}
    rows = [i for i in range(len(at)) if i not in skipped] or [0]
    remarks = []
    if may_sort:
        rows.sort(key=at.__getitem__)
        remarks.append("the rows were sorted by time")
    gaps = [at[later] - at[earlier] for earlier, later in pairwise(rows)]
    rising = sorted(gap for gap in gaps if gap > 0)
    usual = rising[(len(rising) - 1) // 2] if rising else 0
    for k, (earlier, later) in enumerate(pairwise(rows)):
        if _near(gaps[k], usual):
            continue
        cell = times.label(later)
        change = (
            is_local
            and times.clocks[later] <= 240
            and (changes.pop(days[later], 0) or changes.pop(days[earlier], 0))
        )
        if not _near(gaps[k] - change, usual):
            raise cell.fault(
                f"{quoted(cell.text)} follows {quoted(times.label(earlier).text)}, but the rows must be "
                "evenly spaced in rising time; is a row missing, repeated or out of order?"
            )
        gaps[k] -= change
        remarks.append(f"the clocks change before row {cell.row}")
    minutes = _length(times, days, rows, sum(gaps) / len(gaps) if gaps else None)
    return Timeline(rows, minutes, remarks=tuple(remarks))


def _near(gap: float, usual: float) -> bool:
    return gap > 0 and abs(gap - usual) <= 0.05 * usual


def _length(times: _Times, days: list[int], rows: list[int], spacing: float | None) -> float | None:
    """The step, which intervals must fill. They may end a minute early, as 00:00-00:59 does."""
    for row in rows:
        if times.ends and (end := times.ends[row]) is not None:
            lasts = (end - times.clocks[row]) % DAY or DAY
            spacing = spacing or round(lasts) + (round(lasts) % 5 == 4)
            slips = (0, clock_change(days[row])) if days else (0, 60, -60)[: 3 if times.offsets else 1]
            if not any((spacing + slip - lasts + 0.01) % DAY < 1.02 for slip in slips):
                cell = times.label(row)
                raise cell.fault(
                    f"the interval at {quoted(cell.text)} lasts {lasts:g} min, but the rows are "
                    f"{spacing:g} min apart; intervals must be equally long and leave no gap"
                )
    if spacing is None:
        unit = times.columns[-1].unit
        return unit if unit in (15, 30, 60) and times.columns[-1].counts else None
    return (
        round(spacing) if abs(spacing - round(spacing)) < 0.02 * spacing else round(spacing * 60) / 60
    ) or None
