"""From whatever a user names to a checked problem."""

from pathlib import Path

from deeds.cases.problem import Problem
from deeds.cases.problem_json import read_problem


def load(source: str | Path) -> Problem:
    bundled = Path(__file__).with_name("systems") / f"{source}.json"
    return read_problem(bundled if bundled.exists() else Path(source))
