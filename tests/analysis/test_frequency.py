import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.frequency.machines import Machine, default_machines, read_machines
from deeds.analysis.frequency.replay import Conditions, simulate
from deeds.analysis.frequency.study import digest, read_study
from deeds.analysis.result import Result, Schedule, read_result
from deeds.cases.errors import InputError, RunError
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.launcher.cli import main
from tests.analysis.solved import result_for

PAIR = Problem(
    name="pair",
    horizon=2,
    discount=(1, 1),
    buses=(1, 2),
    lines=(Line("l", 1, 2, 0.1),),
    generators=(Generator("a", 1, 0, 85), Generator("b", 2, 0, 85)),
    loads=(Load("d", 2, (80, 80), p_min=(0, 0)),),
)
STIFFNESS = 200 / 0.05 / 60
"""MW per Hz: the two ratings over the droop."""


def replay(problem, generators, loads, machines=None, **conditions):
    """Of the schedule alone: a solver that finds no plain dispatch halves the runs."""
    pytest.importorskip("andes")
    nothing = Result(status="infeasible", algorithm="none")
    result = result_for(problem, generators, loads)
    return simulate(problem, result, lambda _: nothing, Conditions(time_step_s=1, **conditions), machines)


@pytest.mark.system
def test_an_unbalanced_schedule_fails_by_what_the_droop_predicts():
    study = replay(PAIR, {"a": [40, 40], "b": [40, 40]}, {"d": [70, 70]}, step_seconds=40)
    assert study.runs[0].frequency_hz[-1] - 60 == pytest.approx(10 / STIFFNESS, rel=0.01)
    assert study.largest_deviation_hz > 0.1
    assert not replace(study, faults=[]).passed


@pytest.mark.system
def test_seeded_load_errors_move_the_frequency_in_proportion():
    uncertain = replace(PAIR, discount=(1, 0.8))
    study = replay(uncertain, {"a": [32, 32], "b": [32, 32]}, {"d": [64, 64]}, seed=3)
    error = 0.2 * 8 * np.random.default_rng(3).standard_normal(2)[1]
    once, twice = (np.array(run.frequency_hz) - 60 for run in study.runs)
    assert np.abs(once[:120]).max() < 1e-4
    # On a ramp, the governors lag the steady state by some seconds.
    assert once[-1] == pytest.approx(-error / STIFFNESS, rel=0.1)
    assert twice[-1] == pytest.approx(2 * once[-1], rel=0.01)
    assert study.peak_reduction == pytest.approx(0.2)


@pytest.mark.system
def test_each_island_has_its_own_frequency():
    apart = replace(PAIR, lines=())
    study = replay(apart, {"a": [0, 0], "b": [40, 40]}, {"d": [45, 45]}, step_seconds=20, nominal_hz=50)
    assert study.runs[0].frequency_hz[-1] == pytest.approx(50 * (1 - 0.05 * 5 / 100), abs=0.005)


@pytest.mark.system
@pytest.mark.parametrize(
    ("problem", "generators", "served"),
    [
        (PAIR, {"a": [40, 40], "b": [40, 40]}, [80, 400]),
        (replace(PAIR, lines=(Line("l", 1, 2, 2.0),)), {"a": [10, 80], "b": [70, 0]}, [80, 80]),
        (replace(PAIR, lines=(Line("l", 1, 2, 2.0),)), {"a": [80, 80], "b": [0, 0]}, [80, 80]),
    ],
)
def test_a_collapse_is_an_error(problem, generators, served):
    with pytest.raises(RunError, match="the simulation collapsed at"):
        replay(problem, generators, {"d": served}, step_seconds=20)


@pytest.mark.system
def test_the_command_judges_plots_and_adds_to_the_report(data, tmp_path, capsys):
    pytest.importorskip("andes")
    result = tmp_path / "r.json"
    result.write_bytes((data / "formats" / "result-1.json").read_bytes())
    words = ["simulate", str(data / "ring4.json"), str(result), "--step-seconds", "20"]
    assert main(words) == 0
    assert "peak load reduction                          14.3% (35 to 30 MW)" in capsys.readouterr().out
    study = read_study(tmp_path / "r.frequency.json")
    assert [run.demand_response for run in study.runs] == [True, True, False, False]
    assert not replace(study, limit_hz=study.largest_deviation_hz / 2).passed
    assert main(["report", str(result)]) == 0
    assert all(study.verdict() in (tmp_path / name).read_text() for name in ("r.html", "r.frequency.html"))


