"""A forecast's time column. Rows are steps in their order; times are checked and give the step length."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from deeds.cases.errors import InputError
from deeds.cases.remarks import notify, quoted
from deeds.cases.spreadsheets.cells import Cell, Numbers, folded

MINUTES_PER_COUNT = dict.fromkeys(("hour", "hours", "h", "hr", "hourending"), 60) | dict.fromkeys(
    ("minute", "minutes", "min"), 1
)
TIME_HEADINGS = frozenset(
    {"", "step", "t", "time", "timestep", "timestamp", "date", "datetime", "period", "interval", "snapshot"}
    | {"index", "unnamed0", *MINUTES_PER_COUNT}
)

_DAY = 24 * 60
_CLOCK = re.compile(
    r"(?:^|(?<=[ t]))(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]m)) ?([ap]m)?"
    r" ?(?:z|utc|([-+]\d\d):?(\d\d)?)?$"
)
_DATE_FORMATS = (
    *(
        f"{order} {year}"
        for order in ("%d %m", "%m %d", "%d %b", "%b %d", "%d %B", "%B %d")
        for year in ("%Y", "%y")
    ),
    "%Y %m %d",
)


def step_minutes(labels: list[Cell], heading: str, numbers: Numbers, *, is_known: bool) -> float | None:
    """The length of a step, where the labels tell it. Gaps, repeats and disorder are refused.

    `heading` is the column's unit or name. Under an unknown one, only times or a count from 0 or 1 will do.
    """
    counts: list[float] = []
    with suppress(InputError):
        counts = [numbers.read(cell.value, {"": 1.0}) for cell in labels]
    if counts and (is_known or counts in ([*range(len(counts))], [*range(1, len(counts) + 1)])):
        unit = MINUTES_PER_COUNT.get(heading) or _minutes_per_serial(counts[0])
        spacing = _spacing(labels, _unwrapped(counts, 24) if unit == 60 else counts)
        return round(spacing * unit * 60) / 60 if spacing and unit else None
    if readings := list(_readings(labels)):
        return _agreed_spacing(labels, readings)
    if not is_known:
        raise LookupError
    timely = [cell.text.isdigit() or any(_readings([cell])) for cell in labels]
    if any(timely) and not all(timely):
        odd = labels[timely.index(False)]
        raise odd.fault(f"{quoted(odd.text)} is not a time like those in the other rows")
    notify(f"labels such as {quoted(labels[0].text)} are not read as times; the rows are taken in order")
    return None


def _minutes_per_serial(first: float) -> float | None:
    """A date that lost its format is a spreadsheet's day number, or Unix seconds."""
    return _DAY if 20_000 < first < 80_000 else 1 / 60 if 1e9 < first < 1e10 else None


def _agreed_spacing(labels: list[Cell], readings: list[list[float]]) -> float | None:
    """01/02/2024 has two readings. That matters only if both are evenly spaced, and differently."""
    spacings, faults = set(), []
    for minutes in readings:
        try:
            spacings.add(_spacing(labels, minutes))
        except InputError as error:
            faults.append(error)
    if not spacings:
        raise faults[0]
    if len(spacings) > 1:
        raise labels[0].fault(f"{quoted(labels[0].text)} could be day first or month first; write 2024-12-31")
    return spacings.pop()


def _spacing(labels: list[Cell], times: list[float]) -> float | None:
    gaps = [later - earlier for earlier, later in pairwise(times)]
    if not gaps:
        return None
    usual = sorted(gaps)[(len(gaps) - 1) // 2]
    for (before, cell), gap in zip(pairwise(labels), gaps, strict=True):
        if gap <= 0 or (usual > 0 and abs(gap - usual) > 0.05 * usual):
            raise cell.fault(
                f"{quoted(cell.text)} follows {quoted(before.text)}, but the rows must be evenly "
                "spaced in rising time; is a row missing, repeated or out of order, or do the clocks change?"
            )
    return round(sum(gaps) / len(gaps), 9) or None


def _unwrapped(times: list[float], period: float) -> list[float]:
    """Times of day, counted on past midnight."""
    unwrapped, days = times[:1], 0
    for earlier, later in pairwise(times):
        days += later <= earlier - period / 2
        unwrapped.append(later + days * period)
    return unwrapped


def _readings(labels: list[Cell]) -> Iterator[list[float]]:
    """The labels in minutes, under each date format that fits them all."""
    days, clocks = zip(*map(_day_and_clock, labels), strict=True)
    if not any(days):
        if None not in clocks:
            yield _unwrapped(list(clocks), _DAY)
        return
    for pattern in _DATE_FORMATS:
        with suppress(ValueError):
            ordinal = {day: datetime.strptime(day, pattern).toordinal() for day in set(days)}
            yield [ordinal[day] * _DAY + (clock or 0) for day, clock in zip(days, clocks, strict=True)]


def _day_and_clock(cell: Cell) -> tuple[str, float | None]:
    if isinstance(cell.value, timedelta):
        return "", cell.value.total_seconds() / 60
    value = cell.value
    if isinstance(value, datetime):
        # Spreadsheets hold times as fractions of a day, which may fall just short of the second.
        value = min(value, datetime.max - timedelta(seconds=1)) + timedelta(seconds=0.5)
    text = folded(value.isoformat() if isinstance(value, date | time) else cell.text[:100])
    minutes = None
    if match := _CLOCK.search(text):
        hour, minute, second, half, zone_hour, zone_minute = match.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        zone = (abs(int(zone_hour or 0)) * 60 + int(zone_minute or 0)) * (-1 if "-" in zone_hour else 1)
        minutes = hours * 60 + int(minute or 0) + int(second or 0) / 60 - zone
        text = re.sub(r"(?<=\d)t$", "", text[: match.start()])
    return " ".join(re.split(r"[-/., ]+", text)).strip(), minutes
