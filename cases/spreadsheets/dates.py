"""Dates, times of day and intervals in cells. dateutil reads each; the column settles what it cannot."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from dateutil import parser, tz

from deeds.cases.spreadsheets.cells import Cell, folded

DAY = 24 * 60

_MONTHS = (
    "januar janner janvier janv enero ene",
    "februar fevrier fevr fev febrero",
    "marz mrz maerz mars marzo",
    "avril avr abril abr",
    "mai mayo",
    "juni juin junio",
    "juli juillet juil julio",
    "aout agosto ago",
    "septembre septiembre",
    "oktober okt octobre octubre",
    "novembre noviembre",
    "dezember dez decembre diciembre dic",
)
_WEEKDAYS = (
    "montag mo lundi lun",
    "dienstag di mardi",
    "mittwoch mi mercredi mer",
    "donnerstag do jeudi jeu",
    "freitag fr vendredi ven",
    "samstag sa samedi sam",
    "sonntag so dimanche dim",
)
_CLOCK = re.compile(
    r"(?<![0-9:+])(?P<hour>[0-9]{1,2})"
    r"(?P<rest>[ab]?:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?|h[0-9]{2}|(?= ?(?:[ap]\.?m|uhr|h\b)))"
    r" ?(?P<half>[ap]\.?m\b\.?)?(?: ?(?:uhr|h)\b)?"
    r"(?: ?\(?(?!sept)(?:[a-z]{1,3}[sdep]t|utc|gmt|mes?z)\b\)?)?"
    r" ?(?P<offset>z\b|[-+][0-9]{1,2}(?::?[0-9]{2})?(?=\)?$))?\)?\*?"
)
_HOUR_RANGE = re.compile(r"([0-9]{1,2}) ?- ?([0-9]{1,2})(?: ?(?:h|uhr))?")
_RANGE = re.compile(r"(.+?)(?: - | to | bis | a |--|(?:(?<=z)|(?<=:[0-9]{2})) ?/ ?)(.+)")
_TIGHT_RANGE = re.compile(r"([^t]*?(?<![0-9:])[0-9]{1,2}(?::[0-9]{2}|h[0-9]{0,2}| ?[ap]m)) ?- ?([0-9].*)")
_SPELLINGS = tuple(
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"^([0-2]?[0-9])\.([0-5][0-9]) ?- ?([0-2]?[0-9])\.([0-5][0-9])(?: uhr)?$", r"\1:\2-\3:\4"),
        (r"^([0-2][0-9])([0-5][05]) ?- ?([0-2][0-9])([0-5][0459])$", r"\1:\2-\3:\4"),
        (r"^([0-9./-]{8,10})[ t]([0-2]?[0-9])\.?([0-5][0-9])$", r"\1 \2:\3"),
        (r"^([0-9./-]{8,10})[ t](?:he ?)?([0-2]?[0-9])$", r"\1 \2:00"),
    )
)
"""Times without a colon, where an interval or a date before them shows that they are no numbers."""
# Between them, these change their clocks on the days that most markets do.
_ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland")


def _with(english: Iterable[tuple[str, ...]], others: Iterable[str]) -> list[Any]:
    return [(*names, *more.split()) for names, more in zip(english, others, strict=True)]


class _Names(parser.parserinfo):
    """English, German, French and Spanish."""

    MONTHS = _with(parser.parserinfo.MONTHS, _MONTHS)
    WEEKDAYS = _with(parser.parserinfo.WEEKDAYS, _WEEKDAYS)
    JUMP = [*parser.parserinfo.JUMP, "de", "er"]  # noqa: RUF012


_NAMES = _Names()
_PARSER = parser.parser(_NAMES)


class Moment(NamedTuple):
    text: str
    day: str
    """As written, since only the whole column tells 01/02 from 02/01. Empty if there is none."""
    clock: float | None
    """Minutes past midnight."""
    offset: float | None = None
    """Minutes ahead of UTC."""
    end: float | None = None
    """The clock at the end, if this is an interval."""


def moments(cells: list[Cell]) -> list[Moment | None]:
    """What each cell of a column says. None where that is no date or time."""
    texts = [_text(cell) for cell in cells]
    tight = [_TIGHT_RANGE.fullmatch(text) for text in texts]
    # In 08:00-05:00 the tail is an offset from UTC if it stays, and an interval's end if it moves on.
    tails = [match[2] for match in tight if match]
    moving = 2 * sum(a != b for a, b in pairwise(tails)) > len(tails) - 1
    ends = moving and (len(tails) > 1 or len(texts[0]) <= len("00:00 - 01:00"))
    return [
        _interval(text, _RANGE.fullmatch(text) or (match if ends else None), cell)
        for cell, text, match in zip(cells, texts, tight, strict=True)
    ]


def day_numbers(days: Collection[str]) -> Iterator[dict[str, int]]:
    """The days' ordinals, for each order of day and month that fits them all."""
    for day_first in (True, False):
        found = {day: _ordinal(day, day_first) for day in days}
        if all(found.values()):
            yield found


def clock_change(day: int) -> float:
    """The minutes by which clocks go forward, somewhere, on the day with this ordinal."""
    midnight = datetime.fromordinal(day)
    for zone in filter(None, map(tz.gettz, _ZONES)):
        before, after = (zone.utcoffset(midnight.replace(hour=hour)) or timedelta() for hour in (0, 12))
        if before != after:
            return (after - before).total_seconds() / 60
    return 0


