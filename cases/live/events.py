"""An `--events` table: when devices and lines go out, and when they are back."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.live.changes import NOUNS, Changes, Event, Key, outages_in_words
from deeds.cases.live.timing import StepTimes
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import notify, quoted, some, suggestion, within
from deeds.cases.spreadsheets.cells import Cell, folded, heading_parts, is_missing, is_number
from deeds.cases.spreadsheets.sources import TableSource
from deeds.cases.spreadsheets.summaries import without_footer
from deeds.cases.spreadsheets.table import Table, read_table
from deeds.cases.spreadsheets.time_columns import time_column
from deeds.cases.spreadsheets.time_headings import meanings

_KINDS = {
    "lines": "line lineid branch transformer",
    "generators": "generator generatorid gen",
    "loads": "load",
    "storage": "storage storageunit store battery",
    "links": "link dcline",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in (kind, *words.split())}
_HEADINGS = {
    "id": "id name unit unitid element device asset component equipment " + " ".join(_KIND_OF),
    "kind": "kind type",
    "event": "event status state action available availability inservice",
    "when": "out outstep outtime outat outage trip first firststep fromstep startstep",
    "back": "back backstep backtime backat until untilstep return restored",
    "last": "last laststep through",
    "skipped": "reason cause",
}
_ENDS = ("back", "last", "end")
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_OUT = (
    "out outage trip trips tripped off offline down fail fails failed open "
    "outofservice unavailable 0 false no"
)
_BACK = "back in on online up return returns restore restored close closed inservice available 1 true yes"
_STATES = dict.fromkeys(_OUT.split(), True) | dict.fromkeys(_BACK.split(), False)


def read_events(problem: Problem, path: TableSource) -> Changes:
    names = Names(problem)
    table = read_table(
        path,
        "events",
        lambda text: bool(text and not text[0].isdigit() and _role(text)),
        ids=names.ids,
        example="step,id,event",
        most_rows=lambda _: limits.UNIT_STEPS,
    )
    with within(path):
        found = list(_Rows(without_footer(table), names, StepTimes(problem)).events())
    # Where one outage ends as the next begins, the device stays out.
    found.sort(key=lambda event: (event.step, event.out))
    changes = Changes(events=tuple(event for event in found if event.step < problem.horizon))
    notify(f"{path}: {some(outages_in_words(changes, problem.horizon), 8) or 'nothing is out at any step'}")
    if late := [event for event in found if event.out and event.step >= problem.horizon]:
        notify(f"{path}: the outage of {some([event.id for event in late])} begins after the last step")
    return changes


class Names:
    """Finds a device or a line by its id, or a line by its ends."""

    def __init__(self, problem: Problem) -> None:
        keys = [(kind, part.id) for kind in NOUNS for part in getattr(problem, kind)]
        self.ids = [name for _, name in keys]
        self._keys: dict[str, list[Key]] = defaultdict(list)
        for key in keys:
            self._keys[folded(key[1])].append(key)
        self._by_ends: dict[str, list[Key]] = defaultdict(list)
        for line in problem.lines:
            for ends in (f"{line.from_bus}-{line.to_bus}", f"{line.to_bus}-{line.from_bus}"):
                self._by_ends[ends].append(("lines", line.id))

    def find(self, name: str, kind: str | None = None) -> Key:
        text, (word, _, rest) = folded(name), folded(name).partition(" ")
        if text not in self._keys and word in _KIND_OF:
            text, kind = rest, _KIND_OF[word]
        named = self._keys.get(text) or self._keys.get(text.removeprefix("'"))
        joining = self._by_ends.get(text.replace(" ", ""), [])
        alike = [key for key in named or joining if kind in (None, key[0])]
        found = [key for key in alike if key[1] == name] or alike
        if len(found) > 1:
            options = some([f"{NOUNS[key[0]]} {quoted(key[1])}" for key in found])
            raise InputError(f"{quoted(name)} could be any of {options}; give its kind and its id")
        if not found:
            hint = suggestion(name, self.ids) or f"; the ids are {some(self.ids, 8) or 'none'}"
            raise InputError(
                f"no {NOUNS[kind] if kind else 'device or line'} has the id {quoted(name)}{hint}"
            )
        return found[0]


def _role(heading: str) -> str | None:
    """`end` is the last step that is out, or the time at which the outage is over."""
    words = meanings(heading)
    return _ROLES.get(heading_parts(heading)[0]) or ("end" if "end" in words else "when" if words else None)


class _Rows:
    def __init__(self, table: Table, names: Names, times: StepTimes) -> None:
        self._table, self._names, self._times = table, names, times
        self._columns: dict[str, list[int]] = defaultdict(list)
        for i, cell in enumerate(table.header):
            if (role := _role(cell.text)) is None:
                known = "step or time, id, kind, event; or id, out, back"
                raise cell.fault(f"unknown column {quoted(cell.text)}; the columns are {known}")
            if cell.text:  # The row numbers that pandas writes have no heading.
                self._columns[role].append(i)
        for role, example in (("id", "id"), ("when", "step")):
            if role not in self._columns:
                raise table.header[0].fault(f"a column such as {example!r} is missing")

    def events(self) -> Iterator[Event]:
        spans: dict[Key, list[tuple[float, float]]] = defaultdict(list)
        stated: dict[tuple[Key, int], tuple[bool, int]] = {}
        for row in self._table.rows:
            key, out = self._key(row), self._is_out(row)
            if (when := self._position(row, "when")) is None:
                raise row[self._columns["when"][0]].fault("the cell is empty")
            # A step for any part of which it is out counts as out.
            step = max(math.floor(when) if out else math.ceil(when), 0)
            ends = [end for role in _ENDS if (end := self._position(row, role)) is not None]
            if ends and (not out or ends[0] <= when):
                raise row[0].fault(f"the outage of {quoted(key[1])} must end after it begins")
            if ends or (out and self._columns.keys() & _ENDS and "event" not in self._columns):
                spans[key].append((step, math.ceil(ends[0]) if ends else limits.HORIZON))
                continue
            if (earlier := stated.setdefault((key, step), (out, row[0].row)))[0] != out:
                raise row[0].fault(f"row {earlier[1]} says the opposite of {quoted(key[1])} at this step")
            yield Event(step, *key, out)
        for key, listed in spans.items():
            for start, end in (span for span in listed if span[1] > 0):
                yield Event(int(start), *key, True)
                if not any(other[0] <= end < other[1] for other in listed):
                    yield Event(int(end), *key, False)

    def _filled(self, row: list[Cell], role: str) -> list[int]:
        return [i for i in self._columns.get(role, ()) if not is_missing(row[i])]

    def _key(self, row: list[Cell]) -> Key:
        header, filled = self._table.header, self._filled(row, "id")
        stated = [row[i] for i in self._filled(row, "kind")]
        # Beside a name, a column such as `component` may hold the kind.
        stated += [row[i] for i in filled if len(filled) > 1 and heading_parts(row[i].text)[0] in _KIND_OF]
        filled = [i for i in filled if row[i] not in stated]
        filled = [i for i in filled if heading_parts(header[i].text)[0] == "id"] or filled
        if len(filled) != 1:
            raise row[(filled or self._columns["id"])[-1]].fault("a row must name one device or line")
        kind = _KIND_OF.get(heading_parts(header[filled[0]].text)[0])
        for cell in stated:
            word = heading_parts(cell.text)[0]
            if word not in (*_KIND_OF, *_STATES, "unit"):
                raise cell.fault(f"{quoted(cell.text)} is not one of {', '.join(NOUNS.values())}")
            kind = _KIND_OF.get(word, kind)
        try:
            return self._names.find(row[filled[0]].text, kind)
        except InputError as error:
            raise row[filled[0]].fault(error) from None

    def _is_out(self, row: list[Cell]) -> bool:
        cells = [row[i] for i in self._columns.get("event", ())]
        cells += [row[i] for i in self._filled(row, "kind") if heading_parts(row[i].text)[0] in _STATES]
        for cell in cells[:1]:
            word = re.sub(r"^([01])[.,]0+$", r"\1", cell.text)
            if (state := _STATES.get(heading_parts(word)[0])) is None or word.startswith("-"):
                raise cell.fault(f"the event must be 'out' or 'back', not {quoted(cell.text)}")
            return state
        return True

    def _position(self, row: list[Cell], role: str) -> float | None:
        if not (filled := self._filled(row, role)):
            return None
        by_number = [i for i in filled if "step" in meanings(self._table.header[i].text)]
        filled = by_number[:1] or filled
        cell = row[filled[0]]
        if len(filled) > 1:  # A date and a time of day.
            cell = cell._replace(value=" ".join(row[i].text.removesuffix(" 00:00:00") for i in filled))
        if (
            is_number(cell) and not by_number and len(cell.text.split(".")[0]) > 4
        ):  # A date that lost its format.
            dates = time_column(cell._replace(value="time"), [cell], self._table.numbers).moments
            cell = cell._replace(value=dates[0].text) if dates else cell
        try:
            if not (number := re.fullmatch(r"(-?[0-9]{1,7})(?:[.,]0+)?", cell.text)):
                return self._times.position(cell)
            if meanings(self._table.header[filled[0]].text) & {"second", "minute", "hour", "day"}:
                raise InputError(
                    "a count of time could start at 0 or at 1; give a `step`, or a time as 14:00"
                )
            if int(number[1]) < 1:
                raise InputError(f"steps count from 1, so there is no step {number[1]}")
        except InputError as error:
            raise cell.fault(error) from None
        return int(number[1]) - (role in ("when", "back"))
