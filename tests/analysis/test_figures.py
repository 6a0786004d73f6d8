"""What summaries, comparisons and exports say of version 2 results."""

import csv
from dataclasses import replace

import pytest

from deeds.analysis.compare import compare
from deeds.analysis.congestion import BindingOutage, binding_outages, price_parts
from deeds.analysis.export import export
from deeds.analysis.result import Result
from deeds.analysis.summary import summary
from deeds.cases.model.problem import Line
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.split import public_part
from tests.analysis.solved import ring4
from tests.analysis.town import BATTERY, TOWN, breached, town

NAMED = {"bus_names": ("North", "=South", "Isle"), "timestamps": ("08:00", "08:30")}


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_of_a_day():
    assert summary(replace(town(), prices={1: [10, 20]})).splitlines() == [
        "town: feasible schedule (by-hand, 3 buses, 2 steps, continuous)",
        "  welfare          -675.5000 over 1 h",
        "  generation cost  673.0000 over 1 h (costs are per hour)",
        "  prices           10.0000 to 20.0000 per MWh",
        "  peak load        43 MW",
        "  load curtailed   0 MWh (0% of the forecast)",
        "  load shifted     2.5 MWh (5.81% of the forecast)",
        "  renewables       4.5 MWh curtailed (90% of what was available)",
        "  storage          5 MWh charged, 4 MWh discharged",
        "  busiest line     a, 22.5 MW at step 1 (75% of its limit)",
        "  binding outages  1 of 1: a",
    ]


def test_breaches_lead_the_summary_also_without_the_devices():
    problem, result = breached()
    network = problem_to_dict(public_part(replace(problem, **NAMED)))
    assert summary(replace(result, status="optimal", problem=network)).splitlines()[:4] == [
        "town: schedule with BREACHES of the balance and line limits, optimal at their prices "
        "(by-hand, 3 buses, 2 steps, continuous)",
        "  overload         line b with a out: 3 MW at step 1 (08:00)",
        "  shortage         bus Isle: 1.8 MW at step 2 (08:30)",
        "  cost of breaches 1,050.00 over 1 h, counted in the welfare",
    ]


def test_charging_and_discharging_at_once_is_reported():
    text = summary(town(battery=BATTERY | {"charge": [10, 1]}))
    assert "charging and discharging at once: battery at step 2" in text


def test_a_proof_on_the_grid_says_so(data):
    result = ring4(data, status="optimal")[1]
    assert "holds on the 1 MW grid; --continuous solves off it" in summary(result)
    assert "grid" not in summary(replace(town(), status="optimal"))


def test_an_infeasible_result_shows_what_is_at_fault():
    cause = {"text": "why", "steps": [2], "lines": ["b"], "outages": ["a"], "missing_mw": 0.4}
    assert summary(Result(status="infeasible", algorithm="p-deeds", cause=cause)).splitlines()[2:] == [
        "  missing          about 0.4 MW at the worst step",
        "  steps            2",
        "  lines            b",
        "  outages          a",
    ]
    text = summary(Result(status="infeasible", algorithm="x", step_mw=1, cause=cause | {"grid_only": True}))
    assert "infeasible on the grid, though a schedule may exist off it" in text
    assert "--continuous" in text


def test_a_full_line_that_an_outage_leaves_alone_is_not_its_doing():
    problem = replace(TOWN, lines=(*TOWN.lines, Line("spur", 2, 3, 0.1, 5)))
    result = replace(town(), flows={"a": [22.5, 1], "b": [22.5, 1], "spur": [5, 5]})
    assert binding_outages(result, problem) == [BindingOutage("a", "b", 1, pytest.approx(45), 45)]


def test_each_island_has_its_own_energy_price():
    parts = price_parts(replace(town(), prices={1: [10, 20], 2: [14, 20], 3: [7, 8]}), TOWN)
    assert {bus: (list(p.energy), list(p.congestion)) for bus, p in parts.items()} == {
        1: ([10, 20], [0, 0]),
        2: ([10, 20], [4, 0]),
        3: ([7, 8], [0, 0]),
    }


def test_a_comparison_marks_breaches():
    table = compare({"clean": town(), "priced": breached()[1]}).rows
    assert table["status"] == ["feasible", "feasible with BREACHES"]
    assert table["cost of breaches"] == ["-", "1,050.00"]
    assert (table["money is"], table["storage discharged, MWh"]) == (["over 1 h"] * 2, ["4"] * 2)


def test_export_holds_every_device_with_names_and_times(tmp_path):
    export(replace(town(replace(TOWN, **NAMED)), prices={2: [1.0, 2.0]}), tmp_path)
    *_, battery, _, cable = (
        {key: cell for key, cell in row.items() if cell} for row in rows(tmp_path / "schedule.csv")
    )
    assert battery == {"kind": "storage", "id": "battery", "bus": "2", "step": "2", "mw": "8"} | {
        "bus_name": "'=South",
        "time": "08:30",
        "charge_mw": "0",
        "discharge_mw": "8",
        "energy_mwh": "0",
    }
    assert (cable["kind"], cable["bus_name"], cable["to_bus_name"], cable["mw"]) == (
        "link",
        "North",
        "Isle",
        "10",
    )
    assert rows(tmp_path / "flows.csv")[0]["from_bus_name"] == "North"
    assert rows(tmp_path / "prices.csv")[0]["unit"] == "per MWh"
    assert not (tmp_path / "breaches.csv").exists()


def test_export_lists_breaches_and_leaves_no_stale_ones(tmp_path):
    export(breached()[1], tmp_path)
    assert [list(row.values()) for row in rows(tmp_path / "breaches.csv")] == [
        ["shortage", "3", "", "", "2", "1.8"],
        ["overload", "", "b", "a", "1", "3.0"],
    ]
    export(town(), tmp_path)
    assert rows(tmp_path / "breaches.csv") == []
