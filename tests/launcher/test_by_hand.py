"""`deeds split`, `deeds broker` and `deeds agent`."""

import contextlib
import json
import signal
import stat
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from deeds.analysis.result import Schedule, read_result
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.cases.split import split
from deeds.launcher import cli
from deeds.launcher.bundles import read_broker_bundle, read_bus_bundle
from deeds.launcher.gather import completed
from tests.in_process import run_in_process
from tests.runs import PATIENCE_S, deeds, free_address, logged, started

JSON_LOGS = "--log-level", "info", "--log-format", "json"


def split_into(folder, problem, *flags):
    assert (
        cli.main(["split", str(problem), "--out", str(folder), "--broker", str(free_address()), *flags]) == 0
    )
    return folder


def test_any_order_and_a_broker_killed_give_the_local_schedule(data, tmp_path):
    problem = load(data / "ring4.json")
    bundles = split_into(tmp_path / "bundles", data / "ring4.json", "--algorithm", "deeds")
    with contextlib.ExitStack() as stack:
        early = stack.enter_context(
            started("agent", *(bundles / f"bus-{n}.json" for n in (1, 2, 3)), *JSON_LOGS)
        )
        with started("broker", bundles, cwd=tmp_path):
            logged(early, "solving")
        broker = stack.enter_context(started("broker", bundles, "--trace", "trace.csv", cwd=tmp_path))
        late = stack.enter_context(started("agent", bundles / "bus-4.json"))
        assert "383.1738" in broker.communicate(timeout=PATIENCE_S)[0]
        assert [process.wait(PATIENCE_S) for process in (broker, early, late)] == [0, 0, 0]
    result = read_result(tmp_path / "result.json")
    assert result.schedule == Schedule(**run_in_process(problem, algorithm="deeds").schedule)
    assert result.recoveries == [{"cause": "broker restarted", "bus": None}]
    assert result.problem["generators"] == result.problem["loads"] == []
    assert len(completed(result, problem).problem["generators"]) == len(problem.generators)
    assert len((tmp_path / "trace.csv").read_text().splitlines()) == 1 + result.messages["count"]


def test_an_agent_without_a_broker_exits_by_itself(data, tmp_path):
    done = deeds("agent", split_into(tmp_path, data / "ring4.json", "--timeout", "0.5") / "bus-2.json")
    assert done.returncode == 4
    assert "bus 2 stops: no answer from the broker at 127.0.0.1" in done.stderr


def test_a_stopped_broker_sends_its_agents_home_and_stdin_is_a_lifeline(data, tmp_path):
    bundles = split_into(tmp_path, data / "ring4.json", "--timeout", "1000")
    tied = "--exit-with-stdin", *JSON_LOGS
    with (
        started("broker", bundles, cwd=tmp_path) as broker,
        started("agent", bundles / "bus-1.json", *JSON_LOGS) as agent,
        started(
            "agent", bundles / "bus-2.json", bundles / "bus-3.json", *tied, stdin=subprocess.PIPE
        ) as pair,
    ):
        for process in (agent, pair):
            logged(process, "solving")
        pair.communicate(timeout=PATIENCE_S)
        assert pair.returncode == 4
        broker.send_signal(signal.SIGINT)
        assert "the broker was stopped" in agent.communicate(timeout=PATIENCE_S)[1]
        assert agent.returncode == 4


def test_a_bundle_holds_its_own_bus_exactly_and_no_other_secret(tmp_path):
    problem, folder = load("ieee30"), split_into(tmp_path / "new", "ieee30")
    texts = {path.name: path.read_text() for path in folder.iterdir()}
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
    for bus, view in split(problem).items():
        bundle = read_bus_bundle(folder / f"bus-{bus}.json")
        for name, value in vars(view).items():
            assert np.array_equal(getattr(bundle.view, name), value), name
        for secret in [json.dumps(bundle.credentials.secret_key), *(f'"{u.id}"' for u in view.generators)]:
            assert [name for name, text in texts.items() if secret in text] == [f"bus-{bus}.json"]
    assert read_broker_bundle(folder / "broker.json").network == replace(problem, generators=(), loads=())


def test_a_split_replaces_an_earlier_one_and_nothing_else(tmp_path, capsys):
    split_into(tmp_path, "ieee14")
    (tmp_path / "notes.txt").touch()
    assert len(list(split_into(tmp_path, "ieee5").iterdir())) == 5 + 2
    (tmp_path / "bus-data.json").write_text("{}")
    assert cli.main(["split", "ieee5", "--out", str(tmp_path)]) == 2
    assert "bus-data.json is not a bundle" in capsys.readouterr().err


def test_bundles_of_the_first_release_still_open(data):
    bus, broker = (
        read_bus_bundle(data / "formats/bus-1.json"),
        read_broker_bundle(data / "formats/broker.json"),
    )
    view = split(load(data / "ring4.json"))[1]
    assert (bus.view.generators, bus.view.neighbours) == (view.generators, view.neighbours)
    assert bus.view.flow_upper.tolist() == view.flow_upper.tolist()
    assert bus.credentials.terms == broker.configuration.terms
    assert bus.settings == broker.settings
    assert (
        [member.bus for member in broker.configuration.members] == list(broker.network.buses) == [1, 2, 3, 4]
    )


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda bundle: bundle.update(format="deeds-broker/1"), "format: this is 'deeds-broker/1'"),
        (lambda bundle: bundle.pop("neighbours"), "neighbours: missing"),
        (lambda bundle: bundle.update(factors=bundle["factors"] + "?"), "factors: "),
        (lambda bundle: bundle["line_ids"].append("more"), "factors: expected a number for each"),
        (lambda bundle: bundle["ticket"].update(secret_key="short"), "ticket: a key is damaged"),
        (lambda bundle: bundle["ticket"].update(bus=2), "the credentials are for bus 2"),
        (lambda bundle: bundle["ticket"]["terms"]["broker"].update(host="a b"), "ticket: .*host"),
        (lambda bundle: bundle["settings"].update(window=0), "settings: window must be"),
    ],
    ids=range(8),
)
def test_a_damaged_bundle_is_refused_with_the_place(data, tmp_path, damage, fault):
    damage(bundle := json.loads((data / "formats/bus-1.json").read_text()))
    (path := tmp_path / "bus-1.json").write_text(json.dumps(bundle))
    with pytest.raises(InputError, match=f"bus-1.json: .*{fault}"):
        read_bus_bundle(path)
