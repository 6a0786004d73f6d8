"""P-DEEDS against brute force, HiGHS and known optima, with whole networks in one process."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from deeds.agents import priced
from deeds.agents.priced.grid import solve_on_grid
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root import stopping
from deeds.agents.settings import Settings
from deeds.analysis.verify import verify
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.cases.split import split
from deeds.launcher.in_process import exchange
from deeds.protocol.codec import decode, encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.prices import Finish, Prices, Sums, Tables
from tests.agents.tiny_problems import brute_force, tiny_problem
from tests.analysis.solved import result_for
from tests.in_process import run_in_process
from tests.random_problems import random_problem


def solved(problem, **options):
    """The run, once its schedule, if it has one, has passed the central check."""
    run = run_in_process(problem, **options)
    if all(verdict.welfare is not None for verdict in run.verdicts):
        result = result_for(problem, **run.schedule)
        assert verify(problem, result) == []
        assert sum(verdict.welfare for verdict in run.verdicts) == pytest.approx(result.welfare)
    return run


def two_buses(forecast, limit=math.inf, **cheap):
    generators = (
        Generator("cheap", 1, 0, 100, linear=10, quadratic=0.05, **cheap),
        Generator("dear", 2, 0, 20, linear=30, quadratic=0.1),
    )
    discount = tuple(0.9**t for t in range(len(forecast)))
    line, demand = Line("tie", 1, 2, 0.1, limit), Load("town", 2, forecast)
    return Problem("two", len(forecast), discount, (1, 2), (line,), generators, (demand,))


def optimum_of_two_buses(problem):
    """By dynamic programming over the cheap unit's whole MW. The dear one serves the rest."""
    (cheap, dear), mw = problem.generators, np.arange(101.0)
    change, least = mw[:, None] - mw, np.zeros(len(mw))
    allowed = (change <= cheap.ramp_up) & (-change <= cheap.ramp_down)
    limits = np.broadcast_to(problem.lines[0].limit, problem.horizon)
    for demand, discount, limit in zip(problem.loads[0].forecast, problem.discount, limits, strict=True):
        valid = (mw <= min(limit, demand)) & (demand - mw <= dear.p_max)
        cost = np.where(valid, cheap.cost(mw) + dear.cost(demand - mw), np.inf)
        least = np.where(allowed, least, np.inf).min(axis=1) + discount * cost
    return -least.min()


@pytest.mark.parametrize("seed", range(40))
def test_a_gap_of_zero_gives_the_brute_force_optimum_or_proves_that_there_is_none(seed):
    problem = tiny_problem(seed)
    verdicts, best = solved(problem, gap=0).verdicts, brute_force(problem)
    if best is None:
        assert "infeasible" in {verdict.status for verdict in verdicts}
    else:
        assert {verdict.status for verdict in verdicts} == {"optimal"}
        assert sum(verdict.welfare for verdict in verdicts) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(1, 15))
def test_random_problems_against_highs(seed):
    pytest.importorskip("highspy")
    from deeds.analysis.baseline import solve_centrally

    problem = random_problem(seed)
    verdict, truth = solved(problem, gap=0.005).verdict, solve_centrally(problem)
    if truth.status == "infeasible":
        assert verdict.status == "infeasible"
    else:
        noise = 1e-6 * abs(truth.generation_cost)
        assert truth.welfare - 0.005 * abs(verdict.generation_cost) <= verdict.welfare <= truth.bound + noise
        assert truth.welfare - noise <= verdict.bound


@pytest.mark.parametrize(
    "name", ["ring4", "valve3", "valve13-1800", "valve13-2520", "valve40", "zones15", "paper5-0"]
)
def test_small_reference_problems_are_solved_and_proved(reference_problem, name):
    path, best = reference_problem(name)
    verdict = solved(load(path)).verdict
    assert verdict.status == "optimal"
    assert verdict.welfare == pytest.approx(best["welfare"])


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("ieee14-1-tight", 33591.887676), ("ieee14-1-peak", 353726.739071), ("ieee30", 541.280187)],
)
def test_shortfall_and_gap_with_the_defaults(problems, name, optimum):
    """The optima are HiGHS's."""
    run = solved(load(problems / f"{name}.json" if "-" in name else name))
    verdict, gaps = run.verdict, [step.gap for step in run.progress if step.gap is not None]
    assert optimum - 2e-4 * verdict.generation_cost <= verdict.welfare <= optimum + 1e-5 <= verdict.bound
    assert gaps[-1] == pytest.approx((verdict.bound - verdict.welfare) / verdict.generation_cost)
    assert gaps[-1] <= 0.0025


