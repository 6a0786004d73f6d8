"""The small grids with known answers, as the readers give them to an independent optimiser."""

import json
from pathlib import Path

import pytest

from tests.cases.continuous import continuous_cost
from tests.cases.made_up_case import load_quietly

FAULTS = Path(__file__).parents[1] / "data" / "faults"
EXPECTED = json.loads((FAULTS / "expected.json").read_text())
GRIDS = [name for name in EXPECTED if name.endswith(".m")]
NETWORKS = [pytest.param(name, marks=pytest.mark.system) for name in EXPECTED if name.endswith(".json")]


@pytest.mark.parametrize("name", GRIDS + NETWORKS)
def test_the_problem_that_is_read_has_the_known_optimum(name):
    if name.endswith(".json"):
        pytest.importorskip("pandapower")
    problem, welfare = load_quietly(FAULTS / name), EXPECTED[name].get("welfare")
    assert problem.continuous
    assert continuous_cost(problem) == (welfare and pytest.approx(-welfare, rel=1e-7))
