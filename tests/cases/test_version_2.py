"""What `deeds-problem/2` adds: its checks, its writer, and the options of `load` that reach it."""

import json
import math
import warnings
from dataclasses import replace
from itertools import pairwise, product
from random import Random

import networkx as nx
import pytest

from deeds.cases.checks.decisions import on_fitting_grid
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.cases.model.grid import reachable_bands
from deeds.cases.model.network import communication_graph, island_buses
from deeds.cases.model.problem import Generator
from deeds.cases.readers.problem_json import problem_to_dict, problem_to_json
from deeds.launcher.cli import main
from tests.cases.made_up_case import bus, gen, load_quietly, source, triangle
from tests.cases.test_problem_json import GONE, changed


@pytest.fixture
def day(data):
    return json.loads((data / "formats" / "problem-2.json").read_text())


def test_the_stored_sample_opens_whole_and_round_trips(day):
    problem = load(day)
    assert problem_to_dict(problem) == day
    assert load(json.loads(problem_to_json(problem))) == problem
    assert [(d.id, d.bus) for d in problem.devices if problem.on_grid(d)] == [("steam", 1)]
    assert (len(island_buses(problem)), nx.is_connected(communication_graph(problem))) == (2, True)


def test_hours_and_weights(day):
    problem = load(day)
    assert (problem.hours.tolist(), problem.weights.tolist()) == ([1, 2, 0.5], [3, 4, 2.5])
    assert replace(problem, step_weights=None).weights.tolist() == [1, 2, 0.25]
    assert replace(problem, step_weights=None, step_hours=None).weights.tolist() == [0.25, 0.25, 0.125]
    assert replace(problem, step_weights=None, costs_per="step").weights.tolist() == [1, 1, 0.5]


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("continuous", 1, "continuous: must be true or false, not 1"),
        ("costs_per", "day", "costs_per: must be 'step' or 'hour'"),
        ("costs_per", "step", "step_weights: needs costs_per to be 'hour'"),
        ("shortage_price", 0, "shortage_price: must be above 0"),
        ("overload_price", math.inf, "overload_price: must be finite"),
        ("step_hours", [1, 0, 1], "step_hours: step 2: must be above 0"),
        ("bus_names", ["a"], "bus_names: has 1 names for 5 buses"),
        ("timestamps", ["a"], "timestamps: has 1 values, but the horizon is 3"),
        ("contingencies", "l1", "contingencies: must be a list"),
        ("contingencies", ["L1"], "contingencies: no line has the id 'L1'; did you mean 'l1'?"),
        ("contingencies", ["dc"], "the outage of a link is not modelled"),
        ("contingencies", ["l1", "l1"], "'l1' is repeated"),
        ("contingencies", ["spur"], "line 'spur' is the only path from bus 3 to bus 4"),
        ("lines.0.emergency_limit", -1, "emergency_limit: must be 0 or more"),
        ("generators.1.p_max", [5, 5], "(id 'wind'): p_max: has 2 values, but the horizon is 3"),
        ("generators.1.p_min", 31, "p_min 31 is above p_max 30 at step 2"),
        ("generators.1.quadratic", [0, -1, 0], "the cost of generator 'wind' is not convex"),
        ("generators.1.constant", [1, 2, 3], "constant: must be a number"),
        ("loads.0.p_min", 1, "may shift (shift_up, shift_down) or be curtailed (p_min), not both"),
        ("loads.0.shift_down", -1, "shift_down: must be 0 or more"),
        ("loads.0.shift_cost", -1, "shift_cost: must be 0 or more"),
        ("loads.0.forecast", [9, -9, 9], "never below 0, but it is at step 2"),
        ("storage.0.energy_max", GONE, "storage[0] (id 'lake'): energy_max is missing"),
        ("storage.0.bus", 9, "bus: unknown bus 9"),
        ("storage.0.charge_efficiency", 90, "charge_efficiency: must be above 0 and at most 1"),
        ("storage.0.discharge_efficiency", 0, "discharge_efficiency: must be above 0"),
        ("storage.0.standing_loss", 2, "standing_loss: must be from 0 to 1"),
        ("storage.0.charge_max", -5, "charge_max: must be 0 or more"),
        ("storage.0.energy_min", 41, "energy_min 41 is above energy_max 40"),
        ("storage.0.energy_final", 41, "energy_final 41 is above energy_max 40"),
        ("storage.0.energy_initial", -1, "energy_initial: must be 0 or more"),
        ("storage.0.cyclic", "yes", "cyclic: must be true or false"),
        ("links.0.to", 1, "links[0] (id 'dc'): from and to are both bus 1"),
        ("links.0.p_min", 26, "p_min 26 is above p_max 25"),
        ("links.0.loss_factor", 2, "loss_factor: must be a share, at most 1"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_malformed_field_is_named(day, path, value, message):
    with pytest.raises(InputError) as refusal:
        load(changed(day, path, value))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("continuous", True, "continuous"),
        ("storage", [], "storage"),
        ("lines.0.emergency_limit", 5, r"lines\[0\] \(id 'l1'\): emergency_limit"),
        ("generators.0.p_max", [40, 30], r"generators\[0\] \(id 'g1'\): p_max per step"),
    ],
)
def test_a_version_1_tag_refuses_new_fields_and_no_tag_takes_them(data, path, value, named):
    problem = changed(json.loads((data / "ring4.json").read_text()), path, value)
    with pytest.raises(InputError, match=f"{named} is not part of 'deeds-problem/1'; set format to"):
        load(problem)
    assert load(changed(problem, "format", GONE)) == load(problem | {"format": "deeds-problem/2"})