@pytest.mark.parametrize(
    ("name", "published"),
    [("valve3", 8234.07), ("valve13-1800", 17963.83), ("valve13-2520", 24169.92), ("valve40", 121412.54)],
)
def test_a_fine_step_reaches_the_published_continuous_optimum(reference, name, published):
    verdict = solved(load(reference / f"{name}.json", step=0.01)).verdict
    assert verdict.generation_cost == pytest.approx(published, rel=1e-5)


def test_the_bound_after_refining_holds_for_the_whole_fine_grid():
    cheap = {"valve_amplitude": 40, "valve_frequency": 0.4, "ramp_up": 7.77, "ramp_down": 7.77}
    problem = replace(two_buses((60.0, 75.5), limit=68.123, **cheap), step_mw=0.01)
    run = solved(problem)
    assert "coarse" in {step.phase for step in run.progress}
    costs, outputs = [], []
    for demand, discount in zip(problem.loads[0].forecast, problem.discount, strict=True):
        output = np.arange(round(100 * demand) - 2000, min(round(100 * demand), 6812) + 1) / 100
        costs.append(
            discount * (problem.generators[0].cost(output) + problem.generators[1].cost(demand - output))
        )
        outputs.append(output)
    best = -np.add.outer(*costs)[np.abs(np.subtract.outer(*outputs)) <= 7.77 + 1e-9].min()
    assert best - 2e-4 * abs(best) <= run.verdict.welfare <= best + 1e-9 <= run.verdict.bound + 2e-9


def test_prices_are_undiscounted_marginal_costs_and_part_across_a_full_line():
    reports = solved(replace(two_buses((40.0, 60.0), limit=50), step_mw=0.01)).reports
    assert reports[1].prices == pytest.approx([10 + 0.1 * 40, 10 + 0.1 * 50], rel=2e-3)
    assert reports[2].prices == pytest.approx([10 + 0.1 * 40, 30 + 0.2 * 10], rel=2e-3)


@pytest.mark.parametrize(
    ("problem", "steps", "lines", "ramps"),
    [
        (two_buses((40.0, 80.0, 40.0), limit=50), (2,), ("tie",), ()),
        (two_buses((40.0, 130.0)), (2,), (), ()),
        (two_buses((40.0, 90.0), initial=40, ramp_up=10), (2,), (), ("cheap",)),
        (two_buses((10.0, 10.0, 60.0, 60.0), ramp_up=10), (2, 3), (), ("cheap",)),
        (two_buses((40.0, 70.0), initial=40, ramp_up=10, prohibited=((45, 60),)), (2,), (), ("cheap",)),
        (two_buses((40.0,), initial=120, ramp_down=5), (1,), (), ()),
    ],
)
def test_infeasibility_names_its_steps_and_its_lines_or_ramps(problem, steps, lines, ramps):
    run = run_in_process(problem)
    assert (run.verdict.status, run.verdict.cause.steps, run.verdict.cause.lines) == (
        "infeasible",
        steps,
        lines,
    )
    assert tuple(name for report in run.reports.values() for name in report.binding_ramps) == ramps


def test_a_horizon_longer_than_a_hessian_block():
    forecast = tuple(60.0 + round(12 * math.sin(t / 3)) for t in range(60))
    problem = replace(two_buses(forecast, limit=66, ramp_up=2, ramp_down=2), discount=(1.0,) * 60)
    verdict, best = solved(problem).verdict, optimum_of_two_buses(problem)
    assert best - 2e-4 * abs(best) <= verdict.welfare <= best + 1e-6 <= verdict.bound + 2e-6


@pytest.mark.parametrize("seed", range(20))
def test_a_horizon_cut_into_periods_gives_the_brute_force_optimum(monkeypatch, seed):
    for name, value in {"block_steps": 1, "period_steps": 1, "look_ahead": 2}.items():
        monkeypatch.setattr(Parameters, name, value)
    test_a_gap_of_zero_gives_the_brute_force_optimum_or_proves_that_there_is_none(seed)


def valve_points(horizon, **ramps):
    """The cheap unit would sit at 47.1 or 62.8 MW, and the relaxation mixes the two."""
    forecast = tuple(62.0 + round(4 * math.sin(t / 3)) for t in range(horizon))
    problem = two_buses(forecast, limit=64, valve_amplitude=120, valve_frequency=0.2, **ramps)
    return replace(problem, discount=(1.0,) * horizon)


