"""However the buses are spread over processes, they give the same result from the same messages."""

import pytest

from deeds.agents.algorithms import ALGORITHMS, ON_CONTEXT
from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.local import solve_locally
from deeds.launcher.rehearsal import rehearse
from deeds.launcher.traces import read_trace


def rows(trace):
    """Without the clocks. Each link keeps its order."""
    untimed = [row._replace(time_s=0, clock_s=0, ready_s=0, end_s=0) for row in read_trace(trace)]
    return sorted(untimed, key=lambda row: (row.sender, row.receiver))


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [("ieee14", "p-deeds"), ("ieee14", "r-deeds"), ("ring4.json", "deeds"), ("battery-day.json", "p-deeds")],
)
def test_the_grouping_changes_only_what_crosses_the_broker(data, tmp_path, name, algorithm):
    problem, settings = load(data / name if "." in name else name), Settings(algorithm=algorithm)
    count = min(3, len(problem.buses) - 1)
    inside = solve_in_process(problem, settings)
    each = solve_locally(problem, settings, trace=tmp_path / "each.csv")
    grouped = solve_locally(problem, settings, trace=tmp_path / "grouped.csv", processes=count)
    assert each.schedule
    of_the_broker_alone = {"control": None, "heartbeats": None, "crossed": None}
    for result in (inside, grouped):
        for field in ("status", "schedule", "welfare", "bound", "prices", "flows", "history", "problem"):
            assert getattr(result, field) == getattr(each, field)
        assert result.messages | of_the_broker_alone == each.messages | of_the_broker_alone
    assert rows(tmp_path / "grouped.csv") == rows(tmp_path / "each.csv")

    pids = {agent["bus"]: agent["pid"] for agent in grouped.agents}
    crossing = [link for link in each.messages["by_link"] if pids[link["sender"]] != pids[link["receiver"]]]
    assert len(set(pids.values())) == count
    for figure in ("count", "bytes"):
        assert grouped.messages["crossed"][figure] == sum(link[figure] for link in crossing)
        assert each.messages["crossed"][figure] == each.messages[figure]
        assert inside.messages["crossed"][figure] == 0


@pytest.mark.parametrize("algorithm", ON_CONTEXT)
def test_the_rehearsal_runs_the_algorithm_at_both_buses(monkeypatch, algorithm):
    solve, buses = ALGORITHMS[algorithm].load(), set()

    def watched(context):
        buses.add(context.view.bus)
        return solve(context)

    monkeypatch.setitem(ALGORITHMS, algorithm, ON_CONTEXT[algorithm]._replace(load=lambda: watched))
    rehearse(algorithm)
    assert buses == {1, 2}
