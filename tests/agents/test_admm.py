"""ADMM against the central baseline, and its parts against independent answers."""

import ast
import sys
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import deeds
from benchmarks.random_continuous import random_continuous_problem
from deeds import Generator, Line, Load, Problem
from deeds.agents import admm
from deeds.agents.admm import iterations
from deeds.agents.admm.devices import SupplyCurve, Variables
from deeds.agents.admm.tied import TiedSteps
from deeds.agents.admm.tree import Sum
from deeds.agents.devices import kind_of
from deeds.agents.settings import Settings, settings_of
from deeds.analysis.baseline import solve_centrally
from deeds.launcher.in_process import exchange, solve_in_process
from deeds.launcher.views import views_for
from deeds.protocol.codec import decode


def solve(problem, **options):
    return solve_in_process(problem, settings_of("admm", options))


def triangle(demand=150.0, **terms):
    """The cheap unit is held back by the line from 1 to 3. Bus 4 hangs on a bridge."""
    lines = (Line("a", 1, 2, 0.1), Line("b", 2, 3, 0.1), Line("c", 1, 3, 0.1, 80), Line("d", 3, 4, 0.2))
    generators = (Generator("cheap", 1, 0, 200, linear=10), Generator("dear", 2, 0, 200, linear=30))
    loads = (Load("town", 4, (demand,)),)
    return Problem(
        "triangle", 1, (1.0,), (1, 2, 3, 4), lines, generators, loads, **{"continuous": True} | terms
    )