def test_periods_close_most_of_a_long_horizons_duality_gap():
    problem = valve_points(48, ramp_up=3, ramp_down=3)
    run, best = solved(problem, gap=0.02), optimum_of_two_buses(problem)
    first = [step.bound for step in run.progress if step.phase == "prices"][-1]
    assert -1e-6 <= run.verdict.bound - best < (first - best) / 2
    assert best - 1e-3 * abs(best) <= run.verdict.welfare <= best + 1e-6


def test_steps_that_nothing_ties_are_proved_optimal_in_rounds_that_grow_linearly():
    rounds = []
    for horizon in (6, 30):
        run = solved(problem := valve_points(horizon, ramp_up=100), gap=0)
        assert run.verdict.status == "optimal"
        assert run.verdict.welfare == pytest.approx(optimum_of_two_buses(problem))
        rounds.append(run.progress[-1].round)
    assert rounds[1] <= 6 * rounds[0]


@pytest.mark.parametrize("seed", range(12))
def test_answers_by_bus_give_the_brute_force_optimum(monkeypatch, seed):
    monkeypatch.setattr(Parameters, "summed_bytes", 0)
    test_a_gap_of_zero_gives_the_brute_force_optimum_or_proves_that_there_is_none(seed)


@pytest.mark.parametrize(
    ("summed_bytes", "sums_only", "shown"), [(0, False, True), (0, True, False), (2**15, False, False)]
)
def test_a_bus_says_if_its_figures_went_up_unsummed(monkeypatch, summed_bytes, sums_only, shown):
    monkeypatch.setattr(Parameters, "summed_bytes", summed_bytes)
    problem, sent = two_buses((40.0, 60.0), limit=50, ramp_up=8), []

    def wire(sender, receiver, message):
        sent.append(isinstance(message, Sums) and message.by_bus is not None)
        return message

    run = solved(problem, wire=wire, gap=0, sums_only=sums_only)
    assert run.verdict.welfare == pytest.approx(optimum_of_two_buses(problem))
    assert any(sent) == shown
    assert (run.reports[1].unsummed, run.reports[2].unsummed) == ((), ("injection", "response") * shown)


def test_a_search_that_starts_from_its_own_prices_needs_fewer_rounds(monkeypatch, problems):
    problem, kept = load(problems / "ieee30-1-tight.json"), {}

    def remembering(context, duals):
        outcome = yield from solve_on_grid(context, kept.get(context.view.bus))
        kept[context.view.bus] = outcome.duals
        return outcome

    monkeypatch.setattr(priced, "solve_on_grid", remembering)
    cold, warm = solved(problem, gap=0.01), solved(problem, gap=0.01)
    rounds = [max(step.round for step in run.progress if step.phase == "prices") for run in (cold, warm)]
    assert rounds[1] <= 0.7 * rounds[0]
    assert warm.verdict.bound == pytest.approx(cold.verdict.bound, abs=1e-4 * cold.verdict.generation_cost)


def test_flow_limits_may_change_by_step():
    problem, limits = two_buses((40.0, 60.0, 60.0), limit=99, ramp_up=14), np.array([[30.0], [55], [45]])
    views = {
        bus: replace(view, flow_lower=-limits, flow_upper=limits) for bus, view in split(problem).items()
    }
    reports = [decode(p.name, p.body) for _, p in exchange(views, Settings(gap=0)) if p.name == "Report"]
    (verdict,) = (report.verdict for report in reports if report.verdict)
    by_step = replace(problem, lines=(replace(problem.lines[0], limit=limits[:, 0]),))
    assert verdict.welfare == pytest.approx(optimum_of_two_buses(by_step))


def test_neither_timing_nor_back_end_changes_a_byte(data):
    def transcript(seed, backend):
        sent = {}

        def wire(sender, receiver, message):
            sent.setdefault((sender, receiver), []).append(body := encode(message))
            return decode(type(message).__name__, body)

        options = {"seed": seed, "backend": backend, "wire": wire, "gap": 0.011}
        return run_in_process(load(data / "ring4.json"), **options).schedule, sent

    assert transcript(1, "auto") == transcript(2, "auto") == transcript(3, "numpy")


def through_an_empty_bus():
    """Bus 1 is the root, and bus 3 has no unit, between it and bus 2."""
    lines = tuple(Line(f"l{a}{b}", a, b, 0.1, 50) for a, b in ((1, 3), (3, 2), (1, 4), (1, 5)))
    return replace(two_buses((40.0, 60.0)), buses=(1, 2, 3, 4, 5), lines=lines)


