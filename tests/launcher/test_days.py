"""A day with a battery and a link, through bundles, agents by hand and recovery."""

import json

import pytest

import deeds
from benchmarks.fault_runs import differences, disturbed, undisturbed
from deeds.agents.settings import Settings
from deeds.launcher import cli
from deeds.launcher.bundles import read_broker_bundle
from deeds.launcher.in_process import solve_in_process
from tests.runs import PATIENCE_S, free_address, started

# Two islands, which only the cable joins. At noon it is full, and the battery takes what the town leaves.
DAY = {
    "format": "deeds-problem/2",
    "continuous": True,
    "horizon": 3,
    "step_minutes": 60,
    "costs_per": "hour",
    "buses": [1, 2, 3, 4],
    "lines": [
        {"id": "north", "from": 1, "to": 2, "reactance": 0.1},
        {"id": "south", "from": 3, "to": 4, "reactance": 0.1, "limit": 40},
    ],
    "generators": [
        {"id": "sun", "bus": 1, "p_min": 0, "p_max": [0, 30, 0]},
        {"id": "gas", "bus": 4, "p_min": 0, "p_max": 50, "linear": 80},
    ],
    "loads": [{"id": "town", "bus": 4, "forecast": [10, 10, 20]}],
    "storage": [
        {
            "id": "battery",
            "bus": 3,
            "charge_max": 10,
            "discharge_max": 10,
            "energy_max": 40,
            "energy_initial": 0,
            "charge_efficiency": 0.75,
        }
    ],
    "links": [{"id": "cable", "from": 2, "to": 3, "p_min": 0, "p_max": 20, "loss_factor": 0.1}],
}
COST = 80 * (10 + 20 - 0.75 * (0.9 * 20 - 10))


def test_agents_by_hand_reach_the_optimum_from_bundles_that_each_hold_one_bus(tmp_path):
    (path := tmp_path / "day.json").write_text(json.dumps(DAY))
    folder = tmp_path / "bundles"
    assert (
        cli.main(["split", str(path), "--out", str(folder), "--broker", str(free_address()), "--sums-only"])
        == 0
    )
    assert [file.name for file in folder.iterdir() if "battery" in file.read_text()] == ["bus-3.json"]
    assert [file.name for file in folder.iterdir() if '"gas"' in file.read_text()] == ["bus-4.json"]
    assert read_broker_bundle(folder / "broker.json").settings.sums_only
    with started("broker", folder, cwd=tmp_path) as broker, started("agent", *folder.glob("bus-*")) as agents:
        _, errors = broker.communicate(timeout=PATIENCE_S)
        assert (broker.returncode, agents.wait(PATIENCE_S)) == (0, 0), errors
    result = deeds.read_result(tmp_path / "result.json")
    assert (result.status, result.generation_cost) == ("optimal", pytest.approx(COST, rel=1e-6))
    assert deeds.verify(path, result) == []
    assert result.schedule == solve_in_process(deeds.load(path), Settings(sums_only=True)).schedule


@pytest.fixture(scope="module")
def calm():
    return undisturbed(deeds.load(DAY), Settings())


@pytest.mark.parametrize("fault", ["agent killed", "broker killed"])
def test_a_killed_process_changes_nothing(calm, fault):
    result = disturbed(calm, fault, point=0.5, seed=1, seconds=0)
    assert differences(calm.result, result) == []
    assert [recovery["cause"] for recovery in result.recoveries] == [fault.replace("killed", "restarted")]
    assert result.generation_cost == pytest.approx(COST, rel=1e-6)