def test_it_imports_only_the_public_interface_and_numpy():
    for path in Path(admm.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert {each.name for each in node.names} <= {"numpy", *sys.stdlib_module_names}
            elif isinstance(node, ast.ImportFrom) and node.module in ("deeds", "deeds.algorithm"):
                assert {each.name for each in node.names} <= set(sys.modules[node.module].__all__)
            elif isinstance(node, ast.ImportFrom) and not node.module.startswith("deeds.agents.admm."):
                assert node.module.partition(".")[0] in {"numpy", *sys.stdlib_module_names}


def test_a_congested_triangle_gets_the_textbook_answer_and_its_residuals():
    with pytest.warns(deeds.Notice, match="real numbers"):
        result = solve(triangle(continuous=False))
    assert (result.status, result.bound, result.problem["continuous"]) == ("feasible", None, True)
    assert result.schedule.generators == {"cheap": pytest.approx([90]), "dear": pytest.approx([60], abs=1e-4)}
    assert [result.prices[bus][0] for bus in (1, 2, 3, 4)] == pytest.approx([10, 30, 50, 50], abs=1e-3)
    history = result.history
    assert [row["round"] for row in history] == list(range(1, len(history) + 1))
    assert all(history[-1][key] < 1e-3 < history[0][key] for key in ("primal_residual", "dual_residual"))
    assert history[-1]["welfare"] == pytest.approx(result.welfare)


@pytest.mark.parametrize("seed", [3, 4, 7, 9, 12, 14, 19, 21, 23, 28, 38, 43, 45, 49])
def test_random_problems_get_the_central_answer(seed):
    """Between them they hold every kind of device, islands, shifters and both priced limits."""
    problem = replace(random_continuous_problem(seed), contingencies=())
    ours, truth = solve(problem), solve_centrally(problem)
    assert ours.status == "feasible"
    assert ours.welfare == pytest.approx(truth.welfare, abs=1e-4 * max(abs(truth.generation_cost), 1))
    assert all(ours.prices[bus] == pytest.approx(truth.prices[bus], abs=0.01) for bus in problem.buses)


@pytest.mark.parametrize(
    ("terms", "welfare"),
    [({"shortage_price": 40}, -120 * 10 - 30 * 40), ({"overload_price": 6}, -1500 - 20 * 6)],
)
def test_a_limit_is_broken_where_that_is_cheaper(terms, welfare):
    assert solve(triangle(**terms)).welfare == pytest.approx(welfare, abs=0.01)


def test_a_negative_reactance_and_parallel_lines():
    problem = triangle()
    more = (Line("e", 3, 1, 0.3, 20, shift_degrees=-1), Line("f", 2, 4, -0.05), Line("g", 4, 3, 0.4))
    problem = replace(problem, lines=problem.lines + more)
    assert solve(problem).welfare == pytest.approx(solve_centrally(problem).welfare, rel=1e-5)


def test_a_link_that_loses_everything_is_a_sink():
    generators, links = (Generator("paid", 1, 0, 9, linear=-2),), (deeds.Link("k", 1, 2, 0, 5, 1.0),)
    problem = Problem("sink", 1, (1.0,), (1, 2), (), generators, links=links, continuous=True)
    assert solve(problem).welfare == pytest.approx(10, abs=1e-3)


def test_the_penalty_recovers_from_a_bad_start_and_acceleration_saves_rounds():
    rounds = len(solve(triangle()).history)
    assert solve(triangle(), accelerated=False, max_rounds=rounds + 20).status == "not_found"
    fixed = solve(triangle(), adaptive=False, penalty=1e-3, max_rounds=100)
    assert len({row["penalty"] for row in fixed.history}) == 1
    for penalty in (1e-3, 1e3):
        assert solve(triangle(), penalty=penalty, max_rounds=600).welfare == pytest.approx(-2700)


def test_an_infeasible_problem_is_not_found_and_not_called_infeasible():
    result = solve(triangle(demand=260))
    assert (result.status, result.schedule) == ("not_found", None)
    assert "prices diverge" in result.cause["text"]
    assert len(result.history) < 2000


def test_a_device_without_a_schedule_is_a_proof():
    stuck = Generator("stuck", 4, 50, 60, ramp_up=1, initial=0)
    problem = triangle()
    views = views_for("admm", replace(problem, generators=(*problem.generators, stuck)))
    (verdict,) = [r.verdict for r in reports(views) if r.verdict]
    assert verdict.status == "infeasible"
    assert "generator stuck cannot ramp" in verdict.cause.text


def reports(views, **hooks):
    sent = exchange(views, Settings(algorithm="admm"), **hooks)
    return [decode(parcel.name, parcel.body) for _, parcel in sent if parcel.name == "Report"]


def test_a_stop_before_agreement_gives_no_schedule():
    result = solve(triangle(), max_rounds=30)
    assert result.status == "not_found"
    assert "max_rounds=30" in result.cause["text"]
    assert result.messages["by_round"][-1]["round"] <= 30
    stopped = reports(views_for("admm", triangle()), is_interrupted=lambda: True)
    assert ["was stopped" in r.verdict.cause.text for r in stopped if r.verdict] == [True]


def test_a_stop_keeps_a_valid_schedule_whose_prices_have_not_settled():
    result = solve(triangle(), tolerance=1e-300, max_rounds=200)
    assert result.welfare == pytest.approx(-2700)


def test_timing_changes_no_byte():
    def sent(seed):
        parcels = exchange(views_for("admm", triangle()), Settings(algorithm="admm"), seed=seed)
        return sorted((receiver, parcel.sender, bytes(parcel.body)) for receiver, parcel in parcels)

    assert sent(1) == sent(2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"valve_amplitude": 5, "valve_frequency": 0.1}, r"valve points \(cheap\)"),
        ({"prohibited": ((10, 20),)}, r"prohibited zones \(cheap\)"),
        ({"quadratic": -0.01}, "convex"),
    ],
)
def test_it_refuses_by_name_what_it_cannot_model(change, words):
    problem = triangle()
    with pytest.raises(deeds.InputError, match=words):
        solve(replace(problem, generators=(replace(problem.generators[0], **change), problem.generators[1])))


