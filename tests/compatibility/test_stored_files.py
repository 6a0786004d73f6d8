"""The promise that every file which a release stored opens whole."""

import csv
import json
from dataclasses import asdict
from pathlib import Path

import pytest

import deeds
from deeds.analysis.frequency.machines import read_machines
from deeds.analysis.frequency.study import digest, read_study
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.bundles import read_broker_bundle, read_bus_bundle
from deeds.launcher.lab.hosts import read_hosts
from deeds.launcher.traces import Sums, read_trace
from tests.runs import PATIENCE_S, free_address, started

OLD = Path(__file__).parents[1] / "data" / "release-0.1.0"
EXAMPLES = OLD.with_name("formats")


def assert_kept(stored, now, place=""):
    """A later release may add keys, and nothing else."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{place}/{key} is lost"
            assert_kept(value, now[key], f"{place}/{key}")
    elif isinstance(stored, list):
        for index, (old, new) in enumerate(zip(stored, now, strict=True)):
            assert_kept(old, new, f"{place}/{index}")
    else:
        assert stored == now, place


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def named(paths):
    return pytest.mark.parametrize("path", sorted(paths), ids=lambda path: path.name)


@named([*OLD.glob("problems/*"), EXAMPLES / "deployment-1/compose/problem.json"])
def test_a_problem(path):
    assert problem_to_dict(deeds.load(path)) == stored(path)


@named(OLD.glob("results/*"))
def test_a_result(path):
    result = deeds.read_result(path)
    assert_kept(stored(path), result.to_dict())
    assert deeds.verify(result.problem, result) == []


@named(OLD.glob("bundles/*"))
def test_a_bundle(path):
    bundle = read_broker_bundle(path) if path.name == "broker.json" else read_bus_bundle(path)
    assert_kept(stored(path), json.loads(bundle.to_json()))


def test_a_set_of_bundles_runs_to_the_optimum(problems, tmp_path):
    address = free_address()
    with (
        started("broker", OLD / "bundles", "--listen", address, cwd=tmp_path) as broker,
        started("agent", *OLD.glob("bundles/bus-*"), "--broker", address) as agents,
    ):
        broker.communicate(timeout=PATIENCE_S)
        assert (broker.returncode, agents.wait(PATIENCE_S)) == (0, 0)
    result = deeds.read_result(tmp_path / "result.json")
    assert result.schedule == deeds.read_result(OLD / "results/baseline.json").schedule
    assert (result.status, result.settings["time_limit"]) == ("optimal", 600)
    assert deeds.verify(problems / "ring4.json", result) == []


def test_a_trace():
    rows = list(read_trace(OLD / "trace.csv"))
    written = csv.DictReader((OLD / "trace.csv").read_text().splitlines())
    for cells, row in zip(written, rows, strict=True):
        assert_kept({k: v if k == "type" else float(v) for k, v in cells.items()}, row._asdict())
    assert Sums(rows).total.bytes == stored(OLD / "results/p-deeds.json")["messages"]["bytes"]


def test_a_frequency_study_which_still_belongs_to_its_schedule(tmp_path):
    study = read_study(OLD / "frequency.json")
    study.save(tmp_path / "again.json")
    assert_kept(stored(OLD / "frequency.json"), stored(tmp_path / "again.json"))
    assert study.schedule_digest == digest(deeds.read_result(OLD / "results/p-deeds.json").schedule)


def test_machines(problems):
    machines = read_machines(EXAMPLES / "machines-1.json", deeds.load(problems / "ring4.json"))
    given = {"g1": {"droop": 0.04}, "g3": {"droop": 0.06, "inertia_s": 3.5}}
    assert_kept(given, {name: asdict(machine) for name, machine in machines.items()})


def test_hosts():
    hosts = read_hosts(EXAMPLES / "hosts-1.txt")
    assert [(host.name, host.backend, host.deeds) for host in hosts] == [
        ("lab1", None, None),
        ("me@lab2.example.org", "cuda", None),
        ("ssh://lab3:2222", None, "~/my envs/bin/deeds"),
        ("lab4", None, None),
    ]
