import itertools
import json
import math
import signal
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.result import read_result
from deeds.analysis.verify import verify
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.network import islands
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict
from deeds.launcher.cli import main
from tests.random_problems import KINDS, TRAITS, random_problem

pytest.importorskip("highspy")


def choices(low, high, step):
    grid = [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]
    return [low] if low == high else [mw for mw in grid if low <= mw <= high]


def valid_steps(problem, t):
    """(outputs, welfare) of every choice that is valid at step t, ramps apart."""
    step, count = problem.step_mw, len(problem.generators)
    options = [
        [p for p in choices(g.p_min, g.p_max, step) if not any(a < p < b for a, b in g.prohibited)]
        for g in problem.generators
    ] + [choices(d.lower[t], d.upper[t], step) for d in problem.loads]
    mw = np.array(list(itertools.product(*options))).reshape(-1, len(options)).T
    injection = {bus: np.zeros(mw.shape[1]) for bus in problem.buses}
    welfare = np.zeros(mw.shape[1])
    for i, unit in enumerate(problem.generators + problem.loads):
        injection[unit.bus] += mw[i] if i < count else -mw[i]
        welfare += -unit.cost(mw[i]) if i < count else unit.utility(mw[i])
    valid = np.ones(mw.shape[1], dtype=bool)
    for island in islands(problem):
        power = np.array([injection[bus] for bus in island.buses])
        valid &= np.abs(power.sum(axis=0)) < step / 2
        for line, flow in zip(island.lines, island.flows(power), strict=True):
            valid &= (line.lower - 1e-9 <= flow) & (flow <= line.upper + 1e-9)
    return mw[:count, valid].T, problem.discount[t] * welfare[valid]


def brute_force(problem):
    up, down, initial = (
        np.array([getattr(g, name) for g in problem.generators], dtype=float)
        for name in ("ramp_up", "ramp_down", "initial")
    )
    before, best = initial[None], np.zeros(1)
    for t in range(problem.horizon):
        outputs, welfare = valid_steps(problem, t)
        change = outputs[:, None] - before[None]
        allowed = ~((change > up) | (-change > down)).any(axis=2)
        before, best = outputs, welfare + np.where(allowed, best, -np.inf).max(axis=1, initial=-np.inf)
    return best.max(initial=-np.inf)


def odd_problem(seed):
    """Tiny, with what the reference problems lack: islands, shifts, one-way limits, off-grid data."""
    random = np.random.default_rng(seed)
    pick, uniform = random.choice, random.uniform
    lines = tuple(
        Line(f"l{i}", a, b, x, pick([np.inf, uniform(2, 6)]), pick([0, 0.2]), pick([-np.inf, -1.3]))
        for i, (a, b, x) in enumerate([(1, 2, 0.1), (3, 2, 0.2), (1, 3, pick([0.15, -0.05])), (7, 9, 0.1)])
    )
    generators = [
        Generator(
            f"g{bus}",
            bus,
            p_min=pick([-1.0, 0.0, 0.3]),
            p_max=uniform(3, 6),
            linear=uniform(5, 20),
            quadratic=pick([-0.5, 0, 1]),
            valve_amplitude=pick([0, 4]),
            valve_frequency=1.1,
            ramp_up=pick([1.2, 2, np.inf]),
            ramp_down=pick([1, 2.6, np.inf]),
            initial=pick([None, 2.25]),
            prohibited=((0.9, 3.0),) * int(pick([0, 0, 1])),
            piecewise=((1, 0), (2, uniform(0, 9)), (3, 9)) * int(pick([0, 1])),
        )
        for bus in (1, 3, 9)
    ]
    generators.append(
        Generator("fixed", 2, 0.37, 0.37, linear=3, initial=pick([0.0] * 9 + [5.0]), ramp_down=1)
    )
    loads = (
        Load("d2", 2, tuple(uniform(3, 5, 2)), p_min=(1.0, 1.6), alpha=pick([0, 6]), beta=uniform(5, 30)),
        Load("d3", 3, tuple(uniform(-1, 3, 2))),
        Load("d7", 7, (1.13, 3.0), p_min=(1.13, 0.0), beta=15),
    )
    return Problem(
        "odd", 2, (1, 0.8), (2, 7, 1, 9, 3), lines, tuple(generators), loads, float(pick([1, 0.5]))
    )


