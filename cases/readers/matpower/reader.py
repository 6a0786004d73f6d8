"""From a MATPOWER file to a problem."""

import re
from pathlib import Path

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.matlab.script import evaluate
from deeds.cases.model.problem import Problem
from deeds.cases.readers.matpower.case import INDEX_FUNCTIONS, Case
from deeds.cases.readers.matpower.convert import lacks_costs, problem_from_case
from deeds.cases.readers.problem_json import name_of
from deeds.cases.remarks import within
from deeds.cases.text import decode, read_bytes

_CASE_CODE = re.compile(r"^[^%\n]*?\b(?:bus|mpc|loadcase)\b", re.MULTILINE)


def read_case(path: Path, *, needs_costs: bool = True) -> tuple[Problem, bool]:
    """The problem, and whether the case leaves its generators without costs."""
    data = read_bytes(path, limits.SOURCE_BYTES)
    with within(path):
        if path.suffix.lower() == ".mat":
            from deeds.cases.readers.matpower.mat import case_from_mat  # SciPy is slow to import

            case = case_from_mat(data)
        else:
            # Only comments and labels go beyond ASCII, so the code page cannot change the problem.
            case = evaluate_case(decode(data))
        return problem_from_case(case, name_of(path), needs_costs=needs_costs), lacks_costs(case)


def evaluate_case(text: str) -> Case:
    if not _CASE_CODE.search(text):
        raise InputError("not a MATPOWER case: nothing in it sets mpc.bus")
    variables, rows, outputs = evaluate(text, INDEX_FUNCTIONS)
    # A version 1 file returns its matrices one by one, and a script may leave them so.
    name = outputs[0] if len(outputs) == 1 else "mpc"
    if isinstance(struct := variables.get(name), dict):
        return Case(struct, {path[1]: lines for path, lines in rows.items() if path[:-1] == (name,)})
    return Case.of_variables(variables, {path[0]: lines for path, lines in rows.items()})
