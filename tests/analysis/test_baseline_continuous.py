"""The baseline on version 2 problems, against known answers and against plainer formulations."""

import itertools
import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_continuous import random_continuous_problem
from benchmarks.reference import shortfall
from deeds.analysis.baseline import solve_centrally
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Load, Problem, Storage
from tests.analysis.town import TOWN

pytest.importorskip("highspy")
pytest.importorskip("clarabel")


def one_bus(generators, demand, **fields):
    loads = (Load("d", 1, demand),)
    return Problem(
        "bus", len(demand), (1,) * len(demand), (1,), (), generators, loads, **{"continuous": True} | fields
    )


@pytest.mark.parametrize("name", ["day30-1", "rts-0706-n1"])
def test_reaches_the_best_known_day(reference_problem, name):
    path, best = reference_problem(f"days/{name}")
    result = solve_centrally(load(path))
    assert result.status == "optimal"
    assert abs(shortfall(result.welfare, best)) < 1e-8


@pytest.mark.parametrize(
    "name", ["rooftops", "narrow_window", "scarce_prices", "chain_prices", "unlimited_slack", "dc_cable"]
)
def test_gives_the_known_cost_and_prices(data, name):
    expected = json.loads((data / "faults/expected.json").read_text())[f"{name}.m"]
    result = solve_centrally(load(data / f"faults/{name}.m"))
    assert result.welfare == pytest.approx(expected["welfare"], rel=1e-6)
    for bus, price in expected["prices"].items():
        assert result.prices[int(bus)] == pytest.approx([price], abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 9, 16, 58])
def test_a_price_lies_between_the_costs_of_a_little_less_and_a_little_more_load(seed):
    problem = random_continuous_problem(seed)
    result, bus, step = solve_centrally(problem), problem.loads[0].bus, problem.horizon - 1
    size = max(abs(mw) for load in problem.loads for mw in load.forecast) / 1000
    slopes = []
    for mw in (-size, size):
        nudge = Load("nudge", bus, (0.0,) * step + (mw,))
        welfare = solve_centrally(replace(problem, loads=(*problem.loads, nudge))).welfare
        slopes.append(
            mw * np.inf if welfare is None else (result.welfare - welfare) / mw / problem.weights[step]
        )
    assert slopes[0] - 1e-3 <= result.prices[bus][step] <= slopes[1] + 1e-3


def test_the_town_by_hand():
    # An outage of line a caps imports at 45 MW, with which step 1 shifts all it may and fills the battery.
    result = solve_centrally(TOWN)
    assert result.schedule.generators == {"coal": pytest.approx([47, 35]), "wind": pytest.approx([8, 2])}
    assert result.schedule.storage["battery"]["energy"] == pytest.approx([4, 0])
    assert result.prices[3] == pytest.approx([13 / 0.9, 23 / 0.9])
    assert (result.algorithm, result.welfare) == ("highs", pytest.approx(-(470 + 700 + 16 + 60 + 5) / 2))


@pytest.mark.parametrize(("price", "imported"), [(None, 45), (25, 45), (15, 60), (6, 70)])
def test_each_outage_pays_for_its_own_overload(price, imported):
    # A MW past 45 overloads each line in the other's outage, and past 60 both lines intact by half.
    units = (Generator("cheap", 1, 0, 100, linear=10), Generator("dear", 2, 0, 100, linear=50))
    problem = replace(one_bus(units, (0,)), buses=(1, 2), lines=TOWN.lines, loads=(Load("d", 2, (70,)),))
    result = solve_centrally(replace(problem, contingencies=("a", "b"), overload_price=price))
    assert result.schedule.generators["cheap"] == pytest.approx([imported])
    paid = (price or 0) * (2 * (imported - 45) + max(imported - 60, 0))
    assert (result.breaches or {"cost": 0})["cost"] == pytest.approx(paid)
    assert result.welfare == pytest.approx(-10 * imported - 50 * (70 - imported) - paid)