@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_equals_brute_force(seed):
    problem = odd_problem(seed)
    best, result = brute_force(problem), solve_centrally(problem)
    if best == -np.inf:
        assert (result.status, result.schedule) == ("infeasible", None)
    else:
        assert result.status == "optimal"
        assert result.welfare == pytest.approx(best, abs=1e-6)
        assert verify(problem, result) == []


def test_the_brute_force_problems_are_of_both_kinds():
    feasible = sum(np.isfinite(brute_force(odd_problem(seed))) for seed in range(30))
    assert 8 <= feasible <= 27


def test_ring4(data):
    result = solve_centrally(load(data / "ring4.json"))
    assert (result.status, round(result.welfare, 4)) == ("optimal", 383.1738)
    assert result.history[-1]["welfare"] == result.welfare


@pytest.mark.parametrize("name", ["paper5-0", "zones15"])
def test_reaches_the_best_known(reference, name):
    best = json.loads((reference / "best.json").read_text())[name]
    result = solve_centrally(load(reference / f"{name}.json"))
    assert result.status == "optimal"
    assert result.welfare == pytest.approx(best["welfare"], abs=1e-5)


def test_proves_infeasibility(problems):
    assert solve_centrally(load(problems / "infeasible-ramps.json")).status == "infeasible"


def test_a_fine_grid_with_ramps_meets_the_closed_form():
    cheap = Generator("a", 1, 0, 100, quadratic=1, ramp_up=5)
    dear = Generator("b", 1, 0, 100, quadratic=3)
    problem = Problem("fine", 2, (1, 1), (1,), (), (cheap, dear), (Load("d", 1, (40, 60)),), step_mw=0.04)
    # Unit a would take 30 and 45; its ramp makes that x and x + 5, with the least cost at x = 35.
    assert solve_centrally(problem).schedule.generators["a"] == [35, 40]


@pytest.mark.parametrize(("mw", "status"), [(0.4, "optimal"), (0.6, "infeasible")])
def test_nothing_to_decide(mw, status):
    problem = Problem("idle", 1, (1,), (1,), loads=(Load("d", 1, (mw,)),))
    assert solve_centrally(problem).status == status


@pytest.mark.parametrize("goal", [{"gap": 0.05}, {"stop_at_welfare": -1e9}])
def test_a_goal_ends_the_search_before_the_proof(goal):
    result = solve_centrally(random_problem(40), **goal)
    assert result.status == "feasible"
    assert result.gap <= goal.get("gap", math.inf)
    times = [row["time_s"] for row in result.history]
    assert times == sorted(times)


def test_a_time_limit_is_not_a_proof():
    result = solve_centrally(load("ieee14"), time_limit=1e-9)
    assert (result.status, result.schedule) == ("not_found", None)


def test_refuses_a_grid_that_would_not_fit():
    with pytest.raises(InputError, match="coarser --step"):
        solve_centrally(replace(load("ieee118"), step_mw=0.001))


def test_ctrl_c_ends_the_search():
    rows = []

    def interrupt_once(row):
        rows.append(row)
        if len(rows) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        solve_centrally(random_problem(40), on_progress=interrupt_once)


def test_the_command_writes_a_result_even_without_a_schedule(problems, tmp_path):
    out = tmp_path / "r.json"
    assert main(["baseline", str(problems / "ring4.json"), "--out", str(out)]) == 0
    assert main(["verify", str(problems / "ring4.json"), str(out)]) == 0
    assert main(["baseline", str(problems / "infeasible-lines.json"), "--out", str(out)]) == 3
    assert read_result(out).status == "infeasible"


def test_a_missing_extra_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "highspy", None)
    assert main(["baseline", "ieee5"]) == 2
    assert "pip install '.[baseline]'" in capsys.readouterr().err


def test_random_problems_are_repeatable_valid_and_of_every_kind():
    problems = [random_problem(seed) for seed in range(2 * len(KINDS))]
    assert problems[3] == random_problem(3)
    assert all(problem_from_dict(problem_to_dict(problem)) == problem for problem in problems)
    assert all(any(trait in problem.name for problem in problems) for trait in TRAITS)
