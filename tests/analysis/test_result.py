import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.analysis.compare import compare
from deeds.analysis.result import Result, read_result, result_from_dict
from deeds.analysis.summary import summary
from deeds.analysis.verify import verify
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.split import public_part
from tests.analysis.solved import ring4
from tests.analysis.town import breached


def test_a_stored_result_opens_whole(data):
    path = data / "formats" / "result-1.json"
    result, stored = read_result(path), json.loads(path.read_text())
    assert {name: result.to_dict()[name] for name in stored} == stored
    assert verify(load(data / "ring4.json"), result) == []


def test_round_trip(data, tmp_path):
    result = ring4(data, prices={1: [2.0, 3.0]}, bound=390.0)[1]
    result.save(str(tmp_path / "r.json"))
    assert read_result(tmp_path / "r.json") == result
    assert result.gap == pytest.approx((390 - 383.1738) / 705.4962, rel=1e-4)


def test_a_file_holds_only_plain_json(tmp_path):
    history = [{"gap": np.float32("nan"), "round": np.int64(3)}]
    Result(status="not_found", algorithm="x", bound=math.inf, history=history).save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert (stored["bound"], stored["history"]) == (None, [{"gap": None, "round": 3}])


def test_unknown_and_missing_fields_are_tolerated(data):
    problem, result = ring4(data)
    kept = ("format", "status", "algorithm", "welfare", "generation_cost", "schedule")
    bare = result_from_dict({name: result.to_dict()[name] for name in kept} | {"later": 1, "agents": None})
    assert verify(problem, bare) == []
    assert "383.1738" in summary(bare)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"format": "deeds-problem/1"}, "format must be 'deeds-result/1'"),
        ({"status": "done"}, "status must be 'optimal' or"),
        ({"welfare": "12"}, "welfare must be a finite number"),
        ({"step_mw": 0}, "step_mw must be above 0"),
        ({"schedule": {"generators": {}}}, "schedule.loads is missing"),
        ({"flows": {"l1": [1, None]}}, "flows.l1[1] must be a finite number, not null"),
        ({"prices": {"north": []}}, "a key of prices must be a bus number"),
    ],
)
def test_a_malformed_result_names_the_field(data, tmp_path, fields, message):
    (tmp_path / "r.json").write_text(json.dumps(ring4(data)[1].to_dict() | fields))
    with pytest.raises(InputError, match=re.escape(f"r.json is not a valid result: {message}")):
        read_result(tmp_path / "r.json")


@pytest.mark.parametrize("version", [1, 2])
@settings(max_examples=120)
@given(st.data())
def test_a_damaged_result_is_used_or_refused_but_never_crashes(data, version, draws):
    problem, stored = load(data / "ring4.json"), json.loads((data / "formats" / "result-1.json").read_text())
    if version == 2:
        problem, result = breached()
        stored = result.to_dict()
    parent = stored
    key = draws.draw(st.sampled_from(list(parent)))
    while isinstance(parent[key], dict | list) and parent[key] and draws.draw(st.integers(0, 3)):
        parent = parent[key]
        key = draws.draw(st.sampled_from(list(parent if isinstance(parent, dict) else range(len(parent)))))
    parent[key] = draws.draw(st.sampled_from([None, True, -1, 1e299, 10**400, math.nan, "x", [], [[1]], {}]))
    refusal = ""
    try:
        result = result_from_dict(stored)
        verify(problem, result)
        shown = summary(result) + str(compare({"a": result, "b": result}))
    except InputError as error:
        refusal = str(error)
    assert refusal or result.status in shown


def test_the_summary_gives_the_figures(data):
    run = {
        "agents": [
            {"bus": bus, "host": "a", "backend": "numpy" if bus == 4 else "native"} for bus in (1, 2, 3, 4)
        ],
        "messages": {"count": 1200, "bytes": 34500, "largest_bytes": 99},
        "timing": {"wall_s": 1.5, "simulated_s": 0.02},
    }
    assert summary(ring4(data, **run)[1]).splitlines() == [
        "ring4: feasible schedule (by-hand, 4 buses, 2 steps, 1 MW grid)",
        "  welfare          383.1738 over 2 steps",
        "  generation cost  705.4962 over 2 steps (costs are per step)",
        "  peak load        30 MW",
        "  load curtailed   0.15 MWh (13.6% of the forecast)",
        "  busiest line     l4, 11.4 MW at step 1 (99.1% of its limit)",
        "  messages         1,200, 34.5 kB (largest 99 B)",
        "  agents           4 on 1 host, back end native (3), numpy (1)",
        "  time             1.50 s (simulated 0.020 s)",
    ]


def test_the_summary_claims_no_curtailment_without_forecasts(data):
    problem, result = ring4(data)
    text = summary(replace(result, problem=problem_to_dict(public_part(problem))))
    assert "99.1% of its limit" in text
    assert "curtailed" not in text


def test_the_summary_gives_the_cause_with_names_as_text():
    cause = {"text": "too steep", "steps": [3, 4], "lines": [], "ramps": ["g\x1b[2J"]}
    assert summary(Result(status="infeasible", algorithm="p-deeds", cause=cause)).splitlines()[1:] == [
        "  cause            too steep",
        "  steps            3, 4",
        "  ramps or zones   g\\x1b[2J",
    ]
