"""Live dispatch with real processes, against the same run in one process."""

import json
import signal

import pytest

import deeds
from benchmarks import live_fault_runs, live_jobs
from deeds.agents.settings import Settings
from deeds.cases.live.reading import read_changes
from deeds.launcher import cli
from deeds.launcher.live.in_process import operate_in_process
from tests.runs import PATIENCE_S, eventually, free_address, is_alive, started

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")

FLAGS = ["--lookahead", "4", "--apply", "2", "--processes", "2"]


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    return live_jobs.written(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def expected(words):
    problem = deeds.load(words[0])
    changes = read_changes(problem, words[2], words[4])
    return operate_in_process(problem, Settings(), changes, lookahead=4, apply=2)


@pytest.fixture(scope="module")
def case(words):
    return live_fault_runs.undisturbed([*words, *FLAGS[:4]])


def test_a_process_for_each_bus_gives_what_one_process_gives(case, expected):
    result = case.calm.result
    assert live_fault_runs.differences(expected, result) == []
    assert [result.messages[key] for key in ("count", "bytes")] == [
        expected.messages[key] for key in ("count", "bytes")
    ]
    assert len({row["pid"] for row in result.agents}) == 4
    assert result.recoveries == []


@pytest.mark.parametrize(
    ("seed", "fault"), [(1, "root killed"), (2, "broker killed"), (3, "launcher killed")]
)
def test_a_kill_loses_repeats_and_changes_no_step(case, seed, fault):
    result = live_fault_runs.disturbed(case, fault, point=0.75 - 0.15 * seed, seed=seed, seconds=0)
    assert live_fault_runs.differences(case.calm.result, result) == []
    (recovery,) = result.recoveries
    assert recovery["cause"] == ("agent restarted" if fault == "root killed" else "broker restarted")


def test_ctrl_c_keeps_what_was_applied_and_only_the_same_run_resumes(words, expected, tmp_path, capsys):
    out, trace, journal = (tmp_path / name for name in ("out.json", "trace.csv", "out.json.journal"))
    command = ["operate", *words, *FLAGS, "--out", str(out)]
    with started(*command, "--period", 1000, "--trace", trace) as run:
        assert [run.stdout.readline().split()[:3] for _ in range(3)][2] == ["1", "1-2", "plan"]
        run.send_signal(signal.SIGINT)
        assert "holds 2 applied steps" in run.communicate(timeout=PATIENCE_S)[1]
    result, kept = deeds.read_result(out), journal.read_bytes()
    assert (run.returncode, result.interrupted) == (130, True)
    assert result.schedule.generators["coal"] == expected.schedule.generators["coal"][:2]
    assert len(trace.read_text().splitlines()) == 1 + result.messages["count"]
    assert not any(is_alive(row["pid"]) for row in result.agents)
    for other, named in (("--lookahead=5", "--lookahead"), ("--shortage-price=900", "the problem")):
        assert cli.main([*command, other]) == 2
        assert f"differs in {named};" in capsys.readouterr().err
    assert journal.read_bytes() == kept


@pytest.mark.parametrize(
    ("command", "flags", "text"),
    [
        ("operate", "--lookahead 0", "lookahead must be"),
        ("operate", "--lookahead 2 --apply 3", "raise lookahead"),
        ("operate", "--lookahead 2 --deadline nan", "deadline must be"),
        ("operate", "--lookahead 2 --out ACTUALS --actuals ACTUALS", "actuals.csv"),
        ("operate", "--lookahead 2 --journal ACTUALS", "in the way"),
        ("split", "--apply 2", "needs --lookahead"),
        ("compose", "--lookahead 2 --swarm", "leave out --swarm"),
        ("compose", "--lookahead 2 --feeds ../up", "--feeds: expected a name"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(
    words, command, flags, text, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert cli.main([command, words[0], *(words[2] if w == "ACTUALS" else w for w in flags.split())]) == 2
    assert text in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_by_hand_each_process_holds_its_own_actuals_and_writes_its_own_set_points(words, expected, tmp_path):
    bundles, feeds, out = tmp_path / "bundles", tmp_path / "feeds", tmp_path / "out.json"
    for _ in range(2):  # A second split replaces the first.
        assert (
            cli.main(["split", *words, *FLAGS, "--out", str(bundles), "--broker", str(free_address())]) == 0
        )
    assert '"wind"' not in (bundles / "broker.json").read_text()
    areas = sorted(bundles.glob("area-*.json"))
    for area in (json.loads(path.read_text()) for path in areas):
        assert [series["id"] for series in area["live"]["series"]] == ["wind"] * (2 in area["buses"])
        assert [event["id"] for event in area["live"]["events"]] == ["gas"] * (3 in area["buses"])
    with (
        started("agent", *areas, "--feeds", feeds) as agents,
        started("broker", bundles, "--out", out) as broker,
    ):
        assert (broker.wait(PATIENCE_S), agents.wait(PATIENCE_S)) == (0, 0), broker.stderr.read()
    assert live_fault_runs.differences(expected, deeds.read_result(out)) == []
    assert deeds.read_result(out).operation["private_actuals"]
    last = deeds.Owner(feeds / "bus-1").setpoints()
    assert last["generators"] == {"coal": expected.schedule.generators["coal"][last["step"] - 1 :]}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bundles", "feeds", "out.json"]


def test_the_iterator_takes_updates_and_keeps_its_agents(tmp_path):
    steps, pids = [], set()
    with deeds.operate(live_jobs.town(), lookahead=3, processes=2, feeds=tmp_path) as run:
        for step in run:
            steps.append(step)
            pids |= {row["pid"] for row in run.result.agents}
            assert deeds.Owner(tmp_path / "bus-1").setpoints()["generators"] == {
                "coal": [step.generators["coal"]]
            }
            if step.number == 1:
                run.update("wind", p_max=[4, 5])
                with pytest.raises(deeds.InputError, match="p_max"):
                    run.update("wind", p_max="much")
                with pytest.raises(deeds.InputError, match="use take_out"):
                    run.update("3-4", available=False)
                (tmp_path / "bus-2/update.json").write_text("{")
                assert eventually(deeds.Owner(tmp_path / "bus-2").refusals)[0]["step"] == 2
            elif step.number == 3:
                run.take_out("3-4")
                run.update("village", forecast=[40])
            elif step.number == 5:
                run.put_back("3-4")
        assert len(pids) == 2
        assert not any(map(is_alive, pids))
    result = run.result
    assert [step.generators["wind"] for step in steps] == pytest.approx(
        [30, 4, 5, 30, 30, 25, 20, 15], abs=1e-4
    )
    assert [step.storage["battery"]["energy"] for step in steps] == result.schedule.storage["battery"][
        "energy"
    ]
    assert [abs(mw) > 1e-6 for mw in result.flows["3-4"][2:6]] == [True, False, False, True]
    village = steps[3]
    assert village.shortage == {4: pytest.approx(40 - 15 - village.storage["battery"]["discharge"], abs=1e-4)}
    assert [step.number for step in steps if step.shortage] == [4]
    assert (result.interrupted, deeds.verify(live_jobs.town(), result)) == (False, [])


def test_past_the_deadline_the_last_plan_is_applied_and_a_closed_run_keeps_its_steps():
    run = deeds.operate(live_jobs.town(), lookahead=3, processes=2, deadline=1e-9)
    steps = [next(run) for _ in range(4)]
    run.close()
    cycles = run.result.operation["cycles"]
    # The first cycle, and the one after its plan has run out, have nothing to fall back on.
    assert [cycle["source"] == "last_plan" for cycle in cycles] == [False, True, True, False]
    planned = cycles[0]["plan"]["generation"]
    assert [sum(step.generators.values()) for step in steps[:3]] == pytest.approx(planned, abs=1e-3)
    assert (run.result.interrupted, list(run)) == (True, [])
    assert not any(is_alive(row["pid"]) for row in run.result.agents)
    with pytest.raises(deeds.RunError, match="closed"):
        run.take_out("1-2")
