"""The interior point against known answers and the central baseline, with whole networks in one process."""

import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from deeds.agents.interior.root import solves
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.launcher.in_process import solve_in_process
from deeds.protocol.codec import encode
from deeds.protocol.messages.interior import Linearise
from tests.in_process import run_in_process

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")
FAULT_GRIDS = [
    *("rooftops.m", "narrow_window.m", "short_by_a_little.m", "scarce_prices.m", "chain_prices.m"),
    *("unlimited_slack.m", "equal_costs.m", "dc_cable.m", "load_bid.json", "storage_bid.json"),
]


def solved(problem, **options):
    """The transport verifies every result."""
    return solve_in_process(load(problem), Settings(**options))


def centrally(problem):
    pytest.importorskip("highspy")
    from deeds.analysis.baseline import solve_centrally

    return solve_centrally(load(problem))


def two_buses(forecast, limit=math.inf, cheap=None, **more):
    """Bus 1 makes up to 100 MW at 10, and bus 2, which has the load, up to 20 MW at 30."""
    generators = (
        replace(Generator("cheap", 1, 0, 100, linear=10), **(cheap or {})),
        Generator("dear", 2, 0, 20, linear=30),
    )
    line, town, horizon = Line("tie", 1, 2, 0.1, limit), Load("town", 2, forecast), len(forecast)
    problem = Problem("two", horizon, (1.0,) * horizon, (1, 2), (line,), generators, (town,))
    return replace(problem, **{"continuous": True, "step_minutes": 60} | more)


@pytest.mark.parametrize("name", FAULT_GRIDS)
def test_the_small_grids_give_their_known_answers(data, name):
    if name.endswith(".json"):
        pytest.importorskip("pandapower")
    expected = json.loads((data / "faults/expected.json").read_text())[name]
    result = solved(data / "faults" / name)
    assert result.status == expected.get("status", "optimal")
    assert result.welfare == (pytest.approx(expected["welfare"], rel=1e-8) if result.schedule else None)
    for bus, price in expected.get("prices", {}).items():
        assert result.prices[int(bus)] == pytest.approx([price], abs=1e-4)


@pytest.mark.parametrize("name", ["day30-1", "rts-0706-n1"])
def test_days_reach_the_known_optimum(reference_problem, name):
    path, best = reference_problem(f"days/{name}")
    result = solved(path)
    assert result.status == "optimal"
    assert result.welfare == pytest.approx(best["welfare"], abs=1e-7 * best["generation_cost"])
    assert result.messages["by_round"][-1]["round"] <= 150


def test_sums_alone_reach_the_same_optimum_and_the_result_says_what_was_unsummed(problems):
    by_default, summed = (solved(problems / "days/rts-0706.json", sums_only=only) for only in (False, True))
    assert summed.welfare == pytest.approx(by_default.welfare, rel=1e-8)
    assert {"injection", "response"} == {part for a in by_default.agents for part in a.get("unsummed", ())}
    assert not any(agent.get("unsummed") for agent in summed.agents)


def test_figures_switch_from_sums_to_ports_as_rows_enter(monkeypatch):
    from deeds.agents.interior.root import rounds

    problem, forms = two_buses((60.0,) * 4, 50, {"ramp_up": 30}), []
    monkeypatch.setattr(rounds, "PARAMETERS", replace(rounds.PARAMETERS, summed_bytes=8 * 12))

    def wire(sender, receiver, message):
        forms.extend([message.by_port] if isinstance(message, Linearise) else [])
        return message

    assert run_in_process(problem, wire=wire).verdict.welfare == pytest.approx(-4 * (500 + 300))
    assert (forms[0], forms[-1]) == (False, True)


def test_a_battery_carries_cheap_energy_across_a_full_line():
    battery = Storage("battery", 2, 10, 10, 8, charge_efficiency=0.8)
    result = solved(two_buses((30.0, 65.0), 50, storage=(battery,)))
    used = result.schedule.storage["battery"]
    assert np.array([used["charge"], used["discharge"], used["energy"]]) == pytest.approx(
        np.array([[10, 0], [0, 8], [8, 0]]), abs=1e-6
    )
    assert result.prices[2] == pytest.approx([10, 30], abs=1e-5)