def test_what_only_restates_version_1_is_written_as_version_1(data):
    ring = json.loads((data / "ring4.json").read_text())
    same = changed(changed(ring, "generators.0.p_max", [40, 40]), "loads.1.shift_up", 0)
    same |= {"format": "deeds-problem/2", "continuous": False, "costs_per": "step", "links": []}
    assert problem_to_json(load(same)) == problem_to_json(load(ring))
    assert problem_to_dict(load(same))["format"] == "deeds-problem/1"


def test_storage_counts_towards_the_limits(day, monkeypatch):
    monkeypatch.setattr("deeds.cases.limits.UNITS", len(load(day).devices) - 1)
    with pytest.raises(InputError, match="devices is past the limit"):
        load(day)


def test_a_store_that_starts_above_its_size_is_told(day):
    with pytest.warns(Notice, match="energy_initial is above energy_max.*lake"):
        load(changed(day, "storage.0.energy_initial", 50))


def test_a_shiftable_load_has_a_range_unless_demand_response_is_off(day):
    shiftable, fixed = (load(day, demand_response=on).loads[0] for on in (True, False))
    assert (shiftable.lower.tolist(), shiftable.upper.tolist()) == ([0, 24, 34], [9, 35, 45])
    assert fixed.lower.tolist() == fixed.upper.tolist() == [4, 30, 40]
    assert not fixed.shiftable


def test_n_1_takes_parallel_lines_and_lists_what_it_leaves_out(day):
    with pytest.warns(Notice, match="leaves out 1 of 4 lines.*: spur$"):
        assert load(day, n_1=True).contingencies == ("l1", "l2", "l3")
    day["lines"].append({"id": "twin", "from": 4, "to": 3, "reactance": 0.2})
    with warnings.catch_warnings(action="error"):
        assert load(day, n_1=True).contingencies == ("l1", "l2", "l3", "spur", "twin")


def test_a_step_puts_a_continuous_problem_on_the_grid_unless_continuous_is_asked_for(day):
    decisions = [load(day, **options) for options in ({"step": 1}, {"step": 1, "continuous": True}, {})]
    assert [(p.continuous, p.step_mw) for p in decisions] == [(False, 1), (True, 1), (True, 0.5)]
    assert load("ieee5", continuous=True) == replace(load("ieee5"), continuous=True)


def test_only_what_is_on_the_grid_must_fit_it(day):
    narrow = changed(day, "generators.1.p_min", [0, 0, 12.1])
    assert load(narrow).continuous
    with pytest.raises(InputError, match=r"'wind' at step 3 .* use --step 0\.1, or --continuous"):
        load(narrow, step=1)
    with pytest.raises(
        InputError, match=r"load 'town' shifts among its steps \(74\.5 MW\) holds no multiple"
    ):
        load(changed(day, "loads.0.forecast", [4, 30, 40.5]), step=1)