@pytest.mark.parametrize("quadratic", [0, 1])
@pytest.mark.parametrize("scale", [1e-5, 1, 1e3])
def test_tells_barely_feasible_from_barely_infeasible(scale, quadratic):
    units = (Generator("g", 1, 0, 100 * scale, linear=10, quadratic=quadratic / scale),)
    assert solve_centrally(one_bus(units, (scale, 99.9999 * scale))).status == "optimal"
    short = one_bus(units, (scale, 100.0001 * scale))
    cause = solve_centrally(short).cause
    assert (cause["steps"], cause["missing_mw"]) == ([2], pytest.approx(1e-4 * scale))


def test_priced_shortage_and_surplus_set_the_price():
    result = solve_centrally(one_bus((Generator("g", 1, 5, 10, linear=20),), (2, 7, 14), shortage_price=500))
    assert result.breaches == {"shortage": {1: [-3, 0, 4]}, "overload": [], "cost": 3500}
    assert result.prices == {1: [-500, 20, 500]}


def test_a_mixed_problem_equals_the_best_of_all_its_levels():
    valve = Generator(
        "valve", 1, 1, 5, linear=9, valve_amplitude=6, valve_frequency=1.3, ramp_up=1, prohibited=((3, 5),)
    )
    smooth = Generator("smooth", 1, 0, 20, linear=2, quadratic=0.7)
    store = Storage("s", 1, 1.5, 1.5, 2, charge_efficiency=0.9)
    problem = one_bus((valve, smooth), (5.3, 11.6), storage=(store,), step_minutes=60)
    best = -np.inf
    for mw in itertools.product([1.0, 2.0, 3.0, 5.0], repeat=2):
        if mw[1] - mw[0] <= 1:
            rest = replace(problem, generators=(Generator("valve", 1, mw, mw), smooth))
            best = max(best, solve_centrally(rest).welfare - valve.cost(mw).sum())
    result = solve_centrally(problem)
    assert (result.status, result.welfare) == ("optimal", pytest.approx(best, abs=1e-5))
    assert result.prices[1] == pytest.approx(
        2 + 1.4 * np.array(result.schedule.generators["smooth"]), abs=1e-4
    )


def test_on_the_grid_storage_stays_real_and_shifting_keeps_its_energy():
    units = (Generator("g", 1, 0, (20, 9), linear=(10, 30)),)
    problem = one_bus(
        units, (0, 0), continuous=False, step_minutes=60, storage=(Storage("s", 1, 2.5, 2.5, 9),)
    )
    result = solve_centrally(
        replace(problem, loads=(Load("d", 1, (6, 9), shift_up=(3.5, 0), shift_down=(0, 8)),))
    )
    assert result.schedule.loads["d"] == [9, 6]
    assert (result.status, result.schedule.generators["g"]) == ("optimal", [11, 4])
    assert result.prices == {1: [10, 30]}


def test_a_grid_problem_keeps_its_limits_after_outages():
    units = (Generator("cheap", 1, 0, 100, linear=10), Generator("dear", 2, 0, 100, linear=50))
    lines = (Line("a", 1, 2, 0.1, 45.5), Line("b", 1, 2, 0.1, 45.5))
    problem = Problem("grid", 1, (1,), (1, 2), lines, units, (Load("d", 2, (70,)),), contingencies=("a",))
    assert solve_centrally(problem).schedule.generators == {"cheap": [45], "dear": [25]}


@pytest.mark.parametrize("quadratic", [0, 1])
def test_endless_profit_is_refused(quadratic):
    traders = (Generator("a", 1, 0, 1e9, linear=1), Generator("b", 1, -1e9, 0, linear=2))
    with pytest.raises(InputError, match="no bound"):
        solve_centrally(one_bus((*traders, Generator("c", 1, 0, 9, quadratic=quadratic)), (5,)))


@pytest.mark.parametrize("seed", [0, 2])
def test_a_time_limit_is_not_a_proof(seed):
    assert solve_centrally(random_continuous_problem(seed), time_limit=1e-9).status == "not_found"


def test_a_quadratic_cost_asks_for_clarabel(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    with pytest.raises(InputError, match="needs clarabel"):
        solve_centrally(one_bus((Generator("g", 1, 0, 9, quadratic=1),), (5,)))
