"""What `deeds compose` writes, and what a container does with it, without Docker."""

import json
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.launcher import cli
from deeds.launcher.bundles import read_broker_bundle, read_bus_bundle
from deeds.launcher.containers import entry, layout
from deeds.launcher.containers.services import BASE_IMAGE
from tests.deploy.system import DAY, ROOT


@pytest.fixture
def compose(tmp_path):
    def write(*words, file="docker-compose.yml"):
        assert cli.main(["compose", *map(str, words), "--out", str(tmp_path / "out")]) == 0
        return yaml.safe_load((tmp_path / "out" / file).read_text())

    return write


def test_the_committed_deployment_is_the_commands_output(compose, tmp_path):
    compose("ieee14")
    for name in ("docker-compose.yml", "compose/problem.json", "Dockerfile", ".dockerignore"):
        written = (tmp_path / "out" / name).read_text()
        assert written == (ROOT / name).read_text(), "run `deeds compose ieee14 --out .`"
        assert "secret_key" not in written
    assert load(ROOT / "compose/problem.json") == load("ieee14")
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert f"ARG BASE_IMAGE={BASE_IMAGE}\n" in dockerfile
    assert f"USER {layout.USER}:{layout.USER}\n" in dockerfile


def test_an_images_build_gets_every_file_that_pip_needs(compose, tmp_path):
    compose("ieee5")
    data = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["data-files"]
    for name in data["share/deeds-dispatch"]:
        assert f"!{name}" in (ROOT / ".dockerignore").read_text().splitlines()
        assert (tmp_path / "out/source" / name).is_file()


def test_gpus_are_reserved_in_turn_and_for_buses_alone(compose):
    services = compose("ieee5", "--gpus", 2, "--backend", "cuda")["services"]
    reserved = {
        name: service["deploy"]["resources"]["reservations"]["devices"][0]["device_ids"]
        for name, service in services.items()
        if "deploy" in service
    }
    assert reserved == {"bus-1": ["0"], "bus-2": ["1"], "bus-3": ["0"], "bus-4": ["1"], "bus-5": ["0"]}
    assert services["split"]["build"]["args"]["EXTRAS"] == "cuda"


def test_a_large_system_is_spread_over_networks_that_all_hold_the_broker(compose):
    content = compose("ieee300")
    homes = [service["networks"] for name, service in content["services"].items() if name.startswith("bus-")]
    assert [homes.count([name]) for name in content["services"]["broker"]["networks"]] == [200, 100]


def test_a_stack_gives_each_service_its_own_secret(compose, tmp_path):
    compose("ieee14", "--swarm", file="docker-stack.yml")
    content = compose("ieee5", "--swarm", "--algorithm", "r-deeds", file="docker-stack.yml")
    files = {}
    for name, service in content["services"].items():
        (secret,) = service["secrets"]
        files[name] = tmp_path / "out" / content["secrets"][secret["source"]]["file"]
    broker = read_broker_bundle(files.pop("broker"))
    assert (broker.settings.algorithm, broker.network.generators) == ("r-deeds", ())
    assert [f"bus-{read_bus_bundle(file).view.bus}" for file in files.values()] == list(files)
    secrets = tmp_path / "out/compose/secrets"
    assert len(list(secrets.glob("bus-*"))) == 5
    assert (secrets / ".gitignore").read_text() == "*\n"
    assert sys.platform == "win32" or {file.stat().st_mode & 0o777 for file in files.values()} == {0o600}


def test_a_stack_makes_the_ends_of_a_link_neighbours(compose, tmp_path):
    compose(DAY, "--swarm", file="docker-stack.yml")
    view = read_bus_bundle(tmp_path / "out/compose/secrets/bus-4.json").view
    assert (set(view.neighbours), [unit.id for unit in view.own.storage]) == ({3, 5}, ["battery"])


def test_a_bundled_day_is_written_whole(compose, tmp_path):
    compose("rts-day")
    assert load(tmp_path / "out/compose/problem.json") == load("rts-day")


@pytest.mark.parametrize("name", ["docker-compose.yml", "Dockerfile", "source/notes.txt"])
def test_a_users_files_are_never_replaced(tmp_path, capsys, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert cli.main(["compose", "ieee5", "--out", str(tmp_path)]) == 2
    assert "is in the way" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]