def test_a_shifting_load_gets_its_energy_over_unequal_steps():
    town = Load("town", 2, (30.0, 60.0), shift_up=(20.0, 20.0), shift_down=(20.0, 20.0), shift_cost=1)
    result = solved(two_buses((0.0, 0.0), 50, loads=(town,), step_hours=(2.0, 1.0), costs_per="hour"))
    assert result.schedule.loads["town"] == pytest.approx([35, 50], abs=1e-6)


def test_a_lossy_link_joins_two_islands():
    link = Link("cable", 1, 2, 0, 100, loss_factor=0.2, loss_fixed=2)
    result = solved(two_buses((38.0,), lines=(), links=(link,)))
    assert result.schedule.links["cable"] == pytest.approx([50], abs=1e-6)
    assert (result.prices[1], result.prices[2]) == (pytest.approx([10]), pytest.approx([12.5]))


def test_a_store_does_not_waste_energy_that_could_be_curtailed():
    battery = Storage("battery", 2, 10, 10, 5, energy_initial=5, charge_efficiency=0.8, cyclic=True)
    result = solved(two_buses((30.0, 40.0), cheap={"linear": 0}, storage=(battery,)))
    used = result.schedule.storage["battery"]
    assert (result.status, np.minimum(used["charge"], used["discharge"]).max()) == ("optimal", 0)


def test_a_store_wastes_energy_where_that_is_paid_for():
    battery = Storage("battery", 2, 10, 10, 0, charge_efficiency=0.5)
    result = solved(two_buses((30.0,), cheap={"linear": -5}, storage=(battery,)))
    assert result.welfare == pytest.approx(5 * 35)


@pytest.mark.parametrize(
    "battery",
    [
        Storage("must fill", 2, 2, 2, 10, energy_final=4),
        Storage("must hold", 2, 1, 1, 10, energy_min=10, standing_loss=0.1, cyclic=True),
        Storage("no room", 2, 5, 5, 0),
    ],
    ids=lambda battery: battery.id,
)
def test_a_store_with_one_possible_schedule(battery):
    problem = two_buses((30.0, 65.0), 50, storage=(battery,))
    result = solved(problem)
    assert (result.status, result.welfare) == ("optimal", pytest.approx(centrally(problem).welfare))


TWO_LINES = (Line("tie", 1, 2, 0.1, 40), Line("twin", 1, 2, 0.1, 40))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (two_buses((40.0, 130.0)), {"steps": [2], "lines": [], "missing_mw": 10}),
        (two_buses((40.0, 120.001)), {"steps": [2], "missing_mw": 0.001}),
        (two_buses((40.0, 80.0, 75.0), 50), {"steps": [2, 3], "lines": ["tie"], "missing_mw": 10}),
        (two_buses((5.0,), cheap={"p_min": 8}), {"steps": [1], "missing_mw": 3}),
        (two_buses((40.0, 90.0), cheap={"initial": 30, "ramp_up": 10}), {"steps": [2], "ramps": ["cheap"]}),
        (
            two_buses((70.0,), lines=TWO_LINES, contingencies=("twin",)),
            {"lines": ["tie"], "outages": ["twin"], "missing_mw": 10},
        ),
        (two_buses((40.0,), cheap={"initial": 120, "ramp_down": 5}), {"steps": [1]}),
        (two_buses((9.0, 9.0), storage=(Storage("s", 2, 1, 1, 9, energy_final=3),)), {"steps": [2]}),
    ],
)
def test_infeasibility_names_what_is_at_fault(problem, cause):
    result = solved(problem)
    assert result.status == "infeasible"
    for key, expected in cause.items():
        assert result.cause[key] == (pytest.approx(expected, rel=1e-3) if key == "missing_mw" else expected)


def test_priced_limits_give_way_and_set_the_price():
    short = solved(two_buses((130.0,), shortage_price=1000))
    assert short.breaches["shortage"].keys() <= {1, 2}
    assert (short.welfare, short.prices[2]) == (pytest.approx(-11_600), pytest.approx([1000]))
    over = solved(two_buses((70.0,), lines=TWO_LINES, contingencies=("tie", "twin"), overload_price=100))
    assert (over.welfare, over.prices[2]) == (pytest.approx(-3100), pytest.approx([210]))


def test_a_mixed_day_is_near_the_known_optimum(reference_problem):
    path, best = reference_problem("days/mixed14-1")
    result = solved(path)
    assert best["welfare"] - 5e-4 * best["generation_cost"] <= result.welfare <= result.bound
    assert result.bound >= best["welfare"]


