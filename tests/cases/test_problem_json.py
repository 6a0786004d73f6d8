import copy
import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reference import default_folder, matching
from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.loading import bundled_names, load
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict, problem_to_json
from deeds.launcher.cli import main

GONE = object()


@pytest.fixture
def ring(data):
    return json.loads((data / "ring4.json").read_text())


def changed(problem, path, value):
    problem = holder = copy.deepcopy(problem)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        holder = holder[key]
    if value is GONE:
        del holder[last]
    else:
        holder[last] = value
    return problem


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("horizn", 2, "unknown key 'horizn'; did you mean 'horizon'?"),
        (
            "generators.1.Ramp-Up",
            2,
            "generators[1] (id 'g3'): unknown key 'Ramp-Up'; did you mean 'ramp_up'?",
        ),
        ("lines.0.colour", 2, "unknown key 'colour'; the keys are id, from, to"),
        ("format", "deeds-result/1", "format: this is 'deeds-result/1'"),
        ("format", "deeds-problem/3", "must be 'deeds-problem/1' or 'deeds-problem/2'"),
        ("horizon", GONE, "horizon is missing"),
        ("horizon", 0, "horizon: must be 1 or more"),
        ("horizon", 2.5, "horizon: must be a whole number"),
        ("horizon", True, "horizon: must be a number, not true"),
        ("horizon", 10**9, "horizon: must be at most the limit of 10,000"),
        ("discount", [1, 0], "discount: step 2: must be above 0 and at most 1"),
        ("discount", [1, 1, 1], "discount: has 3 values, but the horizon is 2"),
        ("step_mw", -1, "step_mw: must be above 0"),
        ("step_mw", 1e-9, "step_mw: must be at least the limit"),
        ("buses", [], "buses: must list at least one bus"),
        ("buses", 4, "buses: must be a list"),
        ("buses", [1, 2, 3, 4, 2], "buses: bus 2 is repeated"),
        ("buses", list(range(limits.BUSES + 1)), "30,001 buses is past the limit of 30,000"),
        ("lines.1.to", 9, "lines[1] (id 'l2'): to: unknown bus 9"),
        ("lines.1.to", 2, "from and to are both bus 2"),
        ("lines.1.id", "l1", "id: repeated; lines[0] has the same id"),
        ("lines.1.reactance", 0, "reactance: must not be 0"),
        ("lines.1.limit", -1, "limit: must be 0 or more"),
        ("lines.1.limit", math.nan, "limit: must be a number, not NaN"),
        ("lines.1.flow_min", 31, "no flow from flow_min to flow_max"),
        ("lines.1", [], "lines[1]: must be an object"),
        ("generators.0.id", 7, "id: must be text in quotes"),
        ("generators.0.id", "\ud800", "printable characters"),
        ("generators.0.p_min", 41, "p_min 41 is above p_max 40"),
        ("generators.0.p_max", GONE, "p_max is missing"),
        ("generators.0.p_max", math.inf, "p_max: must be finite"),
        ("generators.0.p_max", 10**400, "p_max: must be at most"),
        ("generators.0.linear", "10", "linear: must be a number, not the text '10'"),
        ("generators.0.linear", 1e300, "linear: must be at most 1e+15 in size"),
        ("generators.0.ramp_up", False, "ramp_up: must be a number, not false"),
        ("generators.1.prohibited", [8, 11], "prohibited: zone 1: must be a [low, high] pair"),
        ("generators.1.prohibited", [[11, 8]], "the low end 11 is above the high end 8"),
        ("generators.1.piecewise", [[0, 0]], "piecewise: needs at least two points"),
        ("loads.0.forecast", [12, None], "loads[0] (id 'd2'): forecast: step 2: must be a number, not null"),
        ("loads.0.forecast", [], "forecast: has 0 values"),
        ("loads.1.p_min", 20, "p_min 20 is above the forecast 19 at step 1"),
        ("loads.1.p_max", 10, "p_min 14 is above p_max 10"),
        ("loads.1.alpha", -1, "alpha: must be 0 or more"),
    ],
    ids=lambda value: value[:30].encode("ascii", "replace").decode() if isinstance(value, str) else "",
)
def test_a_malformed_problem_names_the_file_and_the_field(ring, saved, path, value, message):
    file = saved("bad.json", json.dumps(changed(ring, path, value)))
    with pytest.raises(InputError) as refusal:
        load(file)
    assert str(refusal.value).startswith(f"{file}: ")
    assert message in str(refusal.value)