def test_a_stored_study_opens_whole(data):
    path = data / "formats" / "frequency-1.json"
    study, stored = read_study(path), json.loads(path.read_text())
    assert asdict(study).items() <= stored.items()
    assert (study.passed, study.largest_deviation_hz) == (stored["passed"], stored["largest_deviation_hz"])
    assert study.schedule_digest == digest(read_result(data / "formats" / "result-1.json").schedule)


def test_machines_are_overridden_for_all_and_then_by_id(data):
    machines = read_machines(data / "formats" / "machines-1.json", load(data / "ring4.json"))
    assert machines == {"g1": Machine(droop=0.04), "g3": Machine(droop=0.06, inertia_s=3.5)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"all": {"drop": 1}}, "did you mean 'droop'"),
        ({"all": {"droop": 0}}, "all: droop: must be above 0"),
        ({"generators": {"c": {}}}, "generators: unknown key 'c'"),
    ],
)
def test_a_bad_machines_file_names_the_place(tmp_path, content, message):
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        read_machines(tmp_path / "m.json", PAIR)


def test_a_replay_of_days_is_refused_at_once():
    result = result_for(PAIR, {"a": [1, 1], "b": [0, 0]}, {"d": [1, 1]})
    with pytest.raises(InputError, match="--step-seconds"):
        simulate(PAIR, result, pytest.fail, Conditions(step_seconds=86_400))


DAY = Problem(
    name="day",
    horizon=2,
    discount=(1, 1),
    buses=(1, 2, 3),
    lines=(Line("l", 1, 2, 0.1),),
    generators=(
        Generator("grid", 1, 0, 1e9, linear=(10, 90)),
        Generator("wind", 2, 0, (30.5, 10)),
        Generator("diesel", 3, 0, 17, linear=200),
    ),
    loads=(Load("d", 2, (85, 85), shift_up=(5, 5), shift_down=(5, 5)), Load("e", 3, (12, 12))),
    storage=(Storage("battery", 2, 20, 20, 20),),
    links=(Link("cable", 1, 3, 0, 10, loss_factor=0.1),),
    step_minutes=180,
    continuous=True,
)


def test_a_profile_has_no_machine_unless_the_file_gives_one(tmp_path):
    assert list(default_machines(DAY)) == ["grid", "diesel"]
    assert list(default_machines(replace(DAY, generators=DAY.generators[1:2]))) == ["wind"]
    (tmp_path / "m.json").write_text(json.dumps({"generators": {"wind": {"droop": 0.1}}}))
    assert read_machines(tmp_path / "m.json", DAY)["wind"] == Machine(droop=0.1)


@pytest.mark.system
def test_storage_links_and_shifted_load_keep_each_island_in_balance():
    pytest.importorskip("andes")
    result = solve_centrally(DAY)
    assert result.schedule.loads["d"] == pytest.approx([90, 80])
    study = simulate(DAY, result, solve_centrally, Conditions(time_step_s=1))
    assert (study.passed, study.step_seconds, study.full_load_mw) == (True, 60, [97, 97])
    assert "wind, battery, cable" in study.notes[1]
    # Without the battery's 6.7 MW, the frequency would move by 0.2 Hz.
    assert max(run.largest_deviation_hz for run in study.runs) < 0.1
    assert len(study.runs) == 4


@pytest.mark.system
def test_an_unlimited_generator_is_rated_for_the_peak_load():
    unlimited = replace(PAIR, generators=(Generator("a", 1, -1e9, 1e9),), continuous=True)
    study = replay(unlimited, {"a": [72.5, 72.5]}, {"d": [70, 70]}, step_seconds=40)
    assert study.runs[0].frequency_hz[-1] - 60 == pytest.approx(2.5 * 0.05 * 60 / (80 / 0.85), rel=0.01)


def test_the_digest_covers_storage_and_links():
    plain = Schedule({"g": [1]}, {})
    stored = [replace(plain, storage={"s": {"charge": [mw]}}) for mw in (0, 1)]
    assert len(set(map(digest, [plain, *stored, replace(plain, links={"k": [1]})]))) == 4
