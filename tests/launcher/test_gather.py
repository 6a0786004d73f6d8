"""The gatherer trusts no report."""

from dataclasses import replace

import pytest

from deeds.broker import configuration
from deeds.cases.errors import RunError
from deeds.cases.loading import load
from deeds.cases.split import public_part
from deeds.launcher.gather import completed, gather, tree_fault
from deeds.protocol.codec import encode
from deeds.protocol.session import Parcel
from tests.in_process import run_in_process
from tests.runs import EXACT


@pytest.fixture(scope="module")
def ring(data):
    return load(data / "ring4.json")


def gathered(problem, change):
    reports = run_in_process(problem, algorithm="deeds").reports
    buses = {
        bus: configuration.AgentReport("host", bus, [Parcel(bus, "Report", encode(change(report)), 0.0)])
        for bus, report in reports.items()
    }
    transcript = configuration.Transcript(buses=buses, traffic={}, recoveries=(), ready_at=0, finished_at=0)
    return gather(public_part(problem), EXACT, transcript, 0.0)


@pytest.mark.parametrize(
    ("parents", "fault"),
    [
        ({1: None, 2: 1, 3: 2, 4: 3}, None),
        ({1: None, 2: 1, 3: 2, 4: 1}, "the line from bus 3 to bus 4 joins two branches"),
        ({1: None, 2: 1, 3: 1, 4: 3}, "no line joins bus 3 to its parent 1"),
        ({1: 4, 2: 1, 3: 2, 4: 3}, "the parents form a cycle"),
        ({1: None, 2: 1, 3: None, 4: 3}, "the line from bus 1 to bus 4 joins two branches"),
    ],
)
def test_only_a_pseudo_tree_passes(ring, parents, fault):
    assert tree_fault(ring, parents) == fault


def test_an_unbalanced_schedule_is_no_success_even_without_the_units(ring):
    with pytest.raises(RunError, match="supply and demand differ"):
        gathered(ring, lambda report: replace(report, loads={k: mw + 1 for k, mw in report.loads.items()}))


def test_a_schedule_of_the_wrong_length_names_its_bus(ring):
    with pytest.raises(RunError, match=r"bus \d reported values for other than 2 steps"):
        gathered(ring, lambda report: replace(report, loads={k: mw[:1] for k, mw in report.loads.items()}))


def test_a_units_own_limits_are_checked_where_the_problem_is_whole(ring):
    result = gathered(ring, lambda report: report)
    assert completed(result, ring).schedule == result.schedule
    smaller = replace(ring, generators=tuple(replace(unit, p_max=unit.p_min) for unit in ring.generators))
    with pytest.raises(RunError, match="fails its check: generator"):
        completed(result, smaller)