def test_names_from_users_stay_text(compose, data, tmp_path):
    problem = json.loads((data / "ring4.json").read_text()) | {"name": "x\nservices: ${HOME}\u2028a: b"}
    (tmp_path / "odd.json").write_text(json.dumps(problem))
    content = compose(tmp_path / "odd.json", "--trace", "${HOME}.csv")
    assert list(content) == ["x-bus", "services", "networks", "volumes"]
    assert content["services"]["broker"]["command"][-1] == "--trace=$${HOME}.csv"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Runs a service's command here, with its mounts moved under a folder of the test's."""
    monkeypatch.setattr(layout, "RESULTS", tmp_path / "unmounted")
    monkeypatch.setattr(entry, "take_over", lambda volumes: None)
    monkeypatch.setattr(entry, "exit_on_termination", lambda: None)

    def start(deployment, name):
        service = yaml.safe_load((deployment / "docker-compose.yml").read_text())["services"][name]
        for volume in service["volumes"]:
            source, target, *_ = volume.split(":")
            if target == str(layout.PROBLEM):
                monkeypatch.setattr(layout, "PROBLEM", deployment / source)
            elif re.fullmatch("/bundles?(/.*)?", target):
                (tmp_path / "volumes" / source).mkdir(parents=True, exist_ok=True)
        monkeypatch.setattr(layout, "BUNDLES", tmp_path / "volumes")
        monkeypatch.setattr(layout, "BUNDLE", tmp_path / "volumes" / name / "bundle.json")
        return entry.main(service["command"])

    return start


@pytest.mark.parametrize("stored", ["formats/deployment-1", "release-0.2.0/deployment"])
def test_a_stored_deployment_still_runs_and_a_verdict_stands_until_the_next_up(
    container, data, stored, tmp_path, capsys
):
    sample, bundle = data / stored, tmp_path / "volumes/bus-2/bundle.json"
    assert container(sample, "split") == 0
    first = read_bus_bundle(bundle)
    assert (first.view.bus, first.settings.algorithm, str(first.credentials.terms.broker)) == (
        2,
        "deeds",
        "broker:5555",
    )

    bundle.write_text("{}")
    assert container(sample, "bus-2") == 2
    assert "not a 'deeds-bus/1' bundle" in capsys.readouterr().err
    assert container(sample, "bus-2") == 2
    assert capsys.readouterr().err == ""

    assert container(sample, "split") == 0
    assert read_bus_bundle(bundle).credentials.secret_key != first.credentials.secret_key
    assert [file.name for file in bundle.parent.iterdir()] == ["bundle.json"]


def test_a_problem_with_other_buses_is_refused(container, data, tmp_path, capsys):
    edited = shutil.copytree(data / "formats/deployment-1", tmp_path / "edited")
    shutil.copy(ROOT / "compose/problem.json", edited / "compose")
    assert container(edited, "split") == 2
    assert "run `deeds compose` again" in capsys.readouterr().err


def test_flags_tables_and_links_reach_the_bundles(compose, container, tmp_path):
    (tmp_path / "storage.csv").write_text("id,bus,charge_max,discharge_max,energy_max\ncell,2,5,6,20\n")
    flags = ["--storage", tmp_path / "storage.csv", "--n-1", "--shortage-price", 900, "--overload-price", 500]
    compose(DAY, *flags, "--sums-only", "--gap", 0.01, "--trace", "trace.csv")
    assert container(tmp_path / "out", "split") == 0
    buses = {bus: read_bus_bundle(tmp_path / f"volumes/bus-{bus}/bundle.json") for bus in range(1, 6)}
    broker = read_broker_bundle(tmp_path / "volumes/broker/bundle.json")
    assert {each.settings for each in (broker, *buses.values())} == {Settings(sums_only=True, gap=0.01)}
    assert set(buses[4].view.neighbours) == {3, 5}
    assert [(unit.id, unit.discharge_max) for unit in buses[2].view.own.storage] == [("cell", 6)]
    assert [bus for bus, bundle in buses.items() if bundle.view.own.links] == [3]
    assert set(broker.network.contingencies) == {"1-2", "2-3", "1-3"}
    assert (broker.network.shortage_price, broker.network.overload_price) == (900, 500)


@pytest.fixture
def results(tmp_path, monkeypatch):
    """A broker's mounts, after an earlier run."""
    (folder := tmp_path / "results").mkdir()
    for name in ("result.json", "trace.csv", "notes.txt"):
        (folder / name).write_text(name)
    for name, path in {"RESULTS": folder, "OWNER": tmp_path, "BUNDLE": tmp_path / "bundle.json"}.items():
        monkeypatch.setattr(layout, name, path)
    monkeypatch.setattr(entry, "exit_on_termination", lambda: None)
    return folder


def test_a_broker_that_fails_says_so_and_leaves_no_current_result(results, capsys):
    assert entry.main(["broker", "--trace=trace.csv"]) == 2
    assert "failed with status 2" in capsys.readouterr().out
    assert {file.name: file.read_text() for file in results.iterdir()} == {
        "previous-result.json": "result.json",
        "previous-trace.csv": "trace.csv",
        "notes.txt": "notes.txt",
    }


def test_a_new_result_has_the_last_ones_mode(results, monkeypatch):
    (results / "result.json").chmod(0o640)
    mode = (results / "result.json").stat().st_mode
    monkeypatch.setattr(cli, "main", lambda words: Path("result.json").write_text("new") and 0)
    assert entry.main(["broker"]) == 0
    assert ((results / "result.json").read_text(), (results / "result.json").stat().st_mode) == ("new", mode)


def test_a_read_only_result_stops_the_run_before_it_starts(results, capsys):
    (results / "result.json").chmod(0o444)
    assert entry.main(["broker"]) == 2
    assert "results/result.json: it is read-only" in capsys.readouterr().err
    assert (results / "result.json").read_text() == "result.json"
