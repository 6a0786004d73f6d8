"""From a MATPOWER file to a problem."""

from pathlib import Path

from deeds.cases import limits
from deeds.cases.matlab.script import evaluate_case
from deeds.cases.model.problem import Problem
from deeds.cases.readers.matpower.convert import problem_from_case
from deeds.cases.readers.problem_json import name_of
from deeds.cases.remarks import within
from deeds.cases.text import decode, read_bytes


def read_case(path: Path, *, needs_costs: bool = True) -> Problem:
    """A generator without a limit holds `limits.POWER_MW` in its place."""
    data = read_bytes(path, limits.SOURCE_BYTES)
    with within(path):
        if path.suffix.lower() == ".mat":
            from deeds.cases.readers.matpower.mat import case_from_mat  # SciPy is slow to import

            return problem_from_case(case_from_mat(data), name_of(path), needs_costs=needs_costs)
        # Only comments and labels go beyond ASCII, so the code page cannot change the problem.
        return problem_from_case(evaluate_case(decode(data)), name_of(path), needs_costs=needs_costs)
