"""What a benchmark is given, and what it hands back.

A benchmark is a module of this folder with `def measure(options: Options) -> Findings`. The first line of
its docstring is its heading in docs/benchmarks.md, and the rest is the method that is printed there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class UnavailableError(Exception):
    """The benchmark is skipped, because what it needs is not here."""


@dataclass(frozen=True, kw_only=True)
class Options:
    quick: bool = False
    """A few seconds' worth, to show that the benchmark works. Never published."""
    problems: tuple[str, ...] = ()
    """Bundled names, files or folders, in place of the published ones."""
    scenarios: int = 1
    """Scenarios to average over for each system."""
    time_limit: float | None = None
    """Seconds for one solve, in place of the benchmark's own limit."""
    reference: Path | None = None
    """A folder of the reference problems that the project may not hold, with their best.json."""


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def markdown(self) -> str:
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        lines = ["| " + " | ".join(map(cell, row)) + " |" for row in rows]
        return "\n".join([self.caption, "", *lines] if self.caption else lines)


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    data: Any
    """Every measurement, as JSON values."""
    plot: Callable[[Any], None] | None = None
    """Draws on the empty matplotlib Figure that it is given."""


def cell(value: object) -> str:
    """None is a dash, and a float keeps three digits, or all its whole ones."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)


def percent(fraction: float | None) -> str | None:
    return None if fraction is None else f"{round(100 * fraction, 3) + 0.0:.3f}%"
