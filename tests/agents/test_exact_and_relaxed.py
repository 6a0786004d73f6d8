"""DEEDS and R-DEEDS against brute force, the checker, the reference problems and Theorem 1."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from deeds.analysis.flows import imbalance, injections
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import verify
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.protocol.codec import decode, encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tables import KeyChoice, KeyTable, RowChoice, RowTable
from tests.agents.tiny_problems import brute_force, tiny_problem
from tests.in_process import run_in_process


def through_codec(sender, receiver, message):
    return decode(type(message).__name__, encode(message))


def checked_welfare(problem, run):
    """None without a schedule. A schedule must meet every constraint."""
    if any(verdict.welfare is None for verdict in run.verdicts):
        return None
    totals = {name: sum(getattr(v, name) for v in run.verdicts) for name in ("welfare", "generation_cost")}
    schedule = Schedule(**run.schedule)
    left_over = imbalance(problem, injections(problem, schedule))
    result = Result(status="feasible", algorithm="", schedule=schedule, imbalance_mw=left_over, **totals)
    assert verify(problem, result) == []
    return result.welfare


def statuses(run):
    return {verdict.status for verdict in run.verdicts}


def one_bus(generators, loads):
    horizon = len(loads[0].forecast)
    return Problem("one bus", horizon, (1.0,) * horizon, (1,), (), tuple(generators), tuple(loads))


def test_deeds_finds_the_optimum_of_ring4(data):
    verdict = run_in_process(load(data / "ring4.json"), algorithm="deeds").verdict
    assert (verdict.status, round(verdict.welfare, 4), verdict.bound) == (
        "optimal",
        383.1738,
        verdict.welfare,
    )


@pytest.mark.parametrize("seed", range(80))
def test_both_against_brute_force(seed):
    problem = tiny_problem(seed)
    optimum = brute_force(problem)
    exact = run_in_process(problem, algorithm="deeds", wire=through_codec)
    assert checked_welfare(problem, exact) == pytest.approx(optimum)
    assert ("infeasible" in statuses(exact)) if optimum is None else (statuses(exact) == {"optimal"})
    relaxed = run_in_process(
        problem, algorithm="r-deeds", window=1 + seed % 3, iterations=4, wire=through_codec
    )
    welfare = checked_welfare(problem, relaxed)
    assert "infeasible" not in statuses(relaxed) or optimum is None
    assert statuses(relaxed) != {"optimal"} or welfare == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(80, 120))
def test_r_deeds_is_exact_with_one_window_and_no_line_limit(seed):
    problem = tiny_problem(seed, limits=False)
    run, optimum = run_in_process(problem, algorithm="r-deeds", window=3), brute_force(problem)
    assert checked_welfare(problem, run) == pytest.approx(optimum)
    assert ("infeasible" in statuses(run)) if optimum is None else (statuses(run) == {"optimal"})


@pytest.mark.parametrize("name", ["paper5-0", "paper14-0", "paper30-0", "paper118-0", "ieee5-1", "ieee57-1"])
def test_window_1_is_within_one_per_cent(reference_problem, name):
    path, best = reference_problem(name)
    problem = load(path)
    welfare = checked_welfare(problem, run_in_process(problem, algorithm="r-deeds"))
    assert best["welfare"] - welfare <= 0.01 * best["generation_cost"]


@pytest.mark.parametrize("window", [1, 2])
def test_candidates_find_schedules_that_no_omega_makes_the_best(data, window):
    problem = load(data / "ring4.json")
    assert checked_welfare(problem, run_in_process(problem, algorithm="r-deeds", window=window)) > 375


@pytest.mark.parametrize(
    ("name", "window", "iterations"), [("ring4", 1, 7), ("ring4", 2, 5), ("ieee14-1-peak", 2, 9)]
)
def test_util_and_value_counts_are_those_of_theorem_1(problems, name, window, iterations):
    problem = load(problems / f"{name}.json")
    run = run_in_process(problem, algorithm="r-deeds", window=window, iterations=iterations)
    windows = -(-problem.horizon // window)
    # A line binds in every window of ring4, and in none of the other.
    sweeps = windows * iterations if name == "ring4" else windows
    assert run.counts["UTIL"] == run.counts["VALUE"] == (len(problem.buses) - 1) * sweeps
    assert len(run.progress) == sweeps


def test_deeds_sends_one_util_and_one_value_per_link(data):
    counts = run_in_process(load(data / "ring4.json"), algorithm="deeds").counts
    assert counts["UTIL"] == counts["VALUE"] == 3


@pytest.mark.parametrize("algorithm", ["deeds", "r-deeds"])
def test_neither_timing_nor_back_end_changes_a_byte(data, algorithm):
    def transcript(seed, backend):
        links = {}

        def wire(sender, receiver, message):
            links.setdefault((sender, receiver), []).append(encode(message))
            return message

        options = {"algorithm": algorithm, "window": 2, "backend": backend}
        return run_in_process(load(data / "ring4.json"), seed=seed, wire=wire, **options).schedule, links

    assert transcript(0, "numpy") == transcript(1, "auto") == transcript(2, "auto")


def test_omega_rises_until_feasible_then_falls_by_half_the_last_change(data):
    progress = run_in_process(load(data / "ring4.json"), algorithm="r-deeds", omega=80, iterations=6).progress
    assert [row.omega for row in progress[:5]] == [0, 80, 240, 560, 400]
    assert not progress[0].feasible


def test_a_lower_margin_makes_a_steeper_penalty(data):
    def first_slope(margin):
        slopes = []

        def wire(sender, receiver, message):
            slopes.extend(np.ravel(getattr(message, "slopes", [])))
            return message

        run_in_process(load(data / "ring4.json"), algorithm="r-deeds", margin=margin, iterations=2, wire=wire)
        return slopes[0]

    loading = 12.8 / 11.5
    assert first_slope(0.5) / first_slope(0.9) == pytest.approx((loading - 0.5) / (loading - 0.9))


@pytest.mark.parametrize("window", [1, 2, 3, 5, 9])
def test_ramps_hold_across_windows_and_into_a_last_short_one(window):
    cheap = Generator("cheap", 1, 0, 99, linear=1, ramp_up=2, ramp_down=2, initial=0)
    problem = one_bus([cheap, Generator("dear", 1, 0, 99, linear=9)], [Load("d", 1, (20.0,) * 5)])
    run = run_in_process(problem, algorithm="r-deeds", window=window)
    assert run.schedule["generators"]["cheap"] == [2, 4, 6, 8, 10]
    assert run.verdict.status == ("optimal" if window >= 5 else "feasible")


def test_a_horizon_longer_than_the_look_ahead():
    generators = [Generator(f"g{i}", 1, 0, 30, linear=i, ramp_up=1, ramp_down=1) for i in (1, 2)]
    problem = one_bus(generators, [Load("d", 1, tuple(20.0 + step % 2 for step in range(50)))])
    assert checked_welfare(problem, run_in_process(problem, algorithm="r-deeds", window=3)) is not None


def test_r_deeds_keeps_later_steps_in_reach():
    """The dear unit must start at once, since the cheap one is at its top and demand climbs too fast."""
    generators = [Generator("cheap", 1, 0, 10, linear=1), Generator("dear", 1, 0, 30, linear=2, ramp_up=2)]
    problem = one_bus(generators, [Load("d", 1, (10.0, 10.0, 10.0, 22.0))])
    run = run_in_process(problem, algorithm="r-deeds")
    assert checked_welfare(problem, run) is not None
    assert run.schedule["generators"]["dear"][0] >= 6


def test_a_line_that_cannot_carry_the_load_is_named_and_only_deeds_calls_it_proved():
    units = (Generator("g", 1, 0, 9, linear=1),), (Load("d", 2, (5.0,)),)
    problem = Problem("weak", 1, (1.0,), (1, 2), (Line("weak", 1, 2, 0.1, 4),), *units)
    for algorithm, status in (("deeds", "infeasible"), ("r-deeds", "not_found")):
        # So large a weight would overflow at its first doubling.
        run = run_in_process(problem, algorithm=algorithm, omega=1e308)
        assert (run.verdict.status, run.verdict.cause.lines) == (status, ("weak",))
        assert run.schedule == {"generators": {}, "loads": {}}


@pytest.mark.parametrize("algorithm", ["deeds", "r-deeds"])
@pytest.mark.parametrize(
    ("generator", "cause"),
    [
        (Generator("g", 1, 0, 9, ramp_up=2, initial=1), "falls short of demand at step 1 by 2 MW"),
        (Generator("g", 1, 4.2, 4.8), "zones of unit g"),
        (Generator("g", 1, 0, 9, prohibited=((3, 7),)), "balances"),
    ],
)
def test_a_proof_of_infeasibility_names_its_cause(algorithm, generator, cause):
    verdict = run_in_process(one_bus([generator], [Load("d", 1, (5.0,))]), algorithm=algorithm).verdict
    assert verdict.status == "infeasible"
    assert cause in verdict.cause.text


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"algorithm": "deeds"}, "--algorithm r-deeds"),
        ({"algorithm": "r-deeds", "window": 12}, "smaller --window"),
        ({"algorithm": "r-deeds", "window": 4, "memory_mb": 30}, "smaller --window"),
    ],
)
def test_a_table_past_the_budget_is_refused_before_it_is_allocated(options, remedy):
    problem = load("ieee14")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"bus \d+ needs .* MB .* rows.*--memory-mb.*{remedy}"):
            run_in_process(problem, **options)
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


def test_deeds_refuses_a_join_whose_sides_fit():
    buses = (1, 2, 3, 4, 5)
    lines = tuple(Line(f"l{bus}", bus, bus % 5 + 1, 0.1, 100) for bus in buses)
    generators = tuple(Generator(f"g{bus}", bus, 0, 200) for bus in buses)
    problem = Problem("wide", 1, (1.0,), buses, lines, generators, (Load("d", 1, (500.0,)),))
    with pytest.raises(InputError, match=r"table of [\d,]{7,} rows"):
        run_in_process(problem, algorithm="deeds", memory_mb=100)


@pytest.mark.parametrize(
    ("algorithm", "kind", "change"),
    [
        ("deeds", RowTable, lambda table: {"welfare": table.welfare[1:]}),
        ("deeds", RowChoice, lambda choice: {"row": 10**9}),
        ("r-deeds", KeyTable, lambda table: {"stepwise": ()}),
        ("r-deeds", KeyChoice, lambda choice: {"stepwise": choice.stepwise + 999}),
    ],
)
def test_a_table_or_a_choice_that_does_not_fit_is_a_protocol_error(data, algorithm, kind, change):
    def wire(sender, receiver, message):
        return replace(message, **change(message)) if isinstance(message, kind) else message

    with pytest.raises(ProtocolError):
        run_in_process(load(data / "ring4.json"), algorithm=algorithm, wire=wire)
