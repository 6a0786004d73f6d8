"""Units that stand outside the headings: in a row of their own, or in a title."""

import re
from collections.abc import Iterable
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import Cell, folded, heading_parts, spelt

_UNIT = re.compile(
    r"[kmg]?wh?(?:/\w+)?|[km]?var?|%(?:/h)?|p\.?u\.?|(?:[$€£]|eur|usd|gbp|chf|ct)(?:/.+)?|rad/mw"
)
_TIME_UNIT = re.compile(r"h|min|s")
_NO_UNIT = re.compile(r"-*|uhr|units?|einheit(?:en)?|unités?|utc|gmt|[ce]es?t|[dhjmsty:./ -]{4,}")
_UNIT_IN_TITLE = re.compile(
    r"(?<![\w/])(?<![0-9] )(?<!per |pro |par )(?<!/ )"
    r"([kmg]wh?|(?:kilo|mega|giga)watts?(?:[ -]?(?:h|st))?|(?<=\bin )(?:wh?|[km]va))(?![/])"
)


def _bare(value: Any) -> str:
    return re.sub(r"^(?:in|en) ", "", folded(str(value)[:100]).strip("()[]: ")).replace(" ", "")


def is_units_row(values: list[Any]) -> bool:
    texts = [*map(_bare, values)]
    patterns = (_UNIT, _TIME_UNIT, _NO_UNIT)
    return any(map(_UNIT.fullmatch, texts)) and all(any(p.fullmatch(t) for p in patterns) for t in texts)


def is_blank_units_row(values: list[Any]) -> bool:
    """One that has a dash for each column without a unit, and nothing else."""
    return not _bare(values[0]) and all(_NO_UNIT.fullmatch(_bare(value)) for value in values)


def unit_in(heading: str) -> str:
    """The unit that a heading has, or is, unless that is one of time."""
    return next((text for text in (heading_parts(heading)[1], _bare(heading)) if _UNIT.fullmatch(text)), "")


def with_units(header: tuple[int, list[Any]], units: tuple[int, list[Any]]) -> list[Any]:
    """The headings, each with the unit that a row of units gives it."""
    headings = list(header[1])
    for i, (heading, value) in enumerate(zip(header[1], units[1], strict=False)):
        unit, text = _bare(value), Cell(heading, 0, 0).text
        if _NO_UNIT.fullmatch(unit) or (own := heading_parts(text)[1]) == unit:
            continue
        if _UNIT.fullmatch(own):
            raise Cell(value, units[0], i + 1).fault(
                f"the unit {quoted(value)} contradicts the heading", text
            )
        headings[i] = f"{text} [{spelt(unit)}]"
    return headings


def unit_in_titles(titles: Iterable[str]) -> str:
    """The unit that a line such as `All values in kW` states. `A 500 kW plant` states none."""
    found = set()
    for title in titles:
        for match in _UNIT_IN_TITLE.finditer(text := folded(title[:1000])):
            if "watt" in match[1]:
                found.add(match[1][0] + "w" + "h" * match[1].endswith(("h", "st")))
            elif not text[match.end() : match.end() + 1].isalpha():
                found.add(match[1])
    if len(found) > 1 and found != {"mw", "mwh"}:
        named = " and ".join(map(spelt, sorted(found)))
        raise InputError(
            f"the text around the table names both {named}; put the units in the headings instead"
        )
    return min(found, default="")