def test_a_malformed_problem_exits_2_without_a_traceback(ring, saved, capsys):
    assert main(["solve", str(saved("bad.json", json.dumps(changed(ring, "loads.0.bus", 9))))]) == 2
    assert "bus: unknown bus 9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "value"),
    [("generators.0.initial", 500), ("generators.1.prohibited", [[-1, 99]]), ("loads.0.forecast", 1e6)],
)
def test_a_well_formed_infeasible_problem_is_left_to_the_solver(ring, path, value):
    assert load(changed(ring, path, value)).horizon == 2


def test_the_least_problem_gets_every_default(saved):
    assert load(saved("least.json", '{"horizon": 2, "buses": [0], "name": null}')) == Problem(
        "least", 2, (1, 1), (0,), step_mw=1, step_minutes=1, base_mva=100
    )


def test_a_hand_built_problem_is_checked_and_normalised(ring):
    problem = load(ring)
    with pytest.raises(InputError, match="discount: has 2 values, but the horizon is 3"):
        load(replace(problem, horizon=3))
    with pytest.raises(InputError, match="p_max: must be a number, not NaN"):
        load(replace(problem, generators=(replace(problem.generators[0], p_max=math.nan),)))
    with pytest.raises(InputError, match=r"loads\[0\] .*unknown key"):
        load(replace(problem, loads=problem.generators))
    loose = replace(problem, buses=np.arange(1, 5), loads=[Load("d", np.int64(2), np.float32(3))])
    assert load(loose) == replace(problem, loads=(Load("d", 2, (3.0, 3.0)),))


def test_the_stored_sample_opens_whole_and_round_trips(data):
    path = data / "formats" / "problem-1.json"
    problem = load(path)
    assert problem == Problem(
        "every field",
        2,
        (1, 0.9),
        (7, 2, 5),
        (Line("l1", 7, 2, 0.1, 40, 1.5, -30, 35), Line("l2", 2, 5, -0.02)),
        (
            Generator("g1", 7, 10, 40, 3, 10, 0.02, 8, 0.5, 2, 3, 21, ((24, 26),)),
            Generator("g2", 5, -5, 20, piecewise=((0, 0), (10, 150), (20, 400))),
        ),
        (Load("d1", 2, (12.3, 12.3)), Load("d2", 5, (19, 21), (14, 15), 20, 0.9, 44)),
        step_mw=0.5,
        step_minutes=15,
        base_mva=10,
    )
    assert problem_from_dict(json.loads(problem_to_json(problem))) == problem


def test_every_reference_problem_loads_and_round_trips():
    paths = [path for pattern in ("*", "days/*") for path in matching(pattern, default_folder())]
    assert paths
    for path in paths:
        problem = load(path)
        assert problem_from_dict(problem_to_dict(problem)) == problem


def test_bundled_systems_are_listed_and_named(capsys):
    assert bundled_names() == ["ieee5", "ieee14", "ieee30", "ieee57", "ieee118", "ieee300", "rts-day"]
    assert main(["cases"]) == 0
    assert ["ieee30", "30", "41", "6", "21", "12"] in [
        r.split()[:6] for r in capsys.readouterr().out.split("\n")
    ]
    assert load("IEEE5").name == "ieee5"
    with pytest.raises(InputError, match="did you mean 'ieee118'"):
        load("iee118")


def test_without_demand_response_loads_are_fixed_and_keep_their_utility(ring):
    fixed = load(ring, demand_response=False).loads[1]
    assert (fixed.lower.tolist(), fixed.upper.tolist(), fixed.beta) == ([19, 21], [19, 21], 44)


def test_a_json_problem_needs_no_heavy_import():
    code = "import sys; from deeds.cases.loading import load; load('ieee5'); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"networkx", "scipy", "openpyxl", "pandas"} & set(imported.stdout.split())
