"""What live dispatch computes, with all the buses in one process."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_changes import random_changes
from benchmarks.random_continuous import random_continuous_problem
from deeds.agents.live.bus import LiveBus
from deeds.agents.settings import Settings
from deeds.analysis.baseline import solve_centrally
from deeds.analysis.verify import verify
from deeds.cases.errors import InputError
from deeds.cases.live.changes import NO_CHANGES, Changes, Event, Series
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.cases.split import public_part
from deeds.launcher.commands.run_options import conclude
from deeds.launcher.in_process import Gatherer, solve_in_process
from deeds.launcher.live.cycles import Cycles
from deeds.launcher.live.in_process import attempt, operate_in_process
from deeds.launcher.live.results import finished, result_of
from deeds.launcher.live.terms import BREACH_PRICE, terms_of
from deeds.launcher.views import views_for
from deeds.protocol.codec import decode, encode
from tests.random_problems import random_problem

DEMAND = (20.0, 20.0, 45.0, 50.0, 25.0, 20.0)
BASE = Generator("base", 1, 0, 40, linear=10, quadratic=0.05)
PEAK = Generator("peak", 2, 0, 40, linear=50)
BATTERY = Storage(
    "battery", 3, 10, 10, 20, energy_initial=10, charge_efficiency=0.9, discharge_efficiency=0.9
)
SHIFTING = Load("town", 3, DEMAND, shift_up=(8.0,) * 6, shift_down=(8.0,) * 6, shift_cost=1)


def town(**changes):
    """A triangle of buses, with a spur from bus 3 to bus 4."""
    ends = {"a": (1, 2), "b": (2, 3), "c": (1, 3), "spur": (3, 4)}
    problem = Problem(
        "town",
        6,
        (1.0,) * 6,
        (1, 2, 3, 4),
        tuple(Line(name, *pair, 0.1, 35) for name, pair in ends.items()),
        (BASE, PEAK),
        (Load("town", 3, DEMAND),),
        step_minutes=60,
        continuous=True,
    )
    return replace(problem, **changes)


def operate(problem, changes=NO_CHANGES, algorithm="p-deeds", **terms):
    result = operate_in_process(problem, Settings(algorithm=algorithm), changes, **terms)
    assert result.operation["unmet"] or verify(problem, result) == []
    return result


def column(result, name):
    return [row[name] for row in result.operation["cycles"]]


def series(result):
    schedule = result.schedule
    stores = [values for store in schedule.storage.values() for values in store.values()]
    tables = schedule.generators, schedule.loads, schedule.links
    return np.array([*(mw for table in tables for mw in table.values()), *stores])


class Run:
    """A run that a test drives by hand."""

    def __init__(self, problem, changes=NO_CHANGES, settings=None, **terms):
        self.problem, self.changes, self.settings = problem, changes, settings or Settings()
        self.terms, self.records = terms_of(problem, self.settings, changes, **terms), []
        self.views = views_for(self.settings.algorithm, problem)
        self.restart()

    def restart(self):
        self.buses = {bus: LiveBus(view, self.changes.of(view.own)) for bus, view in self.views.items()}
        self.cycles = Cycles(public_part(self.problem), self.settings, self.terms)
        for record in self.records:
            self.cycles.restore(record)

    def attempt(self, interrupted=False):
        order, handovers = self.cycles.order()
        handovers = {bus: decode("Handover", encode(handover)) for bus, handover in handovers.items()}
        gatherer = Gatherer(self.views)
        gatherer.is_interrupted = lambda: interrupted
        transcript = attempt(self.views, self.buses, (order, handovers), self.settings, gatherer)
        if record := self.cycles.take(replace(transcript, interrupted=interrupted), 0.0):
            self.records.append(record)
        return record

    def step(self):
        while not (record := self.attempt()):
            pass
        return record

    def result(self):
        while self.cycles.first < self.problem.horizon:
            self.step()
        network = public_part(self.problem)
        return finished(
            result_of(network, self.settings, self.terms, self.records, 0.0, self.changes), self.problem
        )


KINDS = {
    "cyclic": town(storage=(replace(BATTERY, cyclic=True, standing_loss=0.01),)),
    "final and inflow": town(storage=(replace(BATTERY, energy_final=15, inflow=2.0),)),
    "shifting, discounted": town(loads=(SHIFTING,), discount=tuple(0.9 ** np.arange(6))),
    "unequal steps": town(loads=(SHIFTING,), step_hours=(1, 2, 0.5, 1, 1, 3), costs_per="hour"),
    "link and outage": town(links=(Link("dc", 1, 4, 0, 20, 0.02),), contingencies=("c",)),
    "grid": town(continuous=False, generators=(replace(BASE, ramp_up=12, prohibited=((22, 30),)), PEAK)),
    "shifting on the grid": town(continuous=False, loads=(SHIFTING,)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_solving_again_from_the_carried_state_loses_nothing(kind, monkeypatch):
    monkeypatch.setattr(Cycles, "_may_stand", lambda self, out: False)  # Nor does the better plan win.
    result, best = operate(KINDS[kind], lookahead=6, apply=2), solve_centrally(KINDS[kind])
    assert column(result, "solves") == [1, 1, 1]
    assert result.welfare == pytest.approx(best.welfare, abs=1e-5 * best.generation_cost)
    assert result.status == "feasible", "no later solve proves anything of the whole horizon"


@pytest.mark.parametrize("kind", KINDS)
def test_a_short_look_ahead_meets_the_whole_horizon_s_constraints(kind):
    result = operate(KINDS[kind], lookahead=2)
    assert not result.breaches
    assert not result.operation["unmet"]


@pytest.mark.parametrize("algorithm", ["p-deeds", "r-deeds", "deeds", "admm"])
def test_a_plan_for_the_whole_horizon_stands(algorithm):
    problem = town(continuous=algorithm == "admm", step_mw=5.0)
    problem = replace(problem, generators=(replace(BASE, p_min=20), replace(PEAK, p_max=10)))
    result = operate(problem, algorithm=algorithm, lookahead=9)
    one = solve_in_process(problem, Settings(algorithm=algorithm))
    assert (result.schedule, result.status, result.prices) == (one.schedule, one.status, one.prices)
    assert result.welfare == pytest.approx(one.welfare, rel=1e-12)
    assert column(result, "kept") == [False] + [True] * 5
    assert result.messages["by_type"]["ELECT"] == one.messages["by_type"]["ELECT"], "one tree"


@pytest.mark.parametrize("algorithm", ["p-deeds", "r-deeds", "deeds", "admm"])
def test_an_island_that_parts_is_short_until_its_line_returns(algorithm):
    loads = Load("town", 3, (20.0,) * 6), Load("farm", 4, (5.0,) * 6)
    problem = town(loads=loads, continuous=algorithm == "admm", step_mw=5.0)
    events = Event(2, "lines", "spur", True), Event(3, "lines", "spur", False), Event(4, "lines", "c", True)
    result = operate(problem, Changes(events=events), algorithm, lookahead=2, apply=2)
    assert result.breaches["shortage"] == {4: pytest.approx([0, 0, 5, 0, 0, 0], abs=1e-4)}
    assert result.breaches["cost"] == pytest.approx(5 * BREACH_PRICE)
    assert (column(result, "priced"), column(result, "solves")) == ([False, True, False], [1, 3, 1])
    assert result.flows["b"][3:] == pytest.approx([25 / 3, 25, 25], abs=1e-3)


@pytest.mark.parametrize("continuous", [True, False])
def test_a_unit_trips_at_once_and_returns_by_its_ramp(continuous):
    slow = replace(BASE, p_min=10, ramp_up=3, ramp_down=3, initial=20)
    problem = town(generators=(slow, PEAK), loads=(Load("town", 3, (20.0,) * 6),), continuous=continuous)
    events = Event(1, "generators", "base", True), Event(3, "generators", "base", False)
    result = operate(problem, Changes(events=events), lookahead=3)
    assert result.schedule.generators["base"] == pytest.approx([20, 0, 0, 13, 16, 19], abs=1e-5)


@pytest.mark.parametrize("continuous", [True, False])
def test_a_unit_ramps_down_for_a_limit_beyond_the_window(continuous):
    slow = replace(BASE, p_max=(40.0,) * 5 + (0.0,), ramp_down=5)
    problem = town(generators=(slow, PEAK), loads=(Load("town", 3, (20.0,) * 6),), continuous=continuous)
    result = operate(problem, lookahead=1)
    assert result.schedule.generators["base"] == pytest.approx([20, 20, 15, 10, 5, 0], abs=1e-5)


def test_a_battery_keeps_its_energy_for_a_peak_that_it_cannot_see():
    energy = operate(town(storage=(BATTERY,)), lookahead=1).schedule.storage["battery"]["energy"]
    assert energy[1] >= 10 - 1e-6
    assert energy[3] == pytest.approx(0, abs=1e-5)


def test_nothing_is_left_to_repay_in_last_steps_that_have_no_power_to_spare():
    demand = (20.0, 45.0, 45.0, 20.0, 50.0, 50.0)
    problem = town(
        generators=(BASE, replace(PEAK, p_max=10)),
        loads=(replace(SHIFTING, forecast=demand),),
        storage=(replace(BATTERY, energy_final=10),),
    )
    assert not operate(problem, lookahead=2).breaches


def test_a_load_takes_cheap_energy_ahead_of_steps_beyond_the_window():
    wind = Generator("wind", 1, 0, (0.0, 60.0, 60.0, 60.0, 0.0, 0.0))
    problem = town(generators=(PEAK, wind), loads=(replace(SHIFTING, forecast=(20.0,) * 6),))
    assert sum(operate(problem, lookahead=1).schedule.loads["town"][1:4]) > 65


def test_a_store_that_is_out_at_the_end_says_what_it_missed():
    problem = town(storage=(replace(BATTERY, energy_final=20),))
    result = operate(problem, Changes(events=(Event(0, "storage", "battery", True),)), lookahead=3, apply=3)
    assert result.operation["unmet"] == [
        {"step": 6, "text": "storage unit battery misses its energy by 10 MWh"}
    ]
    assert (result.status, conclude(result, None)) == ("not_found", 3)
    assert any("ends too low" in fault for fault in verify(problem, result))


def test_shortage_comes_as_late_as_it_can_and_at_a_load():
    lossless = Storage("battery", 2, 10, 10, 20)
    loads = (Load("town", 3, (30.0, 30.0, 35.0, 30.0, 30.0, 30.0)),)
    problem = town(generators=(replace(BASE, p_max=30),), loads=loads, storage=(lossless,))
    shortage = operate(problem, lookahead=3, apply=3).breaches["shortage"]
    assert shortage[3] == pytest.approx([0, 0, 5, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("seed", [2, 9, 16, 29, 1000])
def test_later_actuals_and_events_leave_earlier_steps_unchanged(seed):
    problem = random_problem(5) if seed == 1000 else random_continuous_problem(seed)
    step, lookahead = problem.horizon // 2, min(3, problem.horizon)
    terms = {"lookahead": lookahead, "apply": 1 + seed % lookahead}
    futures = random_changes(problem, seed, step), random_changes(problem, seed + 1, step)
    one, other = (operate(problem, changes, **terms) for changes in futures)
    assert np.array_equal(series(one)[:, :step], series(other)[:, :step])
    assert not np.array_equal(series(one), series(other))


def test_a_restart_at_every_step_changes_nothing():
    problem = town(storage=(replace(BATTERY, cyclic=True),), loads=(SHIFTING,))
    changes = Changes(
        (Series("loads", "town", "forecast", 1, (24.0, None, 47.0)),), (Event(2, "lines", "a", True),)
    )
    steady, restarted = (
        Run(problem, changes, lookahead=3, apply=2),
        Run(problem, changes, lookahead=3, apply=2),
    )
    while restarted.cycles.first < 6:
        restarted.step()
        restarted.restart()
    expected, result = steady.result(), restarted.result()
    assert (result.schedule, result.prices, result.welfare) == (
        expected.schedule,
        expected.prices,
        expected.welfare,
    )
    assert column(result, "steps") == [2, 2, 2]


@pytest.mark.parametrize("continuous", [True, False])
def test_at_the_deadline_the_last_plan_is_applied_and_its_imbalance_priced(continuous):
    problem = town(
        continuous=continuous,
        storage=(BATTERY,) * continuous,
        loads=(SHIFTING,) if continuous else town().loads,
    )
    changes = Changes((Series("loads", "town", "forecast", 1, (35.0,)),), (Event(1, "lines", "c", True),))
    run = Run(problem, changes, lookahead=2)
    assert not run.cycles.miss_deadline(), "there is no plan yet"
    planned = run.step().reports[0].generators["base"][1]
    assert run.cycles.miss_deadline()
    record = run.step()
    assert (record.source, record.schedule().generators["base"]) == ("last_plan", [planned])
    assert record.shortage_mw > 1
    assert not run.cycles.miss_deadline(), "that plan has run out"
    assert column(run.result(), "source") == ["plan", "last_plan"] + ["plan"] * 4


def test_a_solve_that_is_cut_short_with_nothing_to_fall_back_on_runs_late():
    run = Run(town(), lookahead=2)
    assert run.attempt(interrupted=True) is None
    assert run.attempt(interrupted=True).source == "deadline"
    assert run.attempt(interrupted=True) is None
    assert run.step().source == "last_plan"
    assert not run.result().breaches


def test_a_line_that_a_caller_takes_out_stays_out_after_a_restart():
    run = Run(town(), lookahead=6)
    run.step()
    with pytest.raises(InputError, match="no line has the id"):
        run.cycles.set_line("z", False)
    run.cycles.set_line("a", False)
    run.step()
    run.restart()
    result = run.result()
    assert result.flows["a"][0] > 1
    assert result.flows["a"][1:] == [0] * 5
    assert result.bound is None


@pytest.mark.parametrize(
    ("terms", "text"),
    [
        ({"lookahead": 0}, "lookahead must be"),
        ({"lookahead": 2, "apply": 3}, "raise lookahead"),
        ({"lookahead": 2, "deadline_s": float("nan")}, "deadline must be"),
    ],
)
def test_bad_terms_are_refused(terms, text):
    with pytest.raises(InputError, match=text):
        terms_of(town(), Settings(), NO_CHANGES, **terms)