def test_a_bus_with_nothing_to_add_passes_each_round_on_as_it_came():
    sent = {}

    def wire(sender, receiver, message):
        if isinstance(message, Prices | Sums | Tables):
            sent.setdefault((sender, receiver), []).append(encode(message))
        return message

    verdict = solved(through_an_empty_bus(), wire=wire, gap=0).verdict
    assert verdict.welfare == pytest.approx(optimum_of_two_buses(two_buses((40.0, 60.0), limit=50)))
    assert (sent[1, 3], sent[2, 3]) == (sent[3, 2], sent[3, 1])


def test_such_a_bus_refuses_an_order_from_below():
    def wire(sender, receiver, message):
        ending = Finish(bounds=None, constraints=np.empty(0, np.int64), prices=None)
        return ending if sender == 2 and isinstance(message, Sums) else message

    with pytest.raises(ProtocolError, match="bus 2 sent Finish out of turn"):
        run_in_process(through_an_empty_bus(), wire=wire)


@pytest.mark.parametrize(("has_network", "parent"), [(True, 1), (False, 2)])
def test_sums_take_the_short_way_round_a_ring_if_the_root_has_the_network(has_network, parent):
    ends = (1, 3), (3, 2), (2, 1)
    ring = replace(
        two_buses((40.0, 60.0)), buses=(1, 2, 3), lines=tuple(Line(f"l{a}", a, b, 0.1) for a, b in ends)
    )
    ring = replace(ring, generators=(ring.generators[0], replace(ring.generators[1], bus=3)))
    views = {bus: view if has_network else replace(view, network=None) for bus, view in split(ring).items()}
    sent = list(exchange(views, Settings(gap=0), seed=1))
    assert {to for to, p in sent if p.sender == 3 and p.name in ("Sums", "Totals")} == {parent}
    reports = {p.sender: decode(p.name, p.body) for _, p in sent if p.name == "Report"}
    assert (reports[3].parent, reports[3].sum_parent) == (2, parent)
    assert reports[1].verdict.welfare == pytest.approx(optimum_of_two_buses(two_buses((40.0, 60.0))))


def test_no_message_holds_a_cost_coefficient():
    problem = two_buses((40.0, 60.0), limit=50, valve_amplitude=7.654321, valve_frequency=0.123456)
    secrets = [
        np.array(value).astype(form).tobytes() for value in (7.654321, 0.123456) for form in ("<f8", ">f8")
    ]

    def wire(sender, receiver, message):
        assert not any(secret in encode(message) for secret in secrets)
        return message

    run = solved(problem, wire=wire, gap=0)
    assert run.counts["UTIL"]
    assert run.verdict.welfare == pytest.approx(optimum_of_two_buses(problem))


IEEE5_OPTIMUM = 62977.955897
"""From HiGHS."""


@pytest.mark.parametrize("stop", ["--time-limit", "interrupted"])
@pytest.mark.parametrize(
    ("polls", "status"), [(2, "not_found"), (20, "not_found"), (60, None), (200, "feasible")]
)
def test_a_time_limit_or_an_interrupt_ends_the_search_soundly_at_any_point(monkeypatch, stop, polls, status):
    ticks = iter(range(10**9))
    if stop == "interrupted":
        verdict = solved(load("ieee5"), gap=0, is_interrupted=lambda: next(ticks) >= polls).verdict
    else:
        monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
        verdict = solved(load("ieee5"), gap=0, time_limit=polls).verdict
    assert next(ticks) < polls + 10
    assert status in (None, verdict.status)
    assert verdict.bound is None or verdict.bound >= IEEE5_OPTIMUM
    if verdict.status == "feasible":
        # Short of time, the first schedule is built on prices that have not converged.
        shortfall = 0.001 if polls == 200 else 0.02
        assert IEEE5_OPTIMUM - shortfall * verdict.generation_cost <= verdict.welfare <= IEEE5_OPTIMUM + 1e-6
    else:
        assert stop in verdict.cause.text


def test_a_looser_gap_stops_sooner_and_each_gap_holds_against_the_optimum():
    runs = {gap: solved(load("ieee5"), gap=gap) for gap in (0.01, 0.0004)}
    for gap, run in runs.items():
        verdict = run.verdict
        assert verdict.bound - gap * verdict.generation_cost <= verdict.welfare <= IEEE5_OPTIMUM + 1e-6
        assert verdict.bound >= IEEE5_OPTIMUM
    assert runs[0.01].progress[-1].round < runs[0.0004].progress[-1].round


def test_levels_past_the_memory_budget_are_refused():
    with pytest.raises(InputError, match=r"bus \d needs .* --memory-mb"):
        run_in_process(two_buses((40.0, 60.0)), memory_mb=0.001)
