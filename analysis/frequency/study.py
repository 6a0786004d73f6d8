"""What a frequency simulation found, and its `deeds-frequency/1` file."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from deeds.analysis.result import Schedule, json_lines
from deeds.analysis.shapes import fields, flag, list_of, map_of, number, one_of, positive, text, whole
from deeds.analysis.words import amount, percent, printable
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.text import read_json

FORMAT = "deeds-frequency/1"


@dataclass(frozen=True, kw_only=True)
class Run:
    demand_response: bool
    error_scale: float
    """The load errors' σ, in units of (1 − discount)·√load."""
    largest_deviation_hz: float
    time_s: list[float]
    frequency_hz: list[float]

    @property
    def dispatch(self) -> str:
        return "this schedule" if self.demand_response else "without demand response"

    @property
    def errors(self) -> str:
        return "load errors of σ" if self.error_scale == 1 else f"load errors of {self.error_scale:g}σ"


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str
    schedule_digest: str
    seed: int
    nominal_hz: float
    limit_hz: float
    step_seconds: float
    full_load_mw: list[float]
    served_load_mw: list[float]
    notes: list[str]
    faults: list[str]
    """The constraints that the schedule breaks. It is replayed all the same, but cannot pass."""
    machines: dict[str, dict[str, Any]]
    runs: list[Run]

    @property
    def largest_deviation_hz(self) -> float:
        """Of the schedule's own runs. Dispatch without demand response is there for comparison."""
        return max(run.largest_deviation_hz for run in self.runs if run.demand_response)

    @property
    def passed(self) -> bool:
        return self.largest_deviation_hz <= self.limit_hz and not self.faults

    @property
    def peak_reduction(self) -> float:
        peak = max(self.full_load_mw)
        return 1 - max(self.served_load_mw) / peak if peak > 0 else 0.0

    @property
    def largest_reduction(self) -> float:
        steps = zip(self.served_load_mw, self.full_load_mw, strict=True)
        return max((1 - served / full for served, full in steps if full > 0), default=0.0)

    def verdict(self) -> str:
        side = "within" if self.largest_deviation_hz <= self.limit_hz else "beyond"
        found = f"the largest deviation is {self.largest_deviation_hz:.4f} Hz"
        broken = f"; the schedule is not valid: {self.faults[0]}" if self.faults else ""
        word = "passed" if self.passed else "failed"
        return f"{word}: {found}, {side} the {self.limit_hz:g} Hz limit{broken}"

    def rows(self) -> list[tuple[str, str]]:
        rows = [
            (
                f"{run.dispatch}, {run.errors}",
                f"{run.largest_deviation_hz:.4f} Hz"
                + (" (beyond the limit)" if run.largest_deviation_hz > self.limit_hz else ""),
            )
            for run in self.runs
        ]
        peaks = f"{amount(max(self.full_load_mw))} to {amount(max(self.served_load_mw))} MW"
        return [
            *rows,
            ("peak load reduction", f"{percent(self.peak_reduction)} ({peaks})"),
            ("largest reduction at any step", percent(self.largest_reduction)),
            ("seed", str(self.seed)),
            *(("note", note) for note in self.notes),
        ]

    def __str__(self) -> str:
        rows = (f"  {label:<45}{value}" for label, value in self.rows())
        return "\n".join(map(printable, (f"{self.name} {self.verdict()}", *rows)))

    def save(self, path: Path) -> None:
        derived = ("passed", "largest_deviation_hz", "peak_reduction", "largest_reduction")
        head = {"format": FORMAT} | {name: getattr(self, name) for name in derived}
        write_atomically(path, json_lines(head | asdict(self)))


def digest(schedule: Schedule) -> str:
    """Ties a study to its schedule, so that a report never shows another's."""

    def plain(table: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: plain(row) if isinstance(row, Mapping) else [float(mw) + 0.0 for mw in row]
            for name, row in table.items()
        }

    # Empty tables of the newer kinds are left out, so that stored studies still match their schedules.
    tables = [plain(table) for i, table in enumerate(vars(schedule).values()) if i < 2 or table]
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()


def study_beside(result: Path) -> Path:
    return result.with_name(f"{result.stem}.frequency.json")


_SERIES = list_of(number)
_RUN = {
    "demand_response": flag,
    "error_scale": number,
    "largest_deviation_hz": number,
    "time_s": _SERIES,
    "frequency_hz": _SERIES,
}
_STUDY = {
    "name": text,
    "schedule_digest": text,
    "seed": whole,
    "nominal_hz": positive,
    "limit_hz": positive,
    "step_seconds": positive,
    "full_load_mw": _SERIES,
    "served_load_mw": _SERIES,
    "notes": list_of(text),
    "faults": list_of(text),
    "machines": map_of(fields({})),
    "runs": list_of(fields(_RUN)),
}


def read_study(path: Path) -> Study:
    data = read_json(path)
    try:
        data = fields({"format": one_of(FORMAT)} | _STUDY)(data, "")
        if not any(run["demand_response"] for run in data["runs"]):
            raise InputError("runs holds no run of the schedule")
        if not len(data["full_load_mw"]) == len(data["served_load_mw"]) > 0:
            raise InputError("full_load_mw and served_load_mw must each have a value per step")
    except InputError as error:
        raise InputError(f"{path} is not a valid frequency study: {error}") from None
    data["runs"] = [Run(**{name: run[name] for name in _RUN}) for run in data["runs"]]
    return Study(**{name: data[name] for name in _STUDY})
