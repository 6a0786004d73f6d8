"""What all three algorithms can model on the MW grid, what they refuse, and what holds only on the grid."""

from dataclasses import replace

import pytest

from deeds.agents.settings import Settings
from deeds.agents.support import require_support
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Link, Load, Problem, Storage
from deeds.launcher.in_process import solve_in_process
from tests.agents.tiny_problems import brute_force, tiny_problem, varying_problem
from tests.in_process import run_in_process

EXACT = {"p-deeds": {"gap": 0}, "deeds": {}, "r-deeds": {"window": 3}}


def one_bus(forecast, *generators, **terms):
    steps = len(forecast)
    return Problem("one", steps, (1.0,) * steps, (1,), (), generators, (Load("d", 1, forecast),), **terms)


@pytest.mark.parametrize("seed", range(30))
def test_limits_and_costs_per_step_against_brute_force(seed):
    problem = varying_problem(seed)
    best = brute_force(problem)
    for algorithm, options in EXACT.items():
        result = solve_in_process(problem, Settings(algorithm=algorithm, **options))
        if algorithm == "r-deeds" and result.status in ("feasible", "not_found"):
            assert result.welfare is None or result.welfare <= best + 1e-9
        elif best is None:
            assert result.status == "infeasible"
        else:
            assert (result.status, result.welfare) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(("algorithm", "step_mw"), [("r-deeds", 1), ("p-deeds", 1), ("p-deeds", 0.01)])
def test_a_slow_unit_winds_down_before_its_outage(algorithm, step_mw):
    slow = Generator(
        "slow", 1, 0, (50, 50, 50, 0), linear=1, ramp_down=10, valve_amplitude=0.1, valve_frequency=1
    )
    problem = one_bus((50.0,) * 4, slow, Generator("fast", 1, 0, 50, linear=9), step_mw=step_mw)
    result = solve_in_process(problem, Settings(algorithm=algorithm))
    assert result.schedule.generators["slow"] == pytest.approx([30, 20, 10, 0])


@pytest.mark.parametrize("algorithm", EXACT)
@pytest.mark.parametrize(
    ("problem", "grid_only"),
    [
        (one_bus((10.6,), Generator("g", 1, 0, 10.7)), True),
        (one_bus((10.8,), Generator("g", 1, 0, 10.7)), False),
        (one_bus((10.4,), Generator("g", 1, 10.3, 20)), True),
        (one_bus((0.5,), Generator("g", 1, 0.2, 0.8)), True),
        (one_bus((5.0, 6.8), Generator("g", 1, 0, 9, initial=5, ramp_up=0.9)), True),
        (one_bus((5.0, 6.9), Generator("g", 1, 0, 9, initial=5, ramp_up=0.9)), False),
        (one_bus((5.0,), Generator("g", 1, 0, 9, initial=12, ramp_down=1)), False),
        (one_bus((5.0, 5.0), Generator("g", 1, (5, 0), (9, 1), ramp_down=2)), False),
    ],
)
def test_a_verdict_says_whether_it_needs_the_grid(algorithm, problem, grid_only):
    verdict = run_in_process(problem, algorithm=algorithm).verdict
    assert (verdict.status, verdict.cause.grid_only) == ("infeasible", grid_only)
    assert ("--continuous" in verdict.cause.text) == grid_only


@pytest.mark.parametrize("algorithm", EXACT)
@pytest.mark.parametrize("p_min", [0, (5, 5, 1, 1)])
def test_a_unit_that_cannot_follow_its_own_limits_is_named_with_the_step(algorithm, p_min):
    unit = Generator("slow", 1, p_min, (5, 5, 1, 1), initial=5, ramp_down=1)
    cause = run_in_process(one_bus((1.0,) * 4, unit), algorithm=algorithm).verdict.cause
    assert (cause.steps, cause.grid_only) == ((3,), False)
    assert "unit slow" in cause.text


@pytest.mark.parametrize("algorithm", ["p-deeds", "deeds"])
def test_a_window_between_two_levels_is_infeasible_only_on_the_grid(data, algorithm):
    cause = run_in_process(load(data / "faults/narrow_window.m", step=1), algorithm=algorithm).verdict.cause
    assert cause.grid_only
    assert "1 MW grid: try --continuous" in cause.text


@pytest.mark.parametrize("name", ["infeasible-lines", "infeasible-ramps"])
def test_p_deeds_carries_a_wide_proof_over_to_real_numbers(problems, name):
    verdict = run_in_process(load(problems / f"{name}.json")).verdict
    assert (verdict.status, verdict.cause.grid_only) == ("infeasible", False)


@pytest.mark.parametrize("make", [tiny_problem, varying_problem])
def test_highs_finds_nothing_off_the_grid_where_a_proof_claims_so(make):
    pytest.importorskip("highspy")
    from deeds.analysis.baseline import solve_centrally

    claims = 0
    for problem in map(make, range(24)):
        runs = [run_in_process(problem, algorithm=name, **options) for name, options in EXACT.items()]
        if any(v.status == "infeasible" and not v.cause.grid_only for run in runs for v in run.verdicts):
            plain = tuple(replace(unit, valve_amplitude=0, quadratic=0) for unit in problem.generators)
            loads = tuple(replace(unit, alpha=0) for unit in problem.loads)
            real = replace(
                problem, generators=plain, loads=loads, continuous=True, step_mw=problem.step_mw / 20
            )
            assert solve_centrally(real).status == "infeasible", problem.name
            claims += 1
    assert claims >= 5


@pytest.mark.parametrize("algorithm", ["r-deeds", "deeds"])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"storage": (Storage("b1", 1, 1, 1, 4), Storage("b2", 1, 1, 1, 4))}, r"storage \(b1 and 1 more\)"),
        ({"loads": (Load("flex", 1, (5.0,), shift_up=(1.0,)),)}, r"shiftable loads \(flex\)"),
        ({"links": (Link("cable", 1, 2, 0, 5),)}, r"links \(cable\)"),
        ({"contingencies": ("l1",)}, r"contingencies \(l1\)"),
        ({"shortage_price": 99.0, "overload_price": 9.0}, "priced shortage .*, priced overload"),
        ({"continuous": True}, "continuous"),
    ],
)
def test_what_only_p_deeds_models_is_refused_by_name(algorithm, change, named):
    plain = one_bus((5.0,), Generator("g", 1, 0, (9.0,)), costs_per="hour")
    require_support(plain, algorithm)
    require_support(replace(plain, **change), "p-deeds")
    with pytest.raises(InputError, match=f"^{algorithm} cannot model {named}"):
        require_support(replace(plain, **change), algorithm)
