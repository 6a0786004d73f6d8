import json
import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.analysis.flows import imbalance, line_flows
from deeds.analysis.result import Result
from deeds.analysis.verify import verify
from deeds.cases.loading import load
from deeds.cases.model.network import islands
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.launcher.cli import main
from tests.analysis.solved import result_for, ring4


def changed(problem, result, **units):
    tables = (
        {name: units.get(name, mw) for name, mw in table.items()}
        for table in (result.schedule.generators, result.schedule.loads)
    )
    return result_for(problem, *tables)


def test_the_optimum_is_sound(data):
    problem, result = ring4(data)
    assert (round(result.welfare, 4), verify(problem, result)) == (383.1738, [])


@pytest.mark.parametrize(
    ("units", "fault"),
    [
        ({"g1": [22, 41]}, "generator g1 leaves its range by 1 MW at step 2"),
        ({"g1": [24, 23]}, "generator g1 ramps up too fast by 1 MW at step 1"),
        ({"g1": [22, 19]}, "generator g1 ramps down too fast by 1 MW at step 2"),
        ({"g3": [7, 9]}, "generator g3 enters its prohibited zone 8 to 11 by 1 MW at step 2"),
        ({"g3": [5.25, 7]}, "generator g3 is off the 1 MW grid by 0.25 MW at step 1"),
        ({"d4": [15.25, 16]}, "load d4 is off the 1 MW grid by 0.25 MW at step 1"),
        ({"d4": [13, 22]}, "load d4 leaves its range by 1 MW at step 1 (and at 1 more)"),
        ({"d2": [11, 14]}, "load d2 leaves its range by 1 MW at step 1"),
        ({"g3": [5, 8]}, "supply and demand differ by 1 MW at step 2"),
        ({"g1": [23, 23], "d4": [16, 16]}, "line l4 is overloaded by 0.7 MW at step 1"),
        ({"g1": [math.nan, 23]}, "generator g1 leaves its range by nan MW at step 1"),
    ],
)
def test_names_each_broken_constraint(data, units, fault):
    problem, result = ring4(data)
    assert fault in verify(problem, changed(problem, result, **units))


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"welfare": 384.0}, "welfare is reported as 384.0"),
        ({"welfare": math.nan}, "welfare is reported as nan"),
        ({"generation_cost": None}, "generation_cost is reported as None"),
        ({"bound": 383.0}, "lies below this schedule's welfare"),
        ({"bound": 384.0, "status": "optimal"}, "the status is optimal, but"),
        ({"status": "infeasible"}, "but there is a schedule"),
        ({"schedule": None}, "but there is no schedule"),
        ({"flows": {"l1": [0, 0]}}, "`flows` lacks line l2"),
        ({"flows": {f"l{i}": [0, 0] for i in (1, 2, 3, 4)}}, "the flow on line l1 is misreported"),
        ({"prices": {9: [1, 1]}}, "`prices` holds bus 9"),
        ({"prices": {1: [1]}}, "`prices` has 1 values for bus 1"),
        ({"imbalance_mw": [0, 0.2]}, "imbalance_mw is misreported"),
    ],
)
def test_names_each_misreported_figure(data, fields, fault):
    assert fault in verify(*ring4(data, **fields))[0]


def test_honours_the_step_that_was_solved_on(data):
    problem, result = ring4(data)
    fine = changed(problem, result, g1=[21.5, 23], g3=[5.5, 7])
    assert verify(problem, replace(fine, step_mw=0.5)) == []
    assert len(verify(problem, fine)) == 2


def test_fixed_units_stay_off_the_grid_and_leave_half_a_step():
    units = (Generator("g", 1, 0, 50), Generator("must-run", 1, 1.3, 1.3))
    problem = Problem("p", 1, (1,), (1,), (), units, (Load("d", 1, (21.7,)),))
    near, far = (result_for(problem, {"g": [mw], "must-run": [1.3]}, {"d": [21.7]}) for mw in (20, 21))
    assert (near.imbalance_mw, verify(problem, near)) == ([-0.4], [])
    assert verify(problem, far) == ["supply and demand differ by 0.6 MW at step 1"]
    assert verify(problem, replace(near, imbalance_mw=None)) != []


def test_one_island_cannot_feed_another():
    problem = Problem("p", 1, (1,), (1, 2), (), (Generator("g", 1, 0, 9),), (Load("d", 2, (5,)),))
    faults = verify(problem, result_for(problem, {"g": [5]}, {"d": [5]}))
    assert faults == [
        f"supply and demand differ in the island of bus {bus} by 5 MW at step 1" for bus in (1, 2)
    ]
    assert imbalance(problem, {1: np.array([0.3]), 2: np.array([-0.4])}) == [-0.4]


def test_a_phase_shifter_drives_a_loop_against_a_one_way_limit():
    lines = (
        Line("a", 1, 2, 0.1, shift_degrees=math.degrees(0.02), flow_min=-9),
        Line("b", 1, 2, 0.1, flow_min=-9),
    )
    problem = Problem("p", 1, (1,), (1, 2), lines)
    assert line_flows(problem, {}) == {"a": [-10], "b": [10]}
    assert verify(problem, result_for(problem, {}, {})) == ["line a is overloaded by 1 MW at step 1"]


def test_flows_agree_with_the_agents_factors():
    problem = load("ieee300")
    (island,) = islands(problem)
    power = np.random.default_rng(0).normal(0, 100, (len(island.buses), problem.horizon))
    flows = line_flows(problem, dict(zip(island.buses, power, strict=True)))
    np.testing.assert_allclose(list(flows.values()), island.flows(power), atol=1e-7)


def test_agrees_with_the_outside_judge(data, reference):
    judge = runpy.run_path(str(reference.parent / "check_schedule.py"))["judge"]
    problem, best = ring4(data)
    raw = json.loads((data / "ring4.json").read_text())
    verdicts = set()

    @settings(max_examples=80)
    @given(st.lists(st.sampled_from([0, 0, 0, 1, -1, 2, 0.5]), min_size=5, max_size=5))
    def check(moves):
        g1, g3 = np.add([22, 23], moves[:2]), np.add([5, 7], moves[2:4])
        result = changed(problem, best, g1=g1, g3=g3, d4=g1 + g3 - [12, 14 + int(moves[4])])
        welfare, cost, faults = judge(raw, vars(result.schedule))
        assert (result.welfare, result.generation_cost) == pytest.approx((welfare, cost))
        assert bool(verify(problem, result)) == bool(faults)
        verdicts.add(bool(faults))

    check()
    assert verdicts == {True, False}


def test_the_command_tells_each_outcome_by_its_exit_status(data, tmp_path, capsys):
    def run(result, *options):
        result.save(tmp_path / "r.json")
        return main(["verify", str(data / "ring4.json"), str(tmp_path / "r.json"), *options])

    result = ring4(data)[1]
    assert run(result) == 0
    assert run(replace(result, welfare=1.0)) == 1
    assert run(result, "--step", "2") == 1
    assert run(Result(status="not_found", algorithm="r-deeds")) == 3
    assert "different problem" not in capsys.readouterr().out
    assert run(result, "--no-demand-response") == 1
    assert "different problem" in capsys.readouterr().out
