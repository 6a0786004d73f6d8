"""A result's tables as pandas data frames."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from itertools import pairwise
from typing import Any

from deeds.analysis import export
from deeds.analysis.extras import require_extra
from deeds.analysis.figures import problem_of
from deeds.analysis.result import Result
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted
from deeds.cases.spreadsheets.cells import Cell
from deeds.cases.spreadsheets.dates import day_numbers, moments

DataFrame = Any
_TRAFFIC = ["count", "bytes", "largest_bytes", "wire_bytes"]
_KINDS = {"generator": "generators", "load": "loads", "storage": "storage", "link": "links"}


class Frames:
    """Each attribute is a new data frame. Those by step are indexed by time, or else by the step from 1."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def schedule(self) -> DataFrame:
        """MW by step, under `generators`, `loads`, `storage` (discharge less charge) or `links`, and id."""
        series: dict[tuple[str, str], list[float]] = {}
        for row in self._rows("schedule")[1]:
            series.setdefault((_KINDS[row["kind"]], row["id"]), []).append(row["mw"])
        return self._by_step(series, "kind", "id")

    @property
    def storage(self) -> DataFrame:
        """By step, under `charge`, `discharge`, `energy` or `spill`, and id."""
        stores = self._result.schedule.storage if self._result.schedule else {}
        keys = dict.fromkeys(key for store in stores.values() for key in store)
        series = {(key, name): store[key] for key in keys for name, store in stores.items() if key in store}
        return self._by_step(series, "quantity", "id")

    @property
    def flows(self) -> DataFrame:
        """MW by step and line."""
        return self._by_step(self._result.flows or {}, "line")

    @property
    def prices(self) -> DataFrame:
        """By step and bus. It has no column if the algorithm gives no prices."""
        return self._by_step(self._result.prices or {}, "bus")

    @property
    def history(self) -> DataFrame:
        """A row for each entry, indexed by its round."""
        rows = [{"round": 0} | row for row in self._result.history]
        return _pandas().DataFrame(rows, columns=None if rows else ["round"]).set_index("round")

    @property
    def messages(self) -> DataFrame:
        """The counts by round."""
        return _counts(self._result.messages.get("by_round") or [], "round")

    @property
    def messages_by_link(self) -> DataFrame:
        return _counts(self._result.messages.get("by_link") or [], "sender", "receiver")

    @property
    def messages_by_type(self) -> DataFrame:
        by_type = self._result.messages.get("by_type") or {}
        return _counts([{"type": name} | sums for name, sums in by_type.items()], "type")

    def tidy(self, table: str) -> DataFrame:
        """The table that `deeds export` writes under this name, such as "schedule" or "breaches"."""
        columns, listed = self._rows(table)
        rows = list(listed)
        frame = _pandas().DataFrame(rows, columns=export.all_columns(columns, rows))
        if "time" in frame and isinstance(self._index, _pandas().DatetimeIndex):
            frame["time"] = frame["step"].map(dict(enumerate(self._index, 1)))
        return frame

    def __repr__(self) -> str:
        return f"<data frames: {', '.join(name for name in vars(Frames) if not name.startswith('_'))}>"

    def _rows(self, table: str) -> export.Table:
        self._require_schedule()
        tables = export.tables(self._result)
        if table not in tables:
            raise InputError(f"table must be one of {', '.join(tables)}, not {quoted(table)}")
        return tables[table]

    def _require_schedule(self) -> None:
        if self._result.schedule is None:
            raise InputError(f"there is no schedule: the result's status is {self._result.status}")

    def _by_step(self, series: Mapping[Any, Sequence[float]], *names: str) -> DataFrame:
        self._require_schedule()
        if any(len(values) != len(self._index) for values in series.values()):
            raise InputError("the result's series have different numbers of steps")
        keys = list(series)
        columns = (
            _pandas().MultiIndex.from_tuples(keys, names=names)
            if names[1:]
            else _pandas().Index(keys, name=names[0])
        )
        return _pandas().DataFrame(list(series.values()), columns, self._index.copy(), dtype=float).T

    @cached_property
    def _index(self) -> Any:
        problem, schedule = problem_of(self._result), self._result.schedule
        if problem and problem.timestamps:
            if times := _times(problem.timestamps, problem.hours.tolist()):
                return _pandas().DatetimeIndex(times, freq="infer", name="time")
            return _pandas().Index(problem.timestamps, name="time")
        series = [*schedule.generators.values(), *schedule.loads.values()] if schedule else []
        steps = problem.horizon if problem else max(map(len, series), default=0)
        return _pandas().RangeIndex(1, steps + 1, name="step")


def _pandas() -> Any:
    """Asked for late, so that a tool that inspects a result's attributes does not fail without it."""
    require_extra("pandas", "pandas")
    import pandas

    return pandas


def _counts(rows: list[dict[str, Any]], *keys: str) -> DataFrame:
    return _pandas().DataFrame(rows, columns=[*keys, *_TRAFFIC]).set_index(list(keys))


def _times(labels: Sequence[str], hours: list[float]) -> list[datetime] | None:
    """None unless the labels settle each step's date. Where the offset from UTC changes, all are in UTC."""
    found = [moment for moment in moments([Cell(text, 0, 0) for text in labels]) if moment]
    has_years = all(len(re.findall(r"[0-9]+|[a-z]{3,}", m.day)) >= 3 or m.day.isdigit() for m in found)
    offsets = {moment.offset for moment in found}
    if len(found) < len(labels) or not has_years or (None in offsets and len(offsets) > 1):
        return None
    readings = set()
    for days in day_numbers({moment.day for moment in found}):
        times = [
            datetime.fromordinal(days[m.day]) + timedelta(seconds=round(60 * (m.clock or 0))) for m in found
        ]
        readings.add(tuple(times))
    if len(readings) > 1:  # 01/02 and 02/02 are a day or a month apart.
        readings = {
            times
            for times in readings
            if all(
                abs((b - a) / timedelta(hours=1) - h) <= 1
                for (a, b), h in zip(pairwise(times), hours, strict=False)
            )
        }
    if len(readings) != 1 or not all(1678 <= time.year <= 2261 for time in next(iter(readings))):
        return None
    if None in offsets:
        return list(readings.pop())
    if any(abs(offset or 0) >= 24 * 60 for offset in offsets):
        return None
    zones = [timezone(timedelta(minutes=moment.offset or 0)) for moment in found]
    zoned = [time.replace(tzinfo=zone) for time, zone in zip(readings.pop(), zones, strict=True)]
    return zoned if len(offsets) == 1 else [time.astimezone(UTC) for time in zoned]