def _text(cell: Cell) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year <= 1900:
        value -= datetime(1899, 12, 31)  # A workbook's 24:00 is the first day of its calendar.
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    # Spreadsheets hold times as fractions of a day, which may fall just short of the second.
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    if isinstance(value, datetime):
        value = min(value, datetime.max - timedelta(seconds=1)) + timedelta(seconds=0.5)
        return value.isoformat(" ", "seconds").removesuffix(":00")
    text = unicodedata.normalize("NFKD", folded(cell.text[:100]))
    text = "".join(c for c in text if not unicodedata.combining(c))
    for pattern, plain in _SPELLINGS:
        text = pattern.sub(plain, text)
    return text


def _interval(text: str, parts: re.Match[str] | None, cell: Cell) -> Moment | None:
    if (hours := _HOUR_RANGE.fullmatch(text)) and _is_block(int(hours[1]), int(hours[2])):
        return Moment(cell.text, "", 60 * int(hours[1]), end=60 * int(hours[2]))
    shown = cell.text if isinstance(cell.value, str) else text
    if parts and (start := _moment(parts[1])) and (end := _moment(parts[2])):
        if start.clock is None and not end.day:  # A date, a dash and the time.
            return end._replace(text=shown, day=start.day)
        return start._replace(
            text=shown[: len(parts[1])] if len(shown) == len(text) else parts[1], end=end.clock
        )
    moment = _moment(text)
    return moment and moment._replace(text=shown)


def _is_block(start: int, end: int) -> bool:
    """Markets sell hours in blocks such as 0-1 and 4-8."""
    length = (end - start) % 24
    return max(start, end) <= 25 and length in (1, 2, 3, 4, 6, 8, 12) and start % length == 0


def _moment(text: str) -> Moment | None:
    clock, offset, day = None, None, text
    if minutes := re.fullmatch(r"([0-9]{1,6}) ?min", text):
        return Moment(text, "", int(minutes[1]))
    if elapsed := re.fullmatch(r"(?:([0-9]{1,5}) days?,? )?([0-9]{1,5})(:[0-9:]{2,5})", text):
        past = _clock(f"0{elapsed[3]}")
        hours = 24 * int(elapsed[1] or 0) + int(elapsed[2])
        return None if past is None else Moment(text, "", 60 * hours + past)
    if match := _CLOCK.search(text):
        # dateutil knows no 24:00, and Austria writes the repeated hour as 2A and 2B.
        late = match["hour"] == "24"
        rest = (match["rest"].lstrip("ab") or ":00").replace("h", ":")
        if (clock := _clock(f"{0 if late else match['hour']}{rest} {match['half'] or ''}")) is None:
            return None
        clock += DAY * late
        offset = _offset(match["offset"]) if match["offset"] else None
        day = re.sub(r"(?<=[0-9])t$| (?:a|um) $", "", text[: match.start()]) + " " + text[match.end() :]
    day = day.strip(" ,-_")
    if _NAMES.weekday(day.rstrip(".")) is not None:
        day = ""
    if not (_ordinal(day, True) or _ordinal(day, False) if day else match):
        return None
    return Moment(text, day, clock, offset)


@lru_cache(maxsize=4096)
def _clock(text: str) -> float | None:
    try:
        read = _PARSER.parse(text, default=datetime.min)
    except (ValueError, OverflowError):
        return None
    return read.hour * 60 + read.minute + read.second / 60


def _offset(text: str) -> float:
    digits = re.sub(r"\D", "", text) or "0"
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return (60 * hours + minutes) * (-1 if text.startswith("-") else 1)


@lru_cache(maxsize=4096)
def _ordinal(day: str, day_first: bool) -> int:
    """0 if the text is no date in this order."""
    parts = re.findall(r"[0-9]+|[a-z]+", day)
    parts = [part for part in parts if _NAMES.weekday(part) is None]
    if len(parts) == 1 and re.fullmatch(r"(?:19|20)[0-9]{6}", day):
        parts = [day[:4], day[4:6], day[6:]]
    numbers = [part for part in parts if part.isdigit()]
    by_name = any(map(_NAMES.month, parts))
    if not 2 <= len(numbers) + by_name <= 3 or not all(
        p.isdigit() or _NAMES.month(p) or _NAMES.jump(p) for p in parts
    ):
        return 0
    # 14.03. and 3/14 are dates, where 14.03 and 3-14 are not.
    is_bare_pair = not by_name and len(numbers) == 2 and "/" not in day and not day.endswith(".")
    if max(map(len, numbers)) > 4 or is_bare_pair:
        return 0
    either_order = not by_name and len(numbers[0]) < 3
    if either_order and not day_first and "." in day:
        return 0
    try:
        # A part that the text lacks comes from the default, so two defaults show whether the day is given.
        first, second = (
            _PARSER.parse(" ".join(parts), datetime(2001, 1, default), dayfirst=day_first and either_order)
            for default in (1, 2)
        )
    except (ValueError, OverflowError):
        return 0
    # dateutil swaps day and month where the order asked for gives no date.
    swapped = either_order and int(numbers[0]) != (first.day if day_first else first.month)
    return 0 if swapped or first != second else first.toordinal()