def test_it_refuses_outages_a_bus_too_large_and_bad_options():
    ramped = (Generator("g", 1, 0, 9, ramp_up=1),)
    with pytest.raises(deeds.InputError, match="bus 1 is too large for admm"):
        admm.check(Problem("month", 800, (1.0,) * 800, (1,), (), ramped))
    with pytest.raises(deeds.InputError, match=r"contingencies|N-1"):
        solve(triangle(contingencies=("a",)))
    with pytest.raises(deeds.InputError, match="tolerance must be a positive number"):
        solve(triangle(), tolerance=-1.0)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 9, 20, 21])
def test_every_bus_gets_the_same_sum_within_the_trees_diameter(size):
    tree, own = nx.random_labeled_tree(size, seed=size), np.random.default_rng(size).normal(size=(size, 3))
    sums = [Sum(tree[bus], own[bus]) for bus in range(size)]
    for _ in range(nx.diameter(tree)):
        sent = [each.outgoing for each in sums]
        for bus, each in enumerate(sums):
            each.advance({other: sent[other][bus] for other in tree[bus] if bus in sent[other]})
    assert {(each.total.tobytes(), each.diameter) for each in sums} == {
        (sums[0].total.tobytes(), nx.diameter(tree))
    }
    assert sums[0].total == pytest.approx(own.sum(axis=0))


def test_the_buses_find_the_bridges(monkeypatch):
    graph, found = nx.gnm_random_graph(24, 26, seed=3), set()
    lines = tuple(Line(f"{a}-{b}", a, b, 0.1) for a, b in graph.edges)
    branches = iterations.Branches
    monkeypatch.setattr(iterations, "Branches", lambda bus, s: found.update(s.bridges) or branches(bus, s))
    mesh = Problem("mesh", 1, (1.0,), tuple(graph), lines, (Generator("g", 0, 0, 1),), continuous=True)
    solve(mesh, max_rounds=1)
    assert found == {f"{min(ends)}-{max(ends)}" for ends in nx.bridges(graph)}


@pytest.mark.parametrize("ramp", [np.inf, 6.0])
def test_a_bus_solves_its_own_problem(ramp):
    generators = (
        Generator("a", 1, 5, 40, linear=10, quadratic=0.1, ramp_up=ramp, ramp_down=ramp),
        Generator("b", 1, 0, 20, linear=14),
        Generator("c", 1, -5, 20, piecewise=((-5, 0), (5, 140), (20, 500))),
    )
    own = Problem("bus", 3, (1.0, 0.9, 0.5), (1,), (), generators, (Load("d", 1, (20.0, 30.0, 10.0)),))
    v = Variables([kind_of(device).formulate(device, own) for device in own.devices], own.weights)
    solver, slope, wanted = (
        (SupplyCurve if ramp == np.inf else TiedSteps)(v),
        2.0,
        np.array([10.0, 90.0, 45.0]),
    )
    solver.set_slope(slope)
    rows = np.zeros((solver.rows, 3))
    for _ in range(40):
        price, rows = solver.solve(wanted, rows)
    x = solver.values(wanted, rows)

    def objective(outputs):
        outputs = outputs.reshape(3, 3)
        costs = sum(g.cost(mw) for g, mw in zip(generators, outputs, strict=True))
        return own.weights @ (
            costs + (outputs.sum(axis=0) - own.loads[0].forecast - wanted) ** 2 / (2 * slope)
        )

    bounds = [(g.p_min, g.p_max) for g in generators for _ in range(3)]
    ramps = {"type": "ineq", "fun": lambda p: min(ramp, 99) + np.r_[np.diff(p[:3]), -np.diff(p[:3])]}
    truth = minimize(objective, np.full(9, 10.0), bounds=bounds, constraints=ramps, tol=1e-10)
    ours = np.array([d.injection(values) for d, values in zip(v.devices, v.by_device(x), strict=True)])
    assert objective(ours[:3]) == pytest.approx(truth.fun, rel=1e-5)
    assert ours.sum(axis=0) == pytest.approx(wanted - slope * price)
    assert solver.violation(x) < 1e-6
