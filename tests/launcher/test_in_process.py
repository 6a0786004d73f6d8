"""The two transports run the same programs, so they give the same result from the same messages."""

import pytest

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.local import solve_locally
from deeds.launcher.rehearsal import rehearse


@pytest.mark.parametrize(
    ("name", "algorithm"), [("ieee14", "p-deeds"), ("ieee14", "r-deeds"), ("ring4.json", "deeds")]
)
def test_a_run_in_process_equals_one_through_the_broker(data, name, algorithm):
    problem, settings = load(data / name if "." in name else name), Settings(algorithm=algorithm)
    inside, brokered = solve_in_process(problem, settings), solve_locally(problem, settings)
    assert inside.schedule
    for field in ("status", "schedule", "welfare", "bound", "prices", "flows", "history", "problem"):
        assert getattr(inside, field) == getattr(brokered, field)
    of_the_broker_alone = {"control": None, "heartbeats": None}
    assert inside.messages | of_the_broker_alone == brokered.messages | of_the_broker_alone


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_rehearsal_runs_the_algorithm_at_both_buses(monkeypatch, algorithm):
    solve, buses = ALGORITHMS[algorithm].load(), set()

    def watched(context):
        buses.add(context.view.bus)
        return solve(context)

    monkeypatch.setattr(f"{ALGORITHMS[algorithm].package}.solve", watched)
    rehearse(algorithm)
    assert buses == {1, 2}