VALVES = {"valve_amplitude": 40, "valve_frequency": 0.3, "ramp_up": 12, "prohibited": ((44, 52),)}
BATTERY = Storage("battery", 2, 6.5, 6.5, 9.3, charge_efficiency=0.9)
SHIFTING = Load("town", 2, (35.0, 58.0, 47.0), shift_up=(4.0,) * 3, shift_down=(4.0,) * 3, shift_cost=1)


@pytest.mark.parametrize(
    "problem",
    [
        two_buses((35.2, 58.7, 47.1), 55, VALVES, storage=(BATTERY,)),
        two_buses((0.0,) * 3, 55, VALVES, loads=(SHIFTING,)),
        two_buses((35.0, 58.0, 47.0), 45.5, continuous=False, storage=(BATTERY,)),
        two_buses((0.0,) * 3, 45.5, continuous=False, loads=(SHIFTING,)),
        two_buses((35.0, 58.0), cheap=VALVES, continuous=False, lines=TWO_LINES, contingencies=("twin",)),
        two_buses((35.0, 75.0), 45.5, continuous=False, shortage_price=200),
        two_buses((35.0, 58.0), cheap=VALVES, lines=(), links=(Link("cable", 1, 2, 0, 50.5, 0.1),)),
    ],
)
def test_devices_on_the_grid_against_the_milp(problem):
    result, truth = solved(problem), centrally(problem)
    assert truth.welfare - 0.001 * truth.generation_cost <= result.welfare
    assert truth.welfare - 1e-6 <= result.bound


def test_branching_proves_that_a_zone_leaves_no_schedule():
    result = solved(two_buses((48.0,), cheap={"prohibited": ((20, 52),)}))
    assert (result.status, result.cause["text"]) == (
        "infeasible",
        "no choice of levels meets every constraint",
    )


def test_neither_timing_nor_a_cost_coefficient_shows_in_the_messages():
    problem = two_buses((30.0, 65.0), 50, {"linear": 7.654321, "quadratic": 0.0123456}, storage=(BATTERY,))
    problem = replace(problem, generators=tuple(replace(g, bus=3 - g.bus) for g in problem.generators))

    def transcript(seed):
        sent = {}

        def wire(sender, receiver, message):
            sent.setdefault((sender, receiver), []).append(encode(message))
            return message

        run_in_process(problem, seed=seed, wire=wire)
        return sent

    sent = transcript(1)
    assert sent == transcript(2)
    secrets = [np.array(value, form).tobytes() for value in (7.654321, 0.0123456) for form in ("<f8", ">f8")]
    assert not any(secret in body for secret in secrets for bodies in sent.values() for body in bodies)


@pytest.mark.parametrize(("readings", "status"), [(1, "not_found"), (5, "feasible"), (99, "optimal")])
def test_the_time_limit_ends_a_solve_soundly(monkeypatch, readings, status):
    ticks = iter(range(10**9))
    monkeypatch.setattr(solves, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    result = solved(two_buses((40.0, 60.0), 50), time_limit=readings)
    assert result.status == status
    assert result.bound >= -1200 - 1e-6


def test_a_looser_gap_stops_sooner():
    loose, tight = (solved(two_buses((40.0, 60.0), 50), gap=gap) for gap in (0.01, None))
    assert tight.gap < 1e-6 < loose.gap <= 0.01


def test_a_horizon_past_the_memory_budget_is_refused():
    with pytest.raises(InputError, match=r"bus 2 needs .* a shorter horizon"):
        solved(two_buses((40.0,) * 2000, storage=(BATTERY,)), memory_mb=10, sums_only=True)


def test_ten_times_the_steps_send_about_ten_times_the_bytes_and_reach_the_optimum():
    def repeated(times):
        forecast, cyclic = (
            (30.0, 65.0, 48.0, 55.0, 20.0) * 12 * times,
            replace(BATTERY, id="ring", cyclic=True),
        )
        town = replace(
            SHIFTING, forecast=forecast, shift_up=(4.0,) * len(forecast), shift_down=(4.0,) * len(forecast)
        )
        return two_buses(forecast, 50, {"ramp_up": 20}, storage=(BATTERY, cyclic), loads=(town,))

    short, long = solved(repeated(1)), solved(repeated(10))
    assert (long.status, long.welfare) == (
        "optimal",
        pytest.approx(centrally(repeated(10)).welfare, rel=1e-7),
    )
    assert long.messages["bytes"] < 15 * short.messages["bytes"]
