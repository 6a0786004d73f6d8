"""The verifier on what version 2 adds: devices, outages, breaches and real numbers."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_continuous import random_continuous_problem
from deeds.analysis.baseline import solve_centrally
from deeds.analysis.breaches import settled
from deeds.analysis.devices import CHECKS
from deeds.analysis.flows import PowerFlow
from deeds.analysis.result import Schedule, result_from_dict
from deeds.analysis.verify import verify, welfare_and_cost
from deeds.cases.loading import load
from deeds.cases.model.problem import KINDS, Line, Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.cli import main
from tests.analysis.town import BATTERY, TOWN, breached, town


def triangle(folder):
    """A MATPOWER case, whose cheap generator fills the line from bus 1 to bus 2."""
    (folder / "triangle.m").write_text("""function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 90.4 0 0 0 1 1 0 230 1 1.1 0.9;
    3 1 0 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 41 0 0 0 0 1; 1 3 0 0.1 0 41 0 0 0 0 1; 3 2 0 0.1 0 41 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
""")
    return str(folder / "triangle.m")


def test_every_kind_of_device_has_a_check_and_a_place_in_the_schedule():
    assert [kind.key for kind in KINDS] == list(CHECKS) == list(Schedule.__dataclass_fields__)


def test_money_is_per_hour_and_shifting_counts_in_the_welfare_alone():
    result = town()
    cost = (55 * 10 + 36 * 20 + 8 * 2 + 20 * 3) / 2
    assert (result.generation_cost, result.welfare, verify(TOWN, result)) == (cost, -cost - 5 / 2, [])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"wind": [0, 3]}, "generator wind leaves its range by 1 MW at step 2"),
        ({"homes": [36, 34]}, "load homes leaves its range by 1 MW at step 1"),
        ({"homes": [34, 35]}, "load homes misses its forecast's sum over the steps by 1 MW"),
        ({"cable": [10, 21]}, "link cable leaves its range by 1 MW at step 2"),
        ({"cable": [10, 9]}, "supply and demand differ in the island of bus 3 by 0.9 MW at step 2"),
        ({"coal": [55, 36.0002]}, "supply and demand differ in the island of bus 1 by 0.0002 MW"),
        ({"battery": BATTERY | {"charge": [11, 0]}}, "battery charges outside its range by 1 MW"),
        ({"battery": BATTERY | {"discharge": [-1, 8]}}, "battery discharges outside its range by 1 MW"),
        ({"battery": BATTERY | {"energy": [7, 3]}}, "battery leaves its range of energy by 1 MWh at step 1"),
        ({"battery": BATTERY | {"energy": [5, 1]}}, "battery misreports its energy by 1 MWh at step 1"),
        ({"battery": BATTERY | {"spill": [0, 1]}}, "battery spills outside its inflow by 1 MW at step 2"),
        ({"coal": [56, 36], "homes": [36, 35]}, "line b is overloaded with a out by 1 MW at step 1"),
    ],
)
def test_names_each_broken_constraint(changes, fault):
    assert fault in "\n".join(verify(TOWN, town(**changes)))


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"energy_final": 1}, "ends too low by 1 MWh at step 2"),
        ({"energy_initial": 1}, "misreports its energy by 1 MWh at step 1"),
        ({"energy_initial": 1, "cyclic": True}, None),
        ({"standing_loss": 0.75}, "misreports its energy by 2 MWh at step 2"),
        ({"discharge_efficiency": 0.5}, "misreports its energy by 4 MWh at step 2"),
        ({"inflow": (0, 3)}, "misreports its energy by 1.5 MWh at step 2"),
    ],
)
def test_each_field_of_a_store_counts(fields, fault):
    problem = replace(TOWN, storage=(replace(TOWN.storage[0], **fields),))
    assert verify(problem, town(problem)) == [f"storage unit battery {fault}"] * bool(fault)


def test_real_numbers_get_a_wider_tolerance():
    assert verify(TOWN, town(coal=[55, 36.00009])) == []


def test_a_short_series_is_named():
    schedule = replace(town().schedule, storage={"battery": BATTERY | {"energy": [4]}}, links={})
    assert verify(TOWN, replace(town(), schedule=schedule)) == [
        "the schedule has 1 values for storage unit battery, for 2 steps",
        "the schedule lacks link cable",
    ]


@pytest.mark.parametrize("size", [8, 450])
def test_outages_equal_a_fresh_power_flow_without_the_line(size):
    random = np.random.default_rng(size)
    ends = [(bus, (bus + 1) % size) for bus in range(size)] + [(0, size // 2), (3, 2), (1, 5)]
    reactances = [1e-9, *random.uniform(0.01, 0.3, len(ends) - 2), -0.02]
    lines = tuple(
        Line(f"l{i}", *pair, x, shift_degrees=3.0 * (i == 2))
        for i, (pair, x) in enumerate(zip(ends, reactances, strict=True))
    )
    outages = tuple(line.id for line in lines[:4] + lines[-3:])
    power = random.normal(0, 100, (size, 2))
    power -= power.mean(axis=0)
    network = PowerFlow(Problem("ring", 2, (1, 1), tuple(range(size)), lines, contingencies=outages))
    after = dict(network.after_outages(network.flows(dict(enumerate(power)))))
    assert tuple(after) == outages
    for outage, flows in after.items():
        # Kirchhoff's two laws as one system, in the flows and the angles of all but bus 0.
        incidence = np.array([np.eye(1, size, a)[0] - np.eye(1, size, b)[0] for a, b in ends])[:, 1:]
        kept = np.array([line.id != outage for line in lines])
        matrix = np.block(
            [
                [np.diag(reactances)[kept][:, kept], -incidence[kept]],
                [incidence[kept].T, np.zeros((size - 1,) * 2)],
            ]
        )
        driven = np.outer([-100 * np.radians(line.shift_degrees) for line in lines], [1, 1])[kept]
        true = np.linalg.solve(matrix, np.vstack([driven, power[1:]]))[: kept.sum()]
        np.testing.assert_allclose(flows[kept], true, atol=1e-6)
        assert not flows[~kept].any()


def test_listed_breaches_are_sound_only_where_the_problem_prices_them():
    problem, result = breached()
    assert verify(problem, result) == []
    assert result_from_dict(json.loads(json.dumps(result.to_dict()))) == result
    faults = verify(replace(problem, shortage_price=None, overload_price=None), result)
    assert "the schedule has a priced shortage, but the problem has no shortage_price" in faults
    assert "line b is overloaded with a out by 3 MW at step 1" in faults


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"overload": []}, "`breaches` misreports how far line b is overloaded with a out by 3 MW"),
        ({"shortage": {}}, "supply and demand differ in the island of bus 3 by 1.8 MW"),
        ({"shortage": {9: [0, 1.8]}}, "`breaches` holds bus 9"),
        ({"overload": [{"line": "b", "outage": "a", "step": 3, "mw": 3}]}, "at step 3, which is not in"),
        ({"cost": 0}, "the cost of the breaches is reported as 0, but is 1050"),
    ],
)
def test_a_breach_cannot_be_hidden(changes, fault):
    problem, result = breached()
    assert fault in verify(problem, replace(result, breaches=result.breaches | changes))[0]


def test_a_trace_of_shortage_is_no_breach_but_a_thinly_spread_one_is():
    problem = Problem("wide", 1, (1,), tuple(range(1000)), continuous=True, shortage_price=1)
    injection = {bus: np.array([50.0]) for bus in problem.buses}
    trace, thin = ({bus: np.array([mw]) for bus in problem.buses} for mw in (1e-9, 1e-5))
    assert settled(problem, injection, trace)[1] is None
    assert settled(problem, injection, thin)[1]["cost"] == pytest.approx(0.01, abs=2e-5)


def test_agrees_with_the_outside_judge(reference):
    judge = runpy.run_path(str(reference.parent / "check_schedule.py"))["judge"]
    random, verdicts = np.random.default_rng(0), []
    for seed in (seed for seed in range(28) if seed % 7 < 5):
        problem = random_continuous_problem(seed)
        if "soft" in problem.name or any(store.inflow for store in problem.storage):
            continue
        result = solve_centrally(problem)
        for share in (1, *random.uniform(0.8, 1, 2)):
            lines = (replace(line, emergency_limit=line.limit_after_outage * share) for line in problem.lines)
            tighter = replace(problem, lines=tuple(lines))
            welfare, cost, faults = judge(problem_to_dict(tighter), vars(result.schedule))
            assert welfare_and_cost(tighter, result.schedule) == pytest.approx((welfare, cost))
            assert len(verify(tighter, result)) == len(faults)
            verdicts.append(bool(faults))
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "is valid: every constraint holds in real numbers, and the welfare is"),
        (["--step", "2"], "holds on the 2 MW grid"),
        (["--step", "2", "--continuous"], "in real numbers"),
        (["--n-1", "--overload-price", "1"], "and after each of 3 outages"),
        (["--overload-price", "1"], "has BREACHES of line limits"),
    ],
)
def test_the_command_needs_no_option_that_the_result_records(tmp_path, capsys, options, words):
    case, out = triangle(tmp_path), str(tmp_path / "r.json")
    assert main(["baseline", case, "--out", out, *options]) == 0
    capsys.readouterr()
    for given in ([], options):
        assert main(["verify", case, out, *given]) == 0
        assert words in capsys.readouterr().out


def test_an_option_on_the_command_line_is_demanded(tmp_path, capsys):
    case, out = triangle(tmp_path), str(tmp_path / "r.json")
    assert main(["baseline", case, "--out", out]) == 0
    for options, fault in ((["--step", "1"], "off the 1 MW grid"), (["--n-1"], " out by ")):
        assert main(["verify", case, out, *options]) == 1
        assert fault in capsys.readouterr().out


def test_a_version_1_result_of_a_case_that_is_now_continuous_and_hourly_still_verifies(tmp_path, capsys):
    case, out = triangle(tmp_path), tmp_path / "r.json"
    stored = solve_centrally(load(case, step=1))
    assert (stored.problem["format"], stored.imbalance_mw) == ("deeds-problem/1", [-0.4])
    stored.save(out)
    assert verify(load(case, step_minutes=15), stored) == []
    assert main(["verify", case, str(out), "--step-minutes", "15"]) == 0
    assert "it counts costs per step" in capsys.readouterr().err
    assert main(["verify", case, str(out), "--continuous"]) == 1