def test_a_loaded_case_goes_on_the_grid_that_it_would_have_got(saved):
    feeder = triangle(gen=[gen(1, "Inf"), gen(2, 1)], bus=[bus(1, 3), bus(2, pd=0.0305), bus(3, pd=1.2)])
    path = saved("c.m", source(feeder))
    with pytest.warns(Notice) as told:
        fitted = on_fitting_grid(load(path), "r-deeds")
    assert "r-deeds needs a grid, so decisions are multiples of 0.001 MW" in str(told[-1].message)
    assert fitted == load_quietly(path, continuous=False) == load_quietly(load(path), step=0.001)
    assert fitted.generators[0].p_max < 3


def test_narrowed_limits_leave_room_for_storage_and_links(day):
    day = changed(day, "generators.0.p_max", 1e9) | {"shortage_price": None}
    tops = [load_quietly(changed(day, "storage.0.charge_max", mw)).generators[0].p_max for mw in (10, 900)]
    assert 45 + 10 + 25 < tops[0] < 900 < tops[1] < 9000
    with pytest.raises(InputError, match="'steam' at bus 1 has no p_max, which the MW grid needs"):
        load(day, shortage_price=100)


def test_a_program_may_give_a_loaded_case_a_cost_that_is_not_convex(saved):
    case = load(saved("c.m", source(triangle())))
    concave = replace(case, generators=tuple(replace(g, quadratic=-0.01) for g in case.generators))
    with pytest.warns(Notice, match="on the MW grid, because the cost of generator 'g1' is not convex"):
        assert not load(concave).continuous
    with pytest.raises(InputError, match="cannot be continuous"):
        load(concave, continuous=True)


def test_a_step_length_makes_only_an_imported_cases_costs_hourly(saved):
    case, bundled = (load(name, step_minutes=15) for name in (saved("c.m", source(triangle())), "ieee5"))
    assert (case.weights[0], bundled.weights[0], bundled.hours[0]) == (0.25, 1, 0.25)


@pytest.mark.parametrize("option", ["step_minutes", "shortage_price", "overload_price", "continuous", "n_1"])
@pytest.mark.parametrize("value", [-1, math.nan, "1"])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(InputError, match=f"{option}: must be"):
        load("ieee5", **{option: value})


def test_the_flags_reach_the_problem(saved, tmp_path):
    flags = "--continuous --n-1 --step-minutes 30 --shortage-price 900 --overload-price 70 --count 1"
    assert main(["scenario", "ieee5", *flags.split(), "--out", str(tmp_path / "out")]) == 0
    [p] = map(load, (tmp_path / "out").iterdir())
    assert (p.continuous, len(p.contingencies), p.step_minutes) == (True, 6, 30)
    assert (p.shortage_price, p.overload_price) == (900, 70)


def test_an_algorithm_of_the_grid_refuses_to_be_continuous(capsys):
    assert main(["solve", "ieee5", "--continuous", "--algorithm", "r-deeds"]) == 2
    assert "r-deeds cannot model continuous decisions" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(4))
def test_reachable_levels_are_those_of_every_valid_trajectory(seed):
    random = Random(seed)
    for _ in range(40):
        lows = tuple(random.randint(0, 5) for _ in range(3))
        highs = tuple(low + random.randint(0, 6) for low in lows)
        up, down, zone, start = (random.randint(0, 5) for _ in range(4))
        g = Generator("g", 1, lows, highs, ramp_up=up, ramp_down=down, prohibited=((zone, zone + 3),))
        g = replace(g, initial=random.choice([None, start]))
        valid = [
            path
            for path in product(*(range(low, high + 1) for low, high in zip(lows, highs, strict=True)))
            if all(a is None or -down <= b - a <= up for a, b in pairwise((g.initial, *path)))
            and not any(zone < mw < zone + 3 for mw in path)
        ]
        found = [[mw for a, b in bands for mw in range(a, b + 1)] for bands in reachable_bands(g, 3, 1)]
        assert found == [sorted({path[t] for path in valid}) for t in range(3)]
