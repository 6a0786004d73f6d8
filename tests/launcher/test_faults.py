"""A slice of the fault benchmark."""

import pytest

from benchmarks.fault_runs import FAULTS, differences, disturbed, undisturbed
from deeds.agents.settings import Settings
from deeds.cases.loading import load


@pytest.fixture(scope="module")
def calm(data):
    return undisturbed(load(data / "ring4.json"), Settings(algorithm="r-deeds"))


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_a_fault_changes_nothing_but_the_recoveries(calm, seed, fault):
    result = disturbed(calm, fault, point=0.3 + 0.08 * seed, seed=seed, seconds=0.6)
    assert differences(calm.result, result) == []
    causes = [recovery["cause"] for recovery in result.recoveries]
    if fault.endswith("killed"):
        assert causes == ["broker restarted" if fault == "broker killed" else "agent restarted"]
        assert result.messages["repeated"]["bytes"] > 0
    elif fault != "link severed":
        assert causes == []
        assert result.messages["repeated"] == {"count": 0, "bytes": 0}
